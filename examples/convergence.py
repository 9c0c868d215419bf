"""Strong convergence with and without the area, against a fine solution on the same paths."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import levygpu

FINE, STEPS = 8192, 2 ** np.arange(3, 10)


def solve(steps, **options):
    return levygpu.solve(
        lambda t, y: -0.5 * y,
        lambda t, y: 0.6 * np.sin(y[:, ::-1, None] + [0, 1.2]),  # two noises that do not commute
        [0.3, -0.4],
        np.linspace(0, 1, steps + 1),
        **options,
    )


fine = solve(FINE, paths=500, rng=0, keep_noise=True)
plt.figure(figsize=(6, 3.8), layout="constrained")
for label, scheme, area in [
    ("Euler", "euler", 0),
    ("SRI2 without the area", "sri2", 0),
    ("SRI2", "sri2", 1),
]:
    errors = []
    for steps in STEPS:
        noise = fine.noise.coarsen(FINE // steps)
        run = solve(steps, scheme=scheme, noise=replace(noise, area=area * noise.area))
        errors.append(np.sqrt(np.mean(np.sum((run.y - fine.y) ** 2, axis=-1))))
    order = -np.polyfit(np.log(STEPS), np.log(errors), 1)[0]
    print(f"{label}: strong order {order:.2f}")
    plt.loglog(STEPS, errors, "o-", label=f"{label}: order {order:.2f}")
plt.xlabel("steps")
plt.ylabel("root-mean-square error of a path")
plt.legend()
plt.savefig("convergence.png", dpi=90)

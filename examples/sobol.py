"""Sobol points against Monte Carlo, for E cos(2 A) = sech(1) over a unit step."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import qmc

import levygpu

REPEATS, SIZES = 32, 2 ** np.arange(4, 17)
samplers = {
    "Monte Carlo": lambda seed: levygpu.increments(SIZES[-1], 1.0, rng=seed),
    "scrambled Sobol": lambda seed: levygpu.from_uniforms(
        qmc.Sobol(3, seed=seed).random(SIZES[-1]), 1.0
    ),
}
for name, sample in samplers.items():
    means = [np.cos(2 * sample(seed).area).cumsum()[SIZES - 1] / SIZES for seed in range(REPEATS)]
    errors = np.sqrt(np.mean((np.array(means) - 1 / np.cosh(1)) ** 2, axis=0))
    rate = -np.polyfit(np.log(SIZES), np.log(errors), 1)[0]
    print(f"{name}: error {errors[-1]:.1e} at {SIZES[-1]} points, falling at rate {rate:.2f}")
    plt.loglog(SIZES, errors, "o-", label=f"{name}, rate {rate:.2f}")
plt.xlabel("points")
plt.ylabel("root-mean-square error")
plt.title("E cos(2A)")
plt.legend()
plt.savefig("sobol.png", dpi=90)

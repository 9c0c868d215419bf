"""Each scheme's errors and time a step, for docs/schemes.md. It takes about two minutes."""

from __future__ import annotations

from functools import partial

import numpy as np
import sympy

import levygpu
from levygpu._base.types import Array
from levygpu._diagnostics.timing import Case, compare

from .systems import SINE_START, sine

SCHEMES = ("euler", "milstein", "sri2", "taylor")
STEPS, FINEST = (8, 64), 1024
BATCHES, PATHS = 100, 4000


def grid(steps: int) -> Array:
    return np.linspace(0, 1, steps + 1)


def with_error(samples: Array) -> str:
    return f"{samples.mean():.5f} ± {samples.std() / np.sqrt(samples.size):.5f}".replace("-", "−")


def smooth_table() -> None:
    """Against Taylor's scheme on a far finer grid, along the same Brownian paths."""
    model, ends = sine(), {key: [] for key in ["finest", *((s, n) for s in SCHEMES for n in STEPS)]}
    for batch in range(BATCHES):
        options = {"paths": PATHS, "offset": batch * PATHS, "rng": 0, "keep_noise": True}
        finest = model.solve(SINE_START, grid(FINEST), scheme="taylor", **options)
        ends["finest"].append(finest.y[0])
        for steps in STEPS:
            noise = finest.noise.coarsen(FINEST // steps)
            for scheme in SCHEMES:
                run = model.solve(SINE_START, grid(steps), scheme=scheme, noise=noise)
                ends[scheme, steps].append(run.y[0])
    exact, options = np.concatenate(ends["finest"]), {"paths": 8192, "threads": 1}
    calls = {s: partial(model.solve, SINE_START, grid(256), scheme=s, **options) for s in SCHEMES}
    times = compare({name: Case(call, 8192 * 256) for name, call in calls.items()}, 15)
    heads = [f"{kind} at {steps} steps" for kind in ("path error", "bias") for steps in STEPS]
    print("| scheme |", " | ".join(heads), "| time a step, over Euler's |")
    for scheme in SCHEMES:
        found = [np.concatenate(ends[scheme, steps]) for steps in STEPS]
        strong = [f"{np.sqrt(((y - exact) ** 2).sum(axis=1).mean()):.4f}" for y in found]
        weak = [with_error(y[:, 0] ** 2 - exact[:, 0] ** 2) for y in found]
        cost = f"{times[scheme].over(times['euler']):.1f}"
        print(f'| `"{scheme}"` |', " | ".join([*strong, *weak, cost]), "|")


def boundary_table() -> None:
    """Measure the bias of a root whose mean at time 1 is 0.03."""
    v = sympy.Symbol("v")
    model, counts = levygpu.Model(v, 0.02, sympy.sqrt(sympy.Max(v, 0))), (32, 256)
    print("| scheme |", " | ".join(f"mean at {steps} steps" for steps in counts), "|")
    for scheme in SCHEMES:
        runs = (model.solve(0.01, grid(n), scheme=scheme, paths=2e6, rng=0) for n in counts)
        print(f'| `"{scheme}"` |', " | ".join(with_error(run.y) for run in runs), "|")


if __name__ == "__main__":
    smooth_table()
    print()
    boundary_table()

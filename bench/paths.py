"""The targets for `solve`, on the sine system."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import sdeint

import levygpu
from levygpu._base.types import Array
from levygpu._diagnostics.timing import Case, compare

from .rows import Row, faster, peak_megabytes
from .systems import PHASE, SINE_START

PATHS, STEPS = 100_000, 256
Y0, PHASES = np.array(SINE_START), np.array([0, PHASE])


def drift(t: float, y: Array) -> Array:
    return -0.5 * y


def diffusion(t: float, y: Array) -> Array:
    """Compute the diffusion with paths last, since NumPy is slow over an axis of length 2."""
    g = y.T[::-1, None] + PHASES[:, None]
    np.sin(g, out=g)
    g *= 0.6
    return g.transpose(2, 0, 1)


def one_path_diffusion(y: Array, t: float) -> Array:
    return 0.6 * np.sin(y[::-1, None] + PHASES)


def solve(steps: int, paths: int) -> Array:
    t = np.linspace(0, 1, steps + 1)
    return levygpu.solve(drift, diffusion, Y0, t, paths=paths, rng=0, threads=1)


def sdeint_paths(count: int) -> None:
    for _ in range(count):
        sdeint.itoSRI2(
            lambda y, t: drift(t, y), one_path_diffusion, Y0, np.linspace(0, 1, STEPS + 1)
        )


def rows() -> Iterator[Row]:
    cases = {
        "ours": Case(partial(solve, STEPS, paths=PATHS), PATHS * STEPS),
        "sdeint": Case(partial(sdeint_paths, 100), 100 * STEPS),
    }
    yield faster("solve by sri2: speed over sdeint.itoSRI2", *compare(cases, 3).values(), 100)


def memory() -> Iterator[Row]:
    setup = "from bench.paths import solve"
    short, long = (
        peak_megabytes(setup, f"solve({steps}, paths=25_000)") for steps in (STEPS, 10 * STEPS)
    )
    yield Row(
        "solve by sri2: peak memory at 2560 steps over 256",
        long / short,
        most=1.05,
        detail=f"{long:.1f} MB against {short:.1f} MB",
    )

"""A hop between wells, against the forecast time of plain Monte Carlo in Numba."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
import sympy

import levygpu
from levygpu._diagnostics.timing import Case, compare

from .rows import Row, duration

NOISE, SPAN, RELATIVE_ERROR = 0.2, 5, 0.02
_TIMED_PATHS, _SEEDS = 200_000, 3


@numba.njit(fastmath=True)
def hops(rng: np.random.Generator, steps: int, paths: int) -> int:
    """Count the paths of Euler's scheme that end past the barrier."""
    count, h = 0, SPAN / steps
    for _ in range(paths):
        x = -1.0
        for _ in range(steps):
            x += (x - x**3) * h + NOISE * math.sqrt(h) * rng.standard_normal()
        count += x > 0
    return count


def chance_by_euler(steps: int) -> float:
    """Return the chance that `hops` estimates, by quadrature over each step."""
    sites, h = np.arange(-1.9975, 2, 0.005), SPAN / steps
    starts = np.append(sites, -1)[:, None]
    moves = np.exp(-((sites - starts - (starts - starts**3) * h) ** 2) / (2 * NOISE**2 * h))
    moves /= moves.sum(axis=1, keepdims=True)
    masses = moves[-1]
    for _ in range(steps - 1):
        masses = masses @ moves[:-1]
    return float(masses[sites > 0].sum())


def rows() -> Iterator[Row]:
    # The bias falls as the step, and costs the least when it is a third of the squared error.
    coarse, fine = chance_by_euler(1000), chance_by_euler(2000)
    chance = 2 * fine - coarse
    steps = math.ceil(1000 * abs(coarse / chance - 1) * math.sqrt(3) / RELATIVE_ERROR)
    paths = 1.5 / (chance * RELATIVE_ERROR**2)
    x = sympy.Symbol("x")
    estimate = partial(levygpu.Model(x, x - x**3, NOISE).estimate, x > 0, -1, SPAN, threads=1)
    cases = {
        "ours": Case(
            lambda: [estimate(relative_error=RELATIVE_ERROR, rng=k) for k in range(_SEEDS)], _SEEDS
        ),
        "theirs": Case(partial(hops, np.random.default_rng(0), steps, _TIMED_PATHS), _TIMED_PATHS),
    }
    ours, a_path = compare(cases, 3).values()
    title = f"a hop with chance {chance:.2g}: speed over Numba, {steps} steps and {paths:.2g} paths"
    detail = f"{duration(ours.median)} against a forecast of {a_path.median * paths:.0f} s"
    yield Row(title, a_path.over(ours) * paths, least=1000, detail=detail)

"""Deltas under Heston to 1%, against differences on common random numbers in Numba."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
import sympy

from levygpu._base.types import Array
from levygpu._diagnostics.timing import Case, compare
from levygpu.functionals import stopped

from . import release, systems
from .rows import Row, faster

KAPPA, THETA, SIGMA, RHO = systems.README_HESTON.values()
BARRIER = math.log(0.85)


@numba.njit(fastmath=True)
def differences(
    rng: np.random.Generator, knocks_out: bool, steps: int, bump: float, paths: int
) -> Array:
    """Return each path's difference. A Brownian bridge gives its chances to survive."""
    found, h = np.empty(paths), 1 / steps
    for path in range(paths):
        x, v, up, down = 0.0, THETA, 1.0, 1.0
        for _ in range(steps):
            size = math.sqrt(max(v, 1e-12) * h)
            first, second = rng.standard_normal(), rng.standard_normal()
            later = x + size * first - 0.5 * h * v
            if knocks_out:
                a, b = x - BARRIER, later - BARRIER
                up *= -math.expm1(-2 * max(a + bump, 0) * max(b + bump, 0) / size**2)
                down *= -math.expm1(-2 * max(a - bump, 0) * max(b - bump, 0) / size**2)
            v += KAPPA * h * (THETA - v) + size * SIGMA * (
                RHO * first + math.sqrt(1 - RHO**2) * second
            )
            x = later
        if knocks_out:
            rise = up * max(math.exp(x + bump) - 1, 0) - down * max(math.exp(x - bump) - 1, 0)
        else:
            rise = abs(x) < bump
        found[path] = rise / (2 * bump)
    return found


def _best(rival: partial[Array], exact: float) -> tuple[int, float, int]:
    """Return the steps, the bump and the paths that reach 1% with the least work."""
    choices = []
    for steps, bump in itertools.product((2, 4, 8, 16, 32), (0.02, 0.04, 0.06, 0.09)):
        found = rival(steps, bump, 500_000) / exact
        if (room := 1e-4 - (found.mean() - 1) ** 2) > 0:
            choices.append((steps, bump, math.ceil(found.var() / room)))
    return min(choices, key=lambda each: each[0] * each[2])


def rows() -> Iterator[Row]:
    model = systems.heston(systems.README_HESTON)
    x = model.state[0]
    estimate = partial(model.estimate, y0=[0, THETA], t=1, error=0.02, threads=1)
    knock_out = (1 - stopped) * sympy.Max(sympy.exp(x) - 1, 0)
    for name, ours in (
        ("a barrier", partial(estimate, knock_out, stop=x <= BARRIER)),
        ("a digital", partial(estimate, x > 0)),
    ):
        exact = ours(gradient={x: 1e-3}, rng=0).gradient[x.name].mean
        rival = partial(differences, np.random.default_rng(0), name == "a barrier")
        steps, bump, paths = _best(rival, exact)
        seeds = itertools.count()
        ours = partial(ours, gradient={x: 0.01 * exact})
        cases = {
            "ours": Case(lambda ours=ours, seeds=seeds: ours(rng=next(seeds)), 1),
            "like": Case(partial(ours, like=ours(rng=0), rng=1), 1),
            "theirs": Case(partial(rival, steps, bump, paths), 1),
        }
        title = f"{name}'s delta: speed over {paths:,} differences of {bump} with {steps} steps"
        times = compare(cases, 15)
        yield faster(title, times["ours"], times["theirs"], 10)
        yield faster("the same, with like", times["like"], times["theirs"], -math.inf)
    yield release.sooner("Heston's digital to 1e-4", 4)

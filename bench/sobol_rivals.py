"""The field's usual practice: SciPy's scrambled Sobol points and a Brownian bridge, into Numba.

Each walk takes a path's standard normals, as ``(steps, 2)``, and gives its payoff.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from levygpu._base.types import Array

from .systems import CASE_ONE, PHASE, README_HESTON, SINE_START

CASE_ONE_VARIANCE = 174  # of the call's payoff
ON_POINTS = 64  # intervals at most: later coordinates gain nothing, and cost more than a draw
KAPPA, THETA, SIGMA, RHO = README_HESTON.values()
SPEED, LEVEL, SIZE, LEAN = CASE_ONE.values()
fast = numba.njit(fastmath=True)


@fast
def sine(z: Array) -> float:
    (x, y), h = SINE_START, 1 / len(z)
    size, keep = 0.6 * math.sqrt(h), 1 - 0.5 * h
    for k in range(len(z)):
        a, b = size * z[k, 0], size * z[k, 1]
        x, y = (
            keep * x + math.sin(y) * a + math.sin(y + PHASE) * b,
            keep * y + math.sin(x) * a + math.sin(x + PHASE) * b,
        )
    return x * x


@fast
def heston(z: Array) -> float:
    x, v, h = 0.0, THETA, 1 / len(z)
    for k in range(len(z)):
        size = math.sqrt(max(v, 0) * h)
        x += size * z[k, 0] - 0.5 * h * v
        v += KAPPA * h * (THETA - v) + size * SIGMA * (
            RHO * z[k, 0] + math.sqrt(1 - RHO**2) * z[k, 1]
        )
    return max(math.exp(x) - 1, 0)


@fast
def quadratic_exponential(z: Array) -> float:
    """Andersen's QE with his martingale correction, on his case I."""
    x, v, h = 0.0, LEVEL, 10 / len(z)
    kept = math.exp(-SPEED * h)
    spread, across = SIZE**2 * (1 - kept) / SPEED, 0.5 * h * (1 - LEAN**2)
    weight = 0.5 * h * (SPEED * LEAN / SIZE - 0.5) + LEAN / SIZE + 0.5 * across
    for k in range(len(z)):
        mean = LEVEL + (v - LEVEL) * kept
        ratio = spread * (v * kept + 0.5 * LEVEL * (1 - kept)) / mean**2
        if ratio <= 1.5:
            centre = 2 / ratio - 1 + math.sqrt(2 / ratio * (2 / ratio - 1))
            scale = mean / (1 + centre)
            later, rest = scale * (math.sqrt(centre) + z[k, 0]) ** 2, 1 - 2 * weight * scale
            growth = weight * centre * scale / rest - 0.5 * math.log(rest)
        else:
            above, tail = 2 / (ratio + 1), 0.5 * math.erfc(z[k, 0] / math.sqrt(2))
            later = mean / above * math.log(above / tail) if tail < above else 0.0
            growth = math.log(1 - above + above / (1 - weight * mean / above))
        variance = across * (v + later)
        x += weight * later - growth - 0.5 * variance + math.sqrt(variance) * z[k, 1]
        v = later
    return 100 * max(math.exp(x) - 1, 0)


@cache
def _bridge(steps: int) -> tuple[Array, Array]:
    """Return the steps at which intervals end, and each node's neighbours, coarsest first."""
    count = min(steps, ON_POINTS)
    spans = [(0, count)]
    for low, high in spans:
        middle = (low + high) // 2
        spans += [span for span in ((low, middle), (middle, high)) if span[1] - span[0] > 1]
    return np.arange(count + 1) * steps // count, np.array(spans)


@fast
def _total(
    walk: Callable[[Array], float],
    normals: Array,
    ends: Array,
    spans: Array,
    rng: np.random.Generator,
) -> float:
    total, W, z = 0.0, np.zeros((len(ends), 2)), np.empty((ends[-1], 2))
    for point in normals:
        for i in range(2):
            W[-1, i] = math.sqrt(ends[-1]) * point[i]
            for node in range(len(spans)):
                low, high = spans[node, 0], spans[node, 1]
                middle = (low + high) // 2
                share = (ends[middle] - ends[low]) / (ends[high] - ends[low])
                free = math.sqrt(share * (ends[high] - ends[middle])) * point[2 * node + 2 + i]
                W[middle, i] = W[low, i] + share * (W[high, i] - W[low, i]) + free
            for j in range(len(ends) - 1):
                missing, count = W[j + 1, i] - W[j, i], ends[j + 1] - ends[j]
                for k in range(ends[j], ends[j + 1]):
                    z[k, i] = rng.standard_normal() if count > 1 else 0.0
                    missing -= z[k, i]
                for k in range(ends[j], ends[j + 1]):
                    z[k, i] += missing / count
        total += walk(z)
    return total


def on_sobol_points(walk: Callable[[Array], float], steps: int, paths: int, seed: int) -> float:
    """With one scrambling, so it has no error bar, and is the faster for that."""
    (ends, spans), rng, block = _bridge(steps), np.random.default_rng(seed), min(paths, 1024)
    engine = qmc.Sobol(2 * (len(ends) - 1), seed=rng)
    blocks = (ndtri(engine.random(block) + 2.0**-31) for _ in range(paths // block))
    return sum(_total(walk, normals, ends, spans, rng) for normals in blocks) / paths


@fast
def _random_total(rng: np.random.Generator, steps: int, paths: int) -> float:
    total, z = 0.0, np.empty((steps, 2))
    for _ in range(paths):
        for k in range(steps):
            z[k, 0], z[k, 1] = rng.standard_normal(), rng.standard_normal()
        total += quadratic_exponential(z)
    return total


def random_quadratic_exponential(steps: int, paths: int, seed: int) -> float:
    return _random_total(np.random.default_rng(seed), steps, paths) / paths


def quantlib(steps: int, paths: int, seed: int) -> float:
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    flat, spot = ql.YieldTermStructureHandle(ql.FlatForward(today, 0, days)), ql.SimpleQuote(100)
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(spot), LEVEL, SPEED, LEVEL, SIZE, LEAN)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 3650)
    )
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=seed + 1
        )
    )
    return option.NPV()

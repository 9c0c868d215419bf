"""Poisson counts in NumPy; kernels/levygpu/poisson.h gives the reasons for each step."""

from __future__ import annotations

import numpy as np

from .._base.random import Purpose, Stream, uniform
from .._base.types import Floats

INVERSION_LIMIT = 100.0
LARGEST_MEAN = 1e15


def by_inversion(u: Floats, mean: Floats) -> Floats:
    count = np.zeros_like(mean)
    rows = np.arange(mean.size)
    ratio = mean / 64
    power = np.ones_like(mean)
    rest = u * np.exp(mean) - 1
    for first in range(1, 205, 12):  # finished rows are dropped now and then, as that is dear
        searching = np.flatnonzero(rest > 0)
        if not searching.size:
            break
        rows = rows[searching]
        ratio = ratio[searching]
        power = power[searching]
        rest = rest[searching]
        steps = np.zeros(rows.size, np.uint8)
        for k in range(first, first + 12):
            steps += rest > 0
            power *= ratio
            rest *= k / 64
            rest -= power
        count[rows] += steps
    return np.minimum(count, np.floor(mean + 9 * np.sqrt(mean) + 12))


def scaled_log_mass(k: Floats, mean: Floats) -> Floats:
    """Return ``log(P(N = k) sqrt(2 pi k))`` for ``k >= 1``, free of cancellation."""
    excess = k - mean
    v = excess / (k + mean)
    series = np.polyval(2 / np.arange(21, 1, -2), v * v)
    deviance = np.where(
        v * v < 0.04, (k * v * v * series + excess) * v, k * np.log(k / mean) - excess
    )
    return -deviance - np.polyval([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], 1 / (k * k)) / k


def envelope(mean: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return PTRS's ``a`` and ``b``, the height of its hat and that of its squeeze."""
    b = 0.931 + 2.53 * np.sqrt(mean)
    return 0.02483 * b - 0.059, b, 1.1275 + 1.1328 / (b - 3.4), 0.9245 - 3.6224 / (b - 2)


def by_rejection(stream: Stream, means: Floats) -> Floats:
    count = np.floor(means)
    rows = np.arange(means.size)
    for attempt in range(1, 65):
        if not rows.size:
            break
        mean = means[rows]
        a, b, hat, squeeze = envelope(mean)
        u, v = uniform(stream[rows].block(Purpose.POISSON, attempt))
        u -= 0.5
        edge = 0.5 - np.abs(u)
        whole = np.floor(mean)
        k = whole + np.floor((2 * a / edge + b) * u + ((mean - whole) + 0.43))
        accepted = (edge >= 0.07) & (v <= squeeze)
        unsure = np.flatnonzero(~accepted & (k >= 1))
        height = (v * hat / (a / (edge * edge) + b))[unsure] * np.sqrt(2 * np.pi * k[unsure])
        accepted[unsure] = np.log(height) <= scaled_log_mass(k[unsure], mean[unsure])
        count[rows[accepted]] = k[accepted]
        rows = rows[~accepted]
    return count


def poisson(stream: Stream, mean: Floats) -> Floats:
    large = mean > INVERSION_LIMIT
    count = np.empty_like(mean)
    u = uniform(stream[~large].block(Purpose.POISSON, 0)[0])
    count[~large] = by_inversion(u, mean[~large])
    count[large] = by_rejection(stream[large], mean[large])
    return count

"""The bias that is left, from how the levels' corrections fall."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Floats

_SLOWEST = 0.25  # below the rate at which levels count as stalled
_LEVELS_FITTED = 5  # coarser ones would have next to no weight
# How far a power law may be off at the finest level, relatively. It doubles with each coarser one.
_MISFIT = 0.05
_RATE_SPREAD = 0.5  # about order 1, which holds where the corrections are lost in their noise
_SURE = 2.0  # standard errors, which noise passes once in twenty times


class Fit(NamedTuple):
    """Each has an entry for each quantity."""

    rate: Floats  # corrections fall as the step to this power
    bias: Floats
    surely: Floats  # what the bias is at least
    likely: Floats  # what it may well be, where noise hides it


def fit_rate(means: Sequence[Floats], errors: Sequence[Floats], order: float) -> Fit:
    """From corrections and their standard errors, coarsest first, for a scheme of that order."""
    m, se = (np.array(values[-_LEVELS_FITTED:]) for values in (means, errors))
    # That of the finest two, since a level whose steps are too long may be of any size.
    unit = np.maximum(abs(m), se)[-2:].max(axis=0)
    with np.errstate(over="ignore"):
        m, se = (np.clip(v / np.where(unit > 0, unit, 1), -1e50, 1e50) for v in (m, se))
    back = np.arange(len(m))[::-1, None]  # how many levels each is below the finest
    clear = np.maximum(abs(m) - _SURE * se, 0)
    # A coarse correction that happens to vanish must not pin the finer ones to zero.
    size = np.maximum(abs(m), np.maximum.accumulate(clear[::-1])[::-1])
    weights = 1 / (se**2 + (_MISFIT * 2.0**back * size) ** 2 + 1e-24)
    rates = np.arange(_SLOWEST, order + 0.01, 0.05)
    shapes = 2 ** (rates[:, None, None] * back)
    precision = (weights * shapes**2).sum(axis=1)
    finest = (weights * shapes * m).sum(axis=1) / precision
    misfit = (weights * (m - finest[:, None] * shapes) ** 2).sum(axis=1)
    best = (
        (misfit + ((rates[:, None] - 1) / _RATE_SPREAD) ** 2).argmin(axis=0),
        np.arange(m.shape[1]),
    )
    rate, fitted, noise = rates[best[0]], abs(finest[best]), precision[best] ** -0.5
    # Corrections can change sign, so neither of the last two may be far above the law.
    seen = (clear[-2:] * 2 ** (-rate * back[-2:])).max(axis=0)
    tail = unit / (2**rate - 1)
    sizes = (fitted, fitted - _SURE * noise, np.hypot(fitted, noise))
    return Fit(rate, *(tail * np.maximum(size, seen) for size in sizes))

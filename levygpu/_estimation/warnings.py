"""Signs that an error bar cannot be trusted, and the warnings that say so."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Array, Floats
from .._base.warn import BlowUpWarning, warn
from .._loops.moments import Moments
from .problem import Problem

# A variance is unsure if its own relative error is above this, as with under 44 rare events.
MOST_UNCERTAINTY = 0.15
_HIGH_KURTOSIS = 100  # below it, an unsure variance comes of few paths and not of a tail
_FAR_OUT = 5  # times a slope's own outliers, which is more than a kink gives
_ROUNDINGS_RESOLVED = 30  # what a thousand steps' roundings add up to


def uncertainties(levels: Sequence[Moments]) -> Floats:
    """For each level and quantity, its part in the squared relative error of the total variance."""
    with np.errstate(all="ignore"):
        shares = np.array([level.variance / level.count for level in levels])
        shares /= shares.sum(axis=0)
        own = np.array([level.kurtosis / level.count for level in levels])
        return np.where(shares > 0, shares**2 * np.where(np.isfinite(own), own, 1), 0)


def called(problem: Problem, which: Array, gradient: str | None = None) -> str:
    """The first of these quantities, for a message."""
    name = f"quantity {np.argmax(which)}" if problem.listed else "the quantity"
    return f"the gradient of {name} in {gradient!r}" if gradient else name


def _of_tails(
    problem: Problem, levels: Sequence[Moments], counted: Array, gradient: str | None = None
) -> list[str]:
    """``counted`` says, for each level and quantity, whether its outliers are a cause to warn."""
    if not (finite := np.isfinite([level.sums[:2] for level in levels]).all(axis=(0, 1))).all():
        return [
            f"{called(problem, ~finite, gradient)} is not finite on some paths, or too large to "
            "have a variance"
        ]
    parts = uncertainties(levels) * counted * varies(problem, levels)
    kurtosis = np.array([levels[k].kurtosis[q] for q, k in enumerate(parts.argmax(axis=0))])
    wild = (parts.sum(axis=0) > MOST_UNCERTAINTY**2) & ~(kurtosis < _HIGH_KURTOSIS)
    if not wild.any():
        return []
    return [
        f"the kurtosis of {called(problem, wild, gradient)} is too high, {kurtosis[wild][0]:.3g}: "
        "a few paths carry its variance, so the standard error may be far too small. That comes "
        "of a heavy tail or a rare event"
    ]


def varies(problem: Problem, levels: Sequence[Moments]) -> Array:
    """By more than rounding."""
    rounding = 8 * np.finfo(problem.dtype).eps * abs(levels[0].mean)
    return np.any([~(np.sqrt(level.variance) <= rounding) for level in levels], axis=0)


def mean_warnings(problem: Problem, levels: Sequence[Moments]) -> list[str]:
    """``levels`` are the terms of a finished estimate."""
    found = _of_tails(problem, levels, True)
    if (constant := problem.noisy & ~varies(problem, levels)).any():
        found.append(
            f"{called(problem, constant)} was {levels[0].mean[constant][0]:.6g} on all "
            f"{sum(level.count for level in levels):,} paths. If it depends on a rare event, that "
            "was never seen, and the standard error of 0 says nothing: its chance could be up to "
            f"about {3 / levels[0].count:.0e}"
        )
    return found


def slope_warnings(problem: Problem, levels: Sequence[Moments], name: str) -> list[str]:
    """Rare corrections no larger than the slope's own values come of a kink, not of a tail."""
    with np.errstate(all="ignore"):
        outliers = np.sqrt([level.variance * level.kurtosis for level in levels])
    counted = outliers > _FAR_OUT * outliers[0]
    counted[0] = True
    return _of_tails(problem, levels, counted, name)


def rounding_warnings(problem: Problem, values: Moments, error: Floats) -> list[str]:
    too_fine = error < _ROUNDINGS_RESOLVED * np.finfo(problem.dtype).eps * abs(values.mean)
    text = (
        f"the error asked of {called(problem, too_fine)} is near the rounding of {problem.dtype}, "
        "which neither the standard error nor the bias includes"
    )
    return [text] if too_fine.any() else []


def warn_of_lost_paths(moments: Moments, steps: int, refined: bool) -> str:
    what = f"{moments.lost} of {moments.count} paths" if moments.lost else "paths"
    text = (
        f"{what} blew up with {steps} steps{', and coarser levels lost paths too' * refined}, so "
        "the estimate is NaN: without the lost paths it would be biased. A root, logarithm or "
        "division in the model or the quantity may have met an argument outside its domain; guard "
        "it, as in sqrt(Max(x, 0)). Or the steps are too long; give a finer t. Model.solve says "
        "where a path is first lost."
    )
    warn(text, BlowUpWarning)
    return text

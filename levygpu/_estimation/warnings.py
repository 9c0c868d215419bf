"""Signs that an error bar cannot be trusted, and the warnings that say so."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.arrays import FLOAT32
from .._base.types import Array, Floats
from .._base.warn import BlowUpWarning, warn
from .._loops.moments import Moments
from .problem import Problem

# A variance is unsure if its own relative error is above this, as with under 44 rare events.
MOST_UNCERTAINTY = 0.15
_HIGH_KURTOSIS = 100  # below it, an unsure variance comes of few paths and not of a tail
_FAR_OUT = 5  # times a slope's own outliers, which is more than a kink gives
_ROUNDINGS_RESOLVED = 30  # what a thousand steps' roundings add up to
_NEGLIGIBLE_ON_A_CURVE = 0.1  # of its largest variance
_MISSED = 3  # times 1 / paths: an event of that chance goes unseen once in twenty runs


def telling(problem: Problem, variances: Floats) -> Array:
    """The saved times at which a quantity's errors are judged.

    Early on, a chance of stopping is tiny and rests on rare paths. That is no cause for doubt while
    it is nothing beside the curve's own error.
    """
    by_time = variances.reshape(problem.shape)
    return ~(by_time < _NEGLIGIBLE_ON_A_CURVE * by_time.max(axis=0)).ravel()


def uncertainties(problem: Problem, levels: Sequence[Moments]) -> Floats:
    """For each level and quantity, its part in the squared relative error of the total variance."""
    with np.errstate(all="ignore"):
        shares = np.array([level.variance / level.count for level in levels])
        shares *= telling(problem, levels[0].variance) / shares.sum(axis=0)
        own = np.array([level.kurtosis / level.count for level in levels])
        return np.where(shares > 0, shares**2 * np.where(np.isfinite(own), own, 1), 0)


def called(problem: Problem, which: Array, direction: int = -1) -> str:
    """The first of these quantities, for a message."""
    time, index = divmod(int(np.argmax(which)), problem.shape[1])
    name = f"quantity {index}" if problem.listed else "the quantity"
    name += "" if problem.times is None else f" at t = {problem.times[time]:g}"
    return (
        name if direction < 0 else f"the gradient of {name} in {[*problem.gradient][direction]!r}"
    )


def _of_tails(problem: Problem, levels: Sequence[Moments], direction: int) -> list[str]:
    if not (finite := np.isfinite([level.sums[:2] for level in levels]).all(axis=(0, 1))).all():
        return [
            f"{called(problem, ~finite, direction)} is not finite on some paths, or too large to "
            "have a variance"
        ]
    parts = uncertainties(problem, levels) * varies(problem, levels)
    if direction >= 0:  # rare corrections no larger than the slope's own values come of a kink
        with np.errstate(all="ignore"):
            outliers = np.sqrt([level.variance * level.kurtosis for level in levels])
        parts[1:] *= outliers[1:] > _FAR_OUT * outliers[0]
    kurtosis = np.array([levels[k].kurtosis[q] for q, k in enumerate(parts.argmax(axis=0))])
    wild = (parts.sum(axis=0) > MOST_UNCERTAINTY**2) & ~(kurtosis < _HIGH_KURTOSIS)
    if not (wild := problem.should_vary(wild, direction)).any():
        return []
    return [
        f"the kurtosis of {called(problem, wild, direction)} is too high, {kurtosis[wild][0]:.3g}: "
        "a few paths carry its variance, so the standard error may be far too small. That comes "
        "of a heavy tail or a rare event"
    ]


def varies(problem: Problem, levels: Sequence[Moments]) -> Array:
    """By more than rounding."""
    rounding = 8 * np.finfo(problem.dtype).eps * abs(levels[0].mean)
    return np.any([~(np.sqrt(level.variance) <= rounding) for level in levels], axis=0)


def unseen(
    problem: Problem, levels: Sequence[Moments], error: Floats | None, direction: int = -1
) -> Array:
    """The quantities that were the same on all paths, though a rare event could change them."""
    constant = ~varies(problem, levels) & telling(problem, levels[0].variance)
    if error is not None:  # if every path stopped, what one that did not would add is known
        went_on, stopped = problem.outcomes
        most = abs(levels[0].mean - stopped) + _MISSED / levels[0].count * abs(went_on - stopped)
        constant &= ~(most < np.minimum(error, abs(went_on - stopped)) / 2)
    return problem.should_vary(constant, direction)


def sampling_warnings(
    problem: Problem, levels: Sequence[Moments], error: Floats | None = None, direction: int = -1
) -> list[str]:
    """``levels`` are the terms of a finished estimate, of the mean or of a slope."""
    found = _of_tails(problem, levels, direction)
    if (constant := unseen(problem, levels, error, direction)).any():
        found.append(
            f"{called(problem, constant, direction)} was {levels[0].mean[constant][0]:.6g} on all "
            f"{sum(level.count for level in levels):,} paths. If it depends on a rare event, that "
            "was never seen, and the standard error of 0 says nothing: its chance could be up to "
            f"about {_MISSED / levels[0].count:.0e}"
            + ". Or it varies by less than float32 can hold"
            * (problem.dtype == FLOAT32)
        )
    return found


def rounding_of(problem: Problem, values: Moments) -> Floats:
    limits = np.finfo(problem.dtype)
    return _ROUNDINGS_RESOLVED * (limits.eps * abs(values.mean) + limits.smallest_subnormal)


def rounding_warnings(
    problem: Problem, values: Moments, error: Floats, direction: int = -1
) -> list[str]:
    too_fine = (error > 0) & (error < rounding_of(problem, values))
    too_fine = too_fine if direction < 0 else problem.should_vary(too_fine, direction)
    text = (
        f"the error of {called(problem, too_fine, direction)} is near the rounding of "
        f"{problem.dtype}, which neither the standard error nor the bias includes"
    )
    return [text] if too_fine.any() else []


def too_slow(problem: Problem, level: int, which: Array, rates: Floats, direction: int = -1) -> str:
    return (
        f"convergence is too slow: up to {problem.steps(level)} steps, the corrections to "
        f"{called(problem, which, direction)} fall as the step to a power of {rates[which][0]:.2g} "
        "or less, so the bias is unknown and the error is not met. The expectation may be "
        "infinite, or the model too rough for this scheme"
    )


def warn_of_lost_paths(problem: Problem, moments: Moments, level: int, refined: bool) -> str:
    steps = problem.steps(level)
    what = f"{moments.lost} of {moments.count} paths" if moments.lost else "paths"
    text = (
        f"{what} blew up with {steps} steps{', and coarser levels lost paths too' * refined}, so "
        "the estimate is NaN: without the lost paths it would be biased. A root, logarithm or "
        "division in the model or the quantity may have met an argument outside its domain; guard "
        "it, as in sqrt(Max(x, 0)). Or the steps are too long; give a finer t. Model.solve says "
        "where a path is first lost."
        + " A number may also be too large for float32."
        * (problem.dtype == FLOAT32)
    )
    warn(text, BlowUpWarning)
    return text

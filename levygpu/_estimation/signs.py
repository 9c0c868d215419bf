"""Signs that an error bar cannot be trusted, and the findings that say so."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import FLOAT32
from .._base.findings import Finding, Kind
from .._base.types import Array, Floats
from .._loops.moments import Moments
from .problem import Problem, describe, name_among
from .variances import MISSED

# A variance is unsure if its own relative error is above this, as with under 44 rare events.
MOST_UNCERTAINTY = 0.15
_HIGH_KURTOSIS = 100  # below it, an unsure variance comes of few paths and not of a tail
_FAR_OUT = 5  # times the quantity's own outliers, which is more than two paths part by at a jump
_ROUNDINGS = 30  # units in the last place, which a thousand steps' roundings add up to
_NEGLIGIBLE_ON_A_CURVE = 0.1**0.5  # of its largest deviation, and so a tenth of that variance

INTERRUPTED = Finding(
    Kind.INTERRUPTED, "the run was interrupted. The standard error and the bias say how far it got"
)


@np.errstate(all="ignore")
def judged_times(problem: Problem, deviations: Floats, error: Floats | None = None) -> Array:
    """Return the saved times at which a quantity's errors are judged.

    Early on, a chance of stopping is tiny and rests on rare paths. That is no cause for doubt while
    it is nothing beside the curve's own error.
    """
    by_time = (deviations if error is None else deviations / error).reshape(problem.shape)
    return ~(by_time < _NEGLIGIBLE_ON_A_CURVE * by_time.max(axis=0)).ravel()


def varies(problem: Problem, summands: Sequence[Moments]) -> Array:
    """Return the quantities that differ from path to path by more than rounding."""
    rounding = 8 * np.finfo(problem.dtype).eps * abs(summands[0].mean)
    return ~(np.array([each.deviation for each in summands]) <= rounding).all(axis=0)


@np.errstate(all="ignore")
def uncertainties(problem: Problem, summands: Sequence[Moments], error: Floats | None) -> Floats:
    """Return each term's part in the squared relative error of each quantity's variance.

    Only tails that may be heavier than they seem count. A correction's outliers do not if they are
    no larger than the quantity's own. Nor does anything in a quantity whose whole range, on paths
    that went unseen, is within the error.
    """
    counts = np.array([[each.count] for each in summands])
    deviations = np.array([each.deviation for each in summands])
    variances = (deviations / deviations.max(axis=0)) ** 2
    kurtoses = np.fmin([each.kurtosis for each in summands], counts)
    shares = variances / counts / (variances / counts).sum(axis=0)
    outliers = np.sqrt(variances * kurtoses)
    counted = np.ones_like(shares, bool) & judged_times(problem, deviations[0], error)
    counted[1:] &= outliers[1:] > _FAR_OUT * outliers[0]
    if error is not None:
        counted &= MISSED * problem.ranges / counts > 2 * error
    counted &= varies(problem, summands) & (shares > 0)
    return np.where(counted, shares**2 * kurtoses / counts, 0)


def heavy_tails(
    problem: Problem, summands: Sequence[Moments], error: Floats | None, direction: int = -1
) -> Floats:
    """Return the kurtosis of each quantity whose variance rests on a few paths, and else 0."""
    kurtosis = np.array([each.kurtosis for each in summands])
    if (kurtosis < _HIGH_KURTOSIS).all():
        return np.zeros(problem.size)
    parts = uncertainties(problem, summands, error)
    kurtosis = np.nan_to_num(kurtosis[parts.argmax(axis=0), np.arange(problem.size)], nan=np.inf)
    heavy = (parts.sum(axis=0) > MOST_UNCERTAINTY**2) & (kurtosis >= _HIGH_KURTOSIS)
    return np.where(problem.should_vary(heavy, direction), kurtosis, 0)


def unseen(
    problem: Problem, summands: Sequence[Moments], error: Floats | None, direction: int = -1
) -> Array:
    """Return the quantities that were the same on all paths, though a rare event may move them."""
    if not (constant := ~varies(problem, summands)).any():
        return constant
    constant &= judged_times(problem, summands[0].deviation, error)
    if error is not None:  # if every path stopped, what one that did not would add is known
        most = abs(summands[0].mean - problem.if_stopped)
        most += MISSED / summands[-1].count * problem.ranges
        constant &= ~((most <= error) & (most < problem.ranges / 2))
    return problem.should_vary(constant, direction)


def _name_of(problem: Problem, which: Array, direction: int = -1) -> str:
    name = name_among(problem.names, problem.times, which)
    return name if direction < 0 else describe(name, problem.gradient[direction])


def sampling_findings(
    problem: Problem,
    summands: Sequence[Moments],
    error: Floats | None = None,
    direction: int = -1,
    known_to_vary: Array = False,
) -> list[Finding]:
    """Return findings of heavy tails and unseen events, in the terms of a mean or of a slope."""
    sizes = np.array([(each.mean, each.deviation) for each in summands])
    if not (finite := np.isfinite(sizes).all(axis=(0, 1))).all():
        text = f"{_name_of(problem, ~finite, direction)} is not finite on some paths"
        return [Finding(Kind.NOT_FINITE, text, ~finite)]
    found = []
    kurtosis = heavy_tails(problem, summands, error, direction)
    if (heavy := kurtosis > 0).any():
        text = (
            f"the kurtosis of {_name_of(problem, heavy, direction)} is too high, "
            f"{kurtosis[heavy][0]:.3g}: a few paths carry its variance, so the standard error may "
            "be far too small. That comes of a heavy tail or a rare event"
        )
        found.append(Finding(Kind.HEAVY_TAIL, text, heavy))
    if (constant := unseen(problem, summands, error, direction) & ~np.array(known_to_vary)).any():
        text = (
            f"{_name_of(problem, constant, direction)} was {summands[0].mean[constant][0]:.6g} on "
            f"all {sum(each.count for each in summands):,} paths. If it depends on a rare event, "
            "that was never seen, and the standard error says little. Allowing as much again for "
            f"the bias, its chance could be up to about {2 * MISSED / summands[-1].count:.0e}"
        )
        if problem.dtype == FLOAT32:
            text += ". Or it varies by less than float32 can hold"
        found.append(Finding(Kind.UNSEEN_EVENT, text, constant))
    return found


def rounding_error(problem: Problem, values: Moments) -> Floats:
    limits = np.finfo(problem.dtype)
    return _ROUNDINGS * (limits.eps * abs(values.mean) + limits.smallest_subnormal)


def rounding_findings(
    problem: Problem, values: Moments, error: Floats, direction: int = -1
) -> list[Finding]:
    too_fine = (error > 0) & (error < rounding_error(problem, values))
    too_fine = too_fine if direction < 0 else problem.should_vary(too_fine, direction)
    text = (
        f"the error of {_name_of(problem, too_fine, direction)} is near the rounding of "
        f"{problem.dtype}, which neither the standard error nor the bias includes"
    )
    return [Finding(Kind.ROUNDING, text, too_fine)] if too_fine.any() else []


def stream_findings(problem: Problem, too_fine: Array) -> list[Finding]:
    text = (
        f"the error of {_name_of(problem, too_fine, -1)} is near the bias that the fast stream's "
        "single precision can cause, which no error here includes. Give fast=False"
    )
    return [Finding(Kind.ROUNDING, text, too_fine)] if too_fine.any() else []


def slow(problem: Problem, level: int, which: Array, rate: Floats, direction: int = -1) -> Finding:
    finite = direction < 0 and problem.bounded[which].all()
    cause = "The model may be" if finite else "The expectation may be infinite, or the model"
    text = (
        f"convergence is too slow: up to {problem.steps(level)} steps, the corrections to "
        f"{_name_of(problem, which, direction)} fall as the step to a power of about "
        f"{rate[which.argmax()]:.2g} or less, so the bias is unknown and the error is not met. "
        f"{cause} too rough for this scheme"
    )
    return Finding(Kind.SLOW_CONVERGENCE, text, which)


def misfit_findings(problem: Problem, misses: Floats) -> list[Finding]:
    if not misses.any():
        return []
    text = (
        f"the plan of like no longer fits: by its sampling error and its corrections, "
        f"{_name_of(problem, misses == misses.max())} has about {misses.max():.2g} times the error "
        "that was asked for. Estimate it again without like"
    )
    return [Finding(Kind.PLAN_MISFIT, text, misses > 0)]


def unsettled(problem: Problem, which: Array) -> Finding:
    text = (
        f"the error is not met: the variance of {_name_of(problem, which)} may be infinite, as it "
        "does not settle. To go on all the same, give budget"
    )
    return Finding(Kind.UNSETTLED_VARIANCE, text, which)


def unchecked(problem: Problem, resolved: int, last: int) -> Finding:
    text = (
        f"the answer is unchecked: paths meet a rate so fast that it takes about "
        f"{problem.steps(resolved):.2g} steps to follow, and the run could afford "
        f"{problem.steps(last):,}. Longer steps can agree with each other and still miss what that "
        "rate does, so the bias may be far larger than stated. A larger budget would check it"
    )
    return Finding(Kind.UNCHECKED_RATE, text)


def out_of_reach(
    error: Floats,
    days: float,
    on_gpu: bool,
    path_steps: float,
    paths: int,
    steps: int,
    slow: bool,
    wild: bool,
) -> ValueError:
    """Return the refusal of a run whose forecast is too long."""
    time = f"{24 * days:.2g} hours" if days < 2 else f"{days:.3g} days"
    time += " on this GPU" if on_gpu else " on one core"
    causes = " The levels converge too slowly, if at all." if slow else ""
    causes += " The kurtosis is very high, so the variance may be infinite." if wild else ""
    return ValueError(
        f"error={error.min():g} is out of reach: the pilot run forecasts {path_steps:.1e} "
        f"path-steps, about {time}, with up to {paths:.2g} paths and {steps:.2g} steps "
        f"on a level (the limits are a day, 2**36 and 2**28).{causes} Ten times the error costs "
        "about a hundredth. To run it all the same, give budget, in path-steps"
    )


def lost(problem: Problem, moments: Moments, level: int, refined: bool, cause: str) -> Finding:
    what = f"{moments.lost} of {moments.count} paths" if moments.lost else "paths"
    text = f"{what} blew up with {problem.steps(level)} steps"
    text += ", and coarser levels lost paths too" if refined else ""
    text += ", so the estimate is NaN: without the lost paths it would be biased"
    return Finding(Kind.LOST_PATHS, f"{text}. {cause}")


def unfinished(done: float, needed: float, has_budget: bool) -> Finding:
    """Return the finding for a run that ended after so many path-steps, short of its error."""
    cause = "the budget ran out" if has_budget else "the run went far past its forecast, and ended"
    more = f"at least {needed:.2g}" if needed > 1.1 * done else "more"
    cure = "a larger budget or error" if has_budget else "a budget to go on, or a larger error"
    text = (
        f"{cause} after {done:.2g} path-steps, before the error was met. That needs {more}; give "
        f"{cure}. The standard error and the bias say how far it got"
    )
    return Finding(Kind.OUT_OF_BUDGET, text)

"""Meeting a relative error, by runs to absolute errors that each take their size from the last."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._base.findings import Finding, Kind
from .._base.rounding import rounded
from .._base.types import Array, Floats
from .._estimation.outcome import Outcome
from .._estimation.problem import SECOND, TOLD_APART, Goal
from .question import Question
from .rare.sample import RareSample
from .rare.splitting import ROUGHNESS
from .scouting import RATIO, ends_of

_SURE = 3  # errors, from which a mean is told from zero


def rough_means(question: Question, goal: Goal, sample: RareSample | None) -> tuple[Floats, Floats]:
    """Return the sizes of the means from which to start, and their errors."""
    ends = ends_of(question, goal)
    means = abs(ends.means).ravel()
    if sample:  # a tilt by hand may know a likelier way to the event
        means = np.fmax(sample.means, means / 2)
        return means, means / ROUGHNESS
    return means, ends.deviations.ravel() / math.sqrt(ends.paths)


def _aim(goal: Goal, means: Floats, errors: Floats) -> Floats:
    """Return the next errors, given means that have these errors."""
    assert goal.relative is not None
    assert goal.error is not None
    wanted = np.where(means > _SURE * errors, goal.relative * (means - errors), errors / RATIO)
    return rounded(np.maximum(wanted, goal.error))


def _cannot_be_told_from_zero(question: Question, which: Array, errors: Floats) -> Finding:
    text = (
        f"the mean of {question.name_of(which)} cannot be told from zero, so relative_error is not "
        f"met. It is within about {_SURE * errors[which][0]:.1g} of zero. Give error as well"
    )
    return Finding(Kind.RELATIVE_ERROR_UNMET, text, which)


def _unmet(question: Question, which: Array) -> Finding:
    text = f"relative_error is not met for {question.name_of(which)}, whose errors are in doubt"
    return Finding(Kind.RELATIVE_ERROR_UNMET, text, which)


def to_a_relative_error(
    run: Callable[[Goal], Outcome], question: Question, goal: Goal, means: Floats, errors: Floats
) -> tuple[Outcome, Goal]:
    """Return the outcome and its last goal, from rough means that have these errors."""
    assert goal.relative is not None
    assert goal.error is not None
    aim = _aim(goal, means, errors)
    aim = np.where((aim > 0) & (aim < np.inf), aim, goal.relative)  # if nothing was seen to vary
    given_up = np.zeros(aim.size, bool)
    while True:
        outcome = run(last := goal._replace(error=aim))
        found = outcome.estimate
        means = np.abs(np.ravel(found.mean))
        errors = np.hypot(found.standard_error, found.bias).ravel()  # type: ignore[arg-type]
        unmet = TOLD_APART * np.minimum(errors, aim) > np.maximum(goal.relative * means, goal.error)
        if outcome.has_failed:  # which its finding says
            return outcome, last
        finest = found.levels[-1]
        noise = np.sqrt(finest.value_variance / finest.paths)
        may_be_zero = unmet & (means <= _SURE * errors)
        may_be_zero &= ~np.ravel(np.abs(finest.value_mean) > _SURE * noise)
        # Each further try would take many seconds, and they might never end.
        is_dear = sum(level.paths * level.cost for level in found.levels) > SECOND / 2
        given_up |= may_be_zero & (is_dear | outcome.in_doubt)
        given_up |= outcome.in_doubt & is_dear
        if not (pursued := unmet & ~given_up).any():
            findings = [_unmet(question, k) for k in [unmet & ~may_be_zero] if k.any()]
            if may_be_zero.any():
                findings.append(_cannot_be_told_from_zero(question, may_be_zero, errors))
            return outcome.noting(findings), last
        aim = np.where(pursued, np.minimum(_aim(goal, means, errors), aim * TOLD_APART), aim)

"""Meeting a relative error, by runs to absolute errors that each take their size from the last."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.rounding import rounded
from .._base.types import Floats
from .._estimation.problem import SECOND, Goal
from .._estimation.result import Estimate
from .question import Question

_SURE = 3  # errors, from which a mean is told from zero
_FINER = 4  # the next error, while a mean is not
_SLACK = 1.1  # a mean is known no better than this, so an error within it is met
_PATIENCE = 2 * SECOND  # of counted cost, in a run after which no mean is pursued that may be zero


def _aim(goal: Goal, means: Floats, errors: Floats) -> Floats:
    """Return the next errors, given means that have these errors."""
    assert goal.relative is not None
    assert goal.error is not None
    wanted = np.where(means > _SURE * errors, goal.relative * (means - errors), errors / _FINER)
    return rounded(np.maximum(wanted, goal.error))


def to_a_relative_error(
    run: Callable[[Goal], Estimate], question: Question, goal: Goal, means: Floats, errors: Floats
) -> tuple[Estimate, Goal]:
    """Return the estimate and its last goal, from rough means that have these errors."""
    assert goal.relative is not None
    assert goal.error is not None
    aim = _aim(goal, abs(means), errors)
    aim = np.where((aim > 0) & (aim < np.inf), aim, goal.relative)  # if nothing was seen to vary
    while True:
        found = run(last := goal._replace(error=aim))
        means = np.abs(np.ravel(found.mean))
        errors = np.hypot(found.standard_error, found.bias).ravel()  # type: ignore[arg-type]
        is_met = ~(np.minimum(errors, aim) > _SLACK * np.maximum(goal.relative * means, goal.error))
        if is_met.all() or found.warnings:
            return found, last
        finest = found.levels[-1]
        may_be_zero = ~is_met & (means <= _SURE * errors)
        noise = np.sqrt(finest.value_variance / finest.paths)
        may_be_zero &= ~np.ravel(np.abs(finest.value_mean) > _SURE * noise)
        if may_be_zero.any() and sum(k.paths * k.cost for k in found.levels) > _PATIENCE / _FINER:
            name = question.names[may_be_zero.argmax() % question.shape[1]]
            text = (
                f"the mean of {name} cannot be told from zero, so relative_error is not met. It is "
                f"within about {_SURE * errors[may_be_zero][0]:.1g} of zero. Give error as well"
            )
            return replace(found, warnings=(text,)), last
        aim = np.where(is_met, aim, np.minimum(_aim(goal, means, errors), aim / _SLACK))

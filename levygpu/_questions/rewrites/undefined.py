"""Giving NaN at the saved times where a quantity is undefined, so that the others can be had."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.findings import Finding, Kind
from ..._estimation.outcome import Outcome
from ..._estimation.problem import Goal
from ..question import Question
from ..rewrite import Choice, Rewrite


class UndefinedTimes(Rewrite):
    """The choice is whether to give NaN, for each saved time and quantity."""

    name = "undefined"

    def choose(self, question: Question, goal: Goal) -> Choice:
        return self.replay(question, goal, None)

    @np.errstate(all="ignore")
    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        """Return the earlier choice, with the first time looked at anew, which takes no paths."""
        if question.saved[0] or question.saved.size == 1 or question.varies_by_path:
            return earlier
        functionals = question.resting_functionals(question.quantity, has_waited=False)
        values = question.ranges.evaluate_at_start(question.quantity.outputs, functionals)
        undefined = np.zeros(question.shape, bool) if earlier is None else earlier.copy()
        undefined[0] = ~np.isfinite(values)
        return undefined if undefined.any() else None

    def spoilt_times(self, question: Question, outcome: Outcome) -> Choice:
        """Return a wider choice if a curve has failed, though some of its times can be had."""
        found = outcome.estimate
        if not any(each.kind == Kind.LOST_PATHS for each in outcome.findings):
            return None
        spoilt = ~np.isfinite(found.levels[-1].value_mean).reshape(question.shape)
        is_lost = spoilt[-2:].any(axis=1).all()  # a path that is lost stays so to the end
        is_new = spoilt.ravel() & ~question.undefined_columns
        return spoilt if is_new.any() and not is_lost else None

    def apply(self, question: Question, choice: Choice) -> Question:
        times = question.grid[question.saved][choice.any(axis=1)]
        others = f" and {times.size - 1} more of the times" if times[1:].size else ""
        text = (
            f"the estimate is NaN at t = {times[0]:g}{others}, where the quantity is not finite on "
            "some paths. The other saved times are not affected"
        )
        kept = [each for each in question.findings if each.kind != Kind.UNDEFINED_TIME]
        findings = (*kept, Finding(Kind.UNDEFINED_TIME, text))
        return replace(question, undefined=choice, findings=findings)

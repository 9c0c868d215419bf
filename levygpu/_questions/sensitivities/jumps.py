"""Smoothing the jumps in a quantity whose mean is wanted so closely that they would be dear."""

from __future__ import annotations

from itertools import compress
from types import MappingProxyType

import numpy as np

from ..._analysis.smoothing import pairs_of
from ..._analysis.switches.jumps import find_jumps
from ..._estimation.outcome import Outcome
from ..._estimation.problem import TOLD_APART, Goal
from ..._estimation.result import Estimate
from ..._programs.graph import TooLargeError
from ..conflicts import Feature
from ..question import Question
from ..rewrite import Choice
from ..scouting import FEW, ends_of
from .widths import Smoothing, estimate_of, has_a_lump, margins_on, widths_for

_WORTH_SMOOTHING = 3e-3  # an error, in deviations, from which a jump is dear


class SmoothedMean(Smoothing):
    """The smoothing of a mean. It only saves work, so it is dropped at any sign of trouble."""

    name = "smoothing"
    feature = Feature.SMOOTHING
    most_tries = 2
    derivatives = MappingProxyType({(): ()})

    def choose(self, question: Question, goal: Goal) -> Choice:
        outputs = question.quantity.outputs
        if not (pairs := [*pairs_of(outputs, outputs.places, kinks=False)]):
            return None
        assert goal.error is not None
        ends = ends_of(question, goal)
        shares = goal.error / np.maximum(ends.deviations.ravel(), 1e-300)
        share = shares.min(where=question.has_moved & ~question.undefined_columns, initial=1)
        if not share < _WORTH_SMOOTHING or not find_jumps(outputs, question.ranges, outputs.places):
            return None
        margins, spreads = margins_on(question, ends, pairs)
        widths = widths_for(margins, spreads, share)
        # Where paths lie on one side alone, the jump is rare, or at the edge of their range.
        above, below = ((side * margins > widths[:, None, None]).mean(axis=-1) for side in (1, -1))
        suits = (above * below > FEW).any(axis=1) & ~has_a_lump(margins, spreads)
        choice = {"pairs": [*compress(pairs, suits)], "differenced": [], "lengths": widths[suits]}
        is_usable = suits.any() and self._can_run(question, goal, choice)
        return choice | {"share": share} if is_usable else None

    def _can_run(self, question: Question, goal: Goal, choice: Choice) -> bool:
        """Return whether the smoothed quantity is small enough, and finite wherever this one is."""
        try:
            deviations = ends_of(smooth := self.apply(question, choice), goal).deviations
        except TooLargeError:
            return False
        return bool((np.isfinite(deviations).ravel() | smooth.undefined_columns).all())

    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        """Keep the widths of the jumps that remain. New ones stay sharp, which is still right."""
        if earlier is None:
            return None
        outputs = question.quantity.outputs
        present = pairs_of(outputs, outputs.places, kinks=False)
        kept = [pair in present for pair in earlier["pairs"]]
        changes = {
            "pairs": [*compress(earlier["pairs"], kept)],
            "lengths": earlier["lengths"][kept],
        }
        return earlier | changes if any(kept) else None

    def goal_for(self, smooth: Question, goal: Goal, choice: Choice) -> Goal:
        """Return the goal with its error cut, to leave room for the smoothing's bias."""
        if goal.error is not None:
            goal = goal._replace(error=TOLD_APART * smooth.for_columns(goal.error))
        if goal.relative is not None:
            goal = goal._replace(relative=smooth.for_columns(goal.relative))
        return goal

    def revise(self, smooth: Question, goal: Goal, outcome: Outcome, choice: Choice) -> Choice:
        if (revised := super().revise(smooth, goal, outcome, choice)) is not choice:
            return revised
        is_lost = np.isnan(outcome.estimate.mean).all()
        return None if is_lost or self.excess(smooth, goal, outcome).max() > 1 else choice

    def as_asked(self, smooth: Question, found: Estimate) -> Estimate:
        return estimate_of(smooth, found, ())

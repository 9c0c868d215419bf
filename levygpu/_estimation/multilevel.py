"""Carrying out the controller's actions, within the limits on a run's work."""

from __future__ import annotations

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .._loops.grid import MOST_STEPS
from . import warnings as signs
from .allocation import PACK
from .controller import MOST_BIAS, Action, Move, add_levels, forecast, next_action
from .evidence import Evidence, gather, lowest_kept
from .levels import Levels, Paths
from .problem import SECOND, Term, terms_of
from .variances import GROWTH

# With no budget, a run may cost this many times its forecast, or this many seconds if that is more.
# Beyond that, a forecast has failed, and the user should hear of it.
ALLOWANCE = 100


class Plan(NamedTuple):
    """What the pilot run chose. It holds plain numbers, so it can be kept and used again."""

    scheme: str
    tol: float | None  # of the areas
    first: int
    last: int
    resolved: int  # the first level whose steps resolve the equation
    checked: bool  # whether the run can afford to reach that level
    cost: float = 0.0  # as forecast, if enough levels kept their paths for that


class Multilevel:
    """A run from a plan. Its estimate is the sum over `usable_terms`, unless it `is_lost`."""

    def __init__(self, levels: Levels, error: Floats, plan: Plan) -> None:
        self.levels, self.error, self.plan = levels, error, plan
        self.first, self.last = plan.first, plan.last
        self.warnings: list[str] = []
        self.is_lost = self._has_just_lost = False
        self._most_for_settling: float | None = None
        self.gather()

    def usable_terms(self) -> list[Term]:
        """Return the terms that have paths. Until the first has any, the next stands in for it."""
        first = max(self.first, self.evidence.lowest if self.evidence else lowest_kept(self.levels))
        terms = terms_of(first, max(self.last, first + 1))
        return [*takewhile(self.levels.paths, terms[not self.levels.paths(terms[0]) :])]

    def gather(self) -> None:
        """Bring the evidence up to date with the paths that have been run."""
        self.evidence = gather(self.levels, self.error, self.plan.resolved * self.plan.checked)

    def next_action(self) -> Action:
        if self.evidence:
            return next_action(self.evidence, self.first, self.last)
        first, top = max(self.first, lowest_kept(self.levels)), self.levels.top
        return add_levels(first, max(top + 1, first + 2), top)

    def take(self, action: Action) -> bool:
        """Carry out an action. Return False if the budget cut it short."""
        self.first, self.last = action.first, action.last
        if not self.levels.work_for(action.paths)[0]:
            return True
        lost = len(self.levels.lost)
        whole = self.levels.extend(action.paths)
        self._has_just_lost = len(self.levels.lost) > lost
        self.gather()
        return whole

    def loses_paths_steadily(self) -> bool:
        """Return whether finer steps have stopped lowering the share of paths that are lost."""
        shares = [share for _, share in sorted(self.levels.lost.items())]
        if len(shares) < 2 or (self.plan.checked and self.levels.top <= self.plan.resolved):
            return False
        return shares[-1] > shares[-2] / 2 and (shares[-1] < 1 / 2 or not self.evidence)

    def _settling_paths(self) -> Paths:
        """Return more paths for any term whose variance rests on a few, or on none.

        The error is met by now, so they may cost a second, or three times the work so far.
        """
        levels, terms, work = self.levels, self.usable_terms(), self.levels.work
        moments = levels.summands(terms)
        # Once in doubt, be stricter: a heavy tail would pass one of many looks by luck.
        allowed = signs.MOST_UNCERTAINTY**2 / (1 if self._most_for_settling is None else 2)
        parts = signs.uncertainties(levels.problem, moments, self.error)
        unsure = levels.problem.should_vary(parts.sum(axis=0) > allowed)
        factors = np.where((parts[:, unsure] > allowed / len(terms)).any(axis=1), 2, 1)
        hidden = signs.unseen(levels.problem, moments, self.error)
        if (hidden & np.isinf(levels.problem.ranges)).any():
            factors[:] = GROWTH
        elif (hidden & (moments[0].mean == levels.problem.if_stopped)).any():
            factors[:] = 2
        paths = {term: levels.paths(term) * int(k) for term, k in zip(terms, factors, strict=True)}
        cost, path_steps = levels.work_for(paths)
        if cost and self._most_for_settling is None:
            self._most_for_settling = work.cost + max(3 * work.cost, SECOND)
        affordable = work.cost + cost <= (self._most_for_settling or 0)
        return paths if cost and affordable and work.path_steps + path_steps <= work.budget else {}

    def _is_hopeless(self, action: Action, most_cost: float) -> bool:
        """Return whether to give up rather than take the action. A second's work is always done."""
        levels, work = self.levels, self.levels.work
        if work.cost < SECOND:
            return False
        if self._has_just_lost and self.loses_paths_steadily():
            return True
        cost = levels.work_for(action.paths)[0]
        if self.evidence and most_cost < math.inf:
            cost = max(cost, forecast(self.evidence, self.first, self.last, hopeful=True).cost)
            # With an infinite variance, the paths that seem to be needed grow without end.
            if cost > GROWTH * self.plan.cost and self._heavy_tails().any():
                return True
        return work.cost + cost > most_cost

    def _heavy_tails(self) -> Array:
        summands = self.levels.summands(self.usable_terms())
        return signs.heavy_tails(self.levels.problem, summands, self.error) > 0

    def run(self) -> None:
        """Take actions until the error is met, or else say why it is not."""
        levels, work = self.levels, self.levels.work
        most_cost = math.inf
        if work.budget == math.inf:
            most_cost = work.cost + ALLOWANCE * max(self.plan.cost, SECOND)
        while True:
            action = self.next_action()
            if action.move == Move.STOP:
                action = action._replace(paths=self._settling_paths())
                if not action.paths:
                    self.take(action)
                    return
            elif levels.problem.steps(action.last) > MOST_STEPS or self._is_hopeless(
                action, most_cost
            ):
                break
            work.expected = work.path_steps + levels.work_for(action.paths)[1]
            if action.move == Move.ADD_LEVEL and work.expected > work.budget:
                # A level with hardly any paths would only add noise, so the others get the rest.
                terms = terms_of(action.first, max(action.first, min(self.last, levels.top)))
                more = {term: GROWTH * max(levels.paths(term), PACK) for term in terms}
                self.take(Action(Move.ADD_PATHS, action.first, terms[-1].level, more))
                break
            if not self.take(action):
                break
        self.is_lost = bool(levels.lost) and (not self.evidence or self.loses_paths_steadily())
        self.warnings.append(self._why_unfinished())

    def _why_unfinished(self) -> str:
        problem, work, evidence = self.levels.problem, self.levels.work, self.evidence
        if not evidence:
            return signs.over_budget(work.path_steps, work.path_steps)
        last = min(max(self.last, evidence.lowest + 2), evidence.top)
        bias = evidence.bias(last)
        stalled = (bias.rate < signs.STALLED_RATE) & (bias.least > MOST_BIAS)
        if stalled.any() or problem.steps(last + 1) > MOST_STEPS:
            return signs.too_slow(problem, last, stalled, bias.rate)
        if work.budget == math.inf and (heavy := self._heavy_tails()).any():
            return signs.unsettled(problem, heavy)
        needed = self.levels.work_for(forecast(evidence, self.first, last, hopeful=True).paths)[1]
        return signs.over_budget(work.path_steps, work.path_steps + needed)

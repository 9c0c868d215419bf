"""Carrying out the controller's actions, within the limits on a run's work."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_STEPS
from .allocation import PACK
from .controller import MOST_BIAS, Action, Move, add_levels, forecast, next_action
from .evidence import Evidence, gather, lowest_kept
from .levels import Levels, Paths
from .problem import SECOND, Term, terms_of
from .variances import GROWTH
from .warnings import MOST_UNCERTAINTY, STALLED_RATE, over_budget, too_slow, uncertainties, unseen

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
    cost: float = math.inf  # as forecast; infinite if too few levels kept their paths


class Multilevel:
    """A run from a plan. Its estimate is the sum over `terms`."""

    def __init__(self, levels: Levels, error: Floats, plan: Plan) -> None:
        self.levels, self.error, self.plan = levels, error, plan
        self.first, self.last = plan.first, plan.last
        self.warnings: list[str] = []
        self._most_for_settling: float | None = None
        self.gather()

    @property
    def terms(self) -> list[Term]:
        return terms_of(self.first, self.last)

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
        if not action.paths:
            return True
        whole = self.levels.extend(action.paths)
        self.gather()
        return whole

    def keeps_losing_paths(self) -> bool:
        """Return whether finer steps have stopped lowering the share of paths that are lost."""
        if self.levels.top <= self.plan.resolved and self.plan.checked:
            return False
        shares = [share for _, share in sorted(self.levels.lost.items())]
        return not self.evidence and len(shares) > 1 and shares[-1] > shares[-2] / 2

    def _settling_paths(self) -> Paths:
        """Return more paths for any term whose variance rests on a few, or on none.

        The error is met by now, so they may cost a second, or three times the work so far.
        """
        levels, terms, work = self.levels, self.terms, self.levels.work
        moments = levels.summands(terms)
        # Once in doubt, be stricter: a heavy tail would pass one of many looks by luck.
        allowed = MOST_UNCERTAINTY**2 / (1 if self._most_for_settling is None else 2)
        parts = uncertainties(levels.problem, moments, self.error)
        unsure = levels.problem.should_vary(parts.sum(axis=0) > allowed)
        factors = np.where((parts[:, unsure] > allowed / len(terms)).any(axis=1), 2, 1)
        hidden = unseen(levels.problem, moments, self.error)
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

    def _is_out_of_reach(self, action: Action, most_cost: float) -> bool:
        """Return whether to give up rather than take the action."""
        levels, work = self.levels, self.levels.work
        if levels.problem.steps(action.last) > MOST_STEPS:
            return True
        if work.cost > SECOND and self.keeps_losing_paths():
            return True
        cost = levels.work_for(action.paths)[0]
        if work.cost > SECOND and self.evidence and most_cost < math.inf:
            cost = max(cost, forecast(self.evidence, self.first, self.last, hopeful=True).cost)
        return work.cost + cost > most_cost

    def run(self) -> None:
        """Take actions until the error is met, or warn of why it cannot be."""
        levels, work = self.levels, self.levels.work
        most_cost = math.inf
        if work.budget == math.inf:
            forecast_cost = self.plan.cost if self.plan.cost < math.inf else 0
            most_cost = work.cost + ALLOWANCE * max(forecast_cost, SECOND)
        while True:
            action = self.next_action()
            if action.move == Move.STOP:
                action = action._replace(paths=self._settling_paths())
                if not action.paths:
                    self.take(action)
                    return
            elif self._is_out_of_reach(action, most_cost):
                break
            path_steps = levels.work_for(action.paths)[1]
            work.expected = max(work.expected, work.path_steps + path_steps)
            if action.move == Move.ADD_LEVEL and work.path_steps + path_steps > work.budget:
                # A level with hardly any paths would only add noise, so the rest goes to the others.
                self.first = max(self.first, lowest_kept(levels))
                self.last = max(min(self.last, levels.top), self.first)
                levels.extend({k: GROWTH * max(levels.paths(k), PACK) for k in self.terms})
                self.gather()
                break
            if not self.take(action):
                break
        self.warnings.append(self._why_unfinished(self.evidence))

    def _why_unfinished(self, evidence: Evidence | None) -> str:
        problem, work = self.levels.problem, self.levels.work
        if not evidence:
            return over_budget(work.path_steps, work.path_steps)
        last = min(max(self.last, evidence.lowest + 2), evidence.top)
        bias = evidence.bias(last)
        stalled = (bias.rate < STALLED_RATE) & (bias.least > MOST_BIAS)
        needed = self.levels.work_for(forecast(evidence, self.first, last, hopeful=True).paths)[1]
        if stalled.any() or problem.steps(last + 1) > MOST_STEPS:
            return too_slow(problem, last, stalled, bias.rate)
        return over_budget(work.path_steps, work.path_steps + needed)

"""Carrying out the controller's actions, within the limits on a run's work."""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from .._base.findings import Finding
from .._base.types import Floats
from .._loops.grid import MOST_STEPS
from . import signs
from .controller import MOST_BIAS, STALLED_RATE, Action, Move, add_levels, forecast, next_action
from .evidence import FITTED, WINDOW, gather
from .levels import Levels
from .problem import SECOND, Accuracy, Paths, Term, terms_of
from .variances import GROWTH, MISSED

ALLOWANCE = 100  # times its forecast, or seconds, at which a run with no budget has clearly failed


class RunPlan(NamedTuple):
    """The pilot run's choices, as plain numbers that can be kept and used again."""

    scheme: str
    accuracy: Accuracy
    first: int
    last: int
    resolved: int  # the first level whose steps resolve the equation
    checked: bool  # whether the run can afford to reach that level
    cost: float = 0.0  # as forecast


class Multilevel:
    """A run from a plan. Its estimate is the sum over `usable_terms`."""

    def __init__(self, levels: Levels, error: Floats, plan: RunPlan) -> None:
        self.levels, self.problem, self.work = levels, levels.problem, levels.work
        self.error, self.plan = error, plan
        self.first, self.last = plan.first, plan.last
        self._resolved = plan.resolved if plan.checked else 0
        self._most_for_settling = 0.0
        self._gathered_after = -1
        self.gather()

    def gather(self) -> None:
        """Bring the evidence up to date, if paths have been added."""
        if self._gathered_after != self.levels.batches_added:
            self.evidence = gather(self.levels, self.error, self._resolved)
            self._gathered_after = self.levels.batches_added

    def usable_terms(self) -> list[Term]:
        """Return the terms that have paths. Until the first has any, the next stands in for it."""
        first = max(self.first, (self.evidence or self.levels).lowest)
        terms = terms_of(first, max(self.last, first + 1))
        return [*takewhile(self.levels.paths, terms[not self.levels.paths(terms[0]) :])]

    def next_action(self) -> Action:
        first, top = max(self.first, self.levels.lowest), self.levels.top
        if not self.evidence:
            return add_levels(first, max(top + 1, first + 2), top)
        action = next_action(self.evidence, self.first, self.last)
        idle = action.move == Move.ADD_PATHS and not self.levels.work_for(action.paths)[0]
        return add_levels(action.first, action.last + 1, top) if idle else action  # never spin

    def take(self, action: Action) -> bool:
        """Carry out an action. Return False if the budget cut it short."""
        self.first, self.last = action.first, action.last
        if not action.paths:
            return True
        whole = self.levels.extend(action.paths)
        self.gather()
        return whole

    def forecast(self, hopeful: bool, last: int = 0) -> tuple[float, Paths]:
        """Forecast the rest of the run, as if it already reached ``last``."""
        if not self.evidence:
            return math.inf, {}
        return forecast(self.evidence, self.first, max(self.last, last), hopeful)

    def stream_bias(self) -> Floats:
        """Bound the bias that the fast stream's normals can cause, in units of the error.

        Scaling n normals by 1 + e moves any function's mean by at most e sqrt(2 n) deviations, by
        the Cauchy-Schwarz inequality. That holds for each term, from whichever level they start.
        """
        if not ((evidence := self.evidence) and evidence.scheme.noise_error):
            return np.zeros(self.problem.size)
        top = evidence.top
        steps = np.array([*map(self.levels.expected_steps, range(top + 1))])[:, None]
        bounds = [
            np.sqrt(2 * steps[first:] * evidence.summands(first, top).variance).sum(axis=0)
            for first in range(evidence.lowest, top)
        ]
        return evidence.scheme.noise_error * np.min(bounds, axis=0)

    def loses_paths_steadily(self) -> bool:
        """Return whether well-resolved steps have stopped lowering the share of lost paths."""
        shares = [share for _, share in sorted(self.levels.lost.items())]
        if len(shares) < WINDOW or self.levels.top <= self._resolved + FITTED:
            return False
        kept = sum(map(self.levels.paths, terms_of(self.levels.lowest, self.levels.top)))
        return shares[-1] > shares[-WINDOW] / 2 and shares[-1] * kept < MISSED

    def has_stalled(self) -> bool:
        """Return whether a large bias has hardly fallen over many levels."""
        if not self.evidence or not self._resolved + 2 * WINDOW - 2 <= self.last <= self.levels.top:
            return False
        _, least, rate = self.evidence.bias(max(self.last, self.evidence.lowest + 2))
        return bool(((rate < STALLED_RATE**2) & (least > MOST_BIAS)).any())

    def _settling_paths(self) -> Paths:
        """Return more paths for unsure variances, within a second or thrice the work so far."""
        levels, problem, work = self.levels, self.problem, self.work
        summands = levels.summands(terms := self.usable_terms())
        # Once in doubt, be stricter: a heavy tail would pass one of many looks by luck.
        allowed = signs.MOST_UNCERTAINTY**2 / (2 if self._most_for_settling else 1)
        parts = signs.uncertainties(problem, summands, self.error)
        unsure = problem.should_vary(parts.sum(axis=0) > allowed)
        factors = np.where((parts[:, unsure] > allowed / len(terms)).any(axis=1), 2, 1)
        if (signs.unseen(problem, summands, self.error) & np.isinf(problem.ranges)).any():
            factors[:] = GROWTH
        paths = {term: levels.paths(term) * int(k) for term, k in zip(terms, factors, strict=True)}
        cost, path_steps = levels.work_for(paths)
        if cost and not self._most_for_settling:
            self._most_for_settling = work.cost + max(3 * work.cost, SECOND)
        fits = work.path_steps + path_steps <= work.budget
        return paths if cost and fits and work.cost + cost <= self._most_for_settling else {}

    def _is_hopeless(self, action: Action, most_cost: float) -> bool:
        """Return whether to give up rather than take the action. A second's work is always done."""
        levels, work = self.levels, self.work
        if work.cost < SECOND or self.loses_paths_steadily():
            return work.cost >= SECOND
        cost = levels.work_for(action.paths)[0]
        if self.evidence and most_cost < math.inf:
            cost = max(cost, self.forecast(hopeful=True)[0])
        return work.cost + cost > most_cost

    def run(self) -> Finding | None:
        """Take actions until the error is met. Return why, if it could not be."""
        levels, work = self.levels, self.work
        allowed = ALLOWANCE * max(self.plan.cost, self.problem.second)
        most_cost = work.cost + allowed if work.budget == math.inf else math.inf
        while True:
            if (action := self.next_action()).move == Move.STOP:
                self.first, self.last = action.first, action.last
                if not (action := action._replace(paths=self._settling_paths())).paths:
                    return None
            elif levels.problem.steps(action.last) > MOST_STEPS or self.has_stalled():
                return self._why_unfinished()
            work.expected = work.path_steps + levels.path_steps_for(action.paths)
            if self._is_hopeless(action, most_cost) or not self.take(action):
                return self._why_unfinished()

    def _why_unfinished(self) -> Finding:
        problem, work, evidence = self.problem, self.work, self.evidence
        if evidence:
            bias = evidence.bias(last := min(max(self.last, evidence.lowest + 2), evidence.top))
            stalled = (bias.rate < STALLED_RATE) & (bias.least > MOST_BIAS)
            if stalled.any() or self.has_stalled() or problem.steps(last + 1) > MOST_STEPS:
                return signs.slow(problem, last, bias.size == bias.size.max(), bias.rate)
            summands = self.levels.summands(self.usable_terms())
            tails = signs.heavy_tails(problem, summands, self.error)
            if work.budget == math.inf and (heavy := (tails > 0) & ~problem.bounded).any():
                return signs.unsettled(problem, heavy)
        more = self.levels.path_steps_for(self.forecast(hopeful=True)[1])
        return signs.unfinished(work.path_steps, work.path_steps + more, work.budget < math.inf)

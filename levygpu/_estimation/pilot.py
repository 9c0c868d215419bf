"""The pilot run: the start of a run with each likely scheme, to choose one and forecast its cost."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_PATHS, MOST_STEPS
from .allocation import PACK
from .controller import CLEARLY_CHEAPER, LAUNCH, Action, Move, forecast
from .evidence import FITTED, Evidence, lowest_kept
from .levels import Levels, Paths, Work
from .multilevel import ALLOWANCE, Multilevel, Plan
from .problem import SECOND, Term, terms_of
from .variances import GROWTH
from .warnings import STALLED_RATE, out_of_reach

_DAY = 86400 * SECOND  # a longer run is more likely a slip than a wish
_SHARE = 0.02  # of the forecast, for one scheme, so that trying them all adds under a tenth
_WORTH_COMPILING = 0.02 * SECOND  # a run's cost, to try one rival; ten times that, to try more
_SHORT_STEPS = 32  # on the coarsest level, from which an implicit step may repay its cost
_PROBED_STEPS = 256  # the chosen scheme is tried this finely, in case coarser grids miss a forcing
# Areas at a distance d from their law move a quantity by at most about d times its deviation.
_AREAS_SHARE = 0.01  # of the error, for that effect; the deviation counts as 100 errors at least


class Pilot:
    """The choice of a plan. The paths that it runs stay in the work, for the run to go on from."""

    def __init__(self, work: Work, error: Floats) -> None:
        self._work, self._problem, self._error = work, work.problem, error
        self._tol = _AREAS_SHARE**2

    def _level_with(self, steps: int) -> int:
        return max(math.ceil(math.log2(steps / self._problem.steps(0))), 0)

    def _first_paths(self, levels: Levels, top: int, cost: float = LAUNCH) -> Paths:
        """Return paths for the corrections up to ``top``, each at about that cost."""
        share = min(cost, self._work.budget / (top + 1)) * self._problem.ranges.any()
        terms = terms_of(0, top)[1:]
        counts = (int(share / levels.cost(term)) for term in terms)
        return {k: max(1 << n.bit_length() >> 1, PACK) for k, n in zip(terms, counts, strict=True)}

    def _affords(self, levels: Levels, paths: Paths, most_cost: float = math.inf) -> bool:
        """Return whether the paths cost no more than that, and leave half of the budget."""
        cost, path_steps = levels.work_for(paths)
        finest = self._problem.steps(max((term.level for term in paths), default=0))
        spent = self._work.path_steps + path_steps
        return cost <= most_cost and spent <= self._work.budget / 2 and finest <= MOST_STEPS

    def _resolving_level(self, levels: Levels) -> int:
        """Return the first level that resolves the rates that paths meet, as found on that level.

        Steps that are too long throw paths far out, where rates are higher. So the search comes
        from below, for as long as it is cheap.
        """
        level, least, needed = max(self._level_with(2 * _SHORT_STEPS), 1), 0, None
        while True:
            batch = levels.batch(Term(level), range(PACK // 2))
            if not self._affords(levels, {batch.term: PACK}):
                batch = batch._replace(paths=range(0))
            self._work.count([batch])
            needed, before = self._problem.resolving_level(batch), needed
            if needed <= level or needed == before or PACK * batch.cost > _WORTH_COMPILING:
                return max(needed, least)
            level, least = min(needed, level + 2), level + 1

    def _started(self, scheme: str, most_cost: float) -> Multilevel:
        """Start a run, and go on until it only lacks paths, or has cost that much."""
        work, levels = self._work, self._work.levels(scheme, self._tol)
        most_cost += work.cost
        paths = self._first_paths(levels, max(self._level_with(_SHORT_STEPS // 2), FITTED))
        if self._affords(levels, paths):
            levels.extend(paths)
        resolved = self._resolving_level(levels)
        # With a stop, only fine levels show how soon paths end, and so what a path costs.
        while self._problem.stops and levels.top <= resolved:
            if not self._affords(levels, paths := {Term(levels.top + 1): PACK}, _WORTH_COMPILING):
                break
            levels.extend(paths)
        check = dict.fromkeys(terms_of(0, resolved + 1)[1:], PACK)
        allowed = ALLOWANCE * SECOND / 2 if work.budget == math.inf else math.inf
        last = max(self._level_with(2**FITTED), 2)
        checked = not resolved or self._affords(levels, check, allowed)
        run = Multilevel(levels, self._error, Plan(scheme, self._tol, 0, last, resolved, checked))
        while (action := run.next_action()).move != Move.STOP:
            if action.move == Move.ADD_PATHS and run.evidence and not run.evidence.unknown.any():
                break
            if action.paths and not self._affords(levels, action.paths, most_cost - work.cost):
                break
            run.take(action)
        if run.evidence:
            deviation = math.sqrt(run.evidence.values.variance[-2].max())
            self._tol = _AREAS_SHARE / max(deviation, _AREAS_SHARE / self._tol)
            if levels.scheme.distance > self._tol:  # its areas must be more accurate
                return self._started(scheme, most_cost - work.cost)
        _forecast(run)
        return run

    def _contenders(self, runs: list[Multilevel]) -> list[Multilevel]:
        """Return the runs that may be the cheapest, the likeliest first.

        They get more paths for as long as a surer forecast costs only a small share of the run.
        """
        cost = LAUNCH
        while True:
            best = reduce(_better, runs)
            near = [k for k in runs if k.plan.cost < GROWTH * best.plan.cost and k is not best]
            runs, cost = [best, *near], GROWTH * cost
            most_cost = min(_SHARE * best.plan.cost, SECOND)
            if not best.evidence or cost * FITTED > most_cost:
                return runs
            for run in runs:
                paths = self._first_paths(run.levels, run.levels.top, cost)
                paths = {k: n for k, n in paths.items() if k.level > lowest_kept(run.levels)}
                if self._affords(run.levels, paths, 2 * most_cost):
                    run.take(Action(Move.ADD_PATHS, run.first, run.last, paths))
                    _forecast(run)

    def _final_plan(self, run: Multilevel) -> Plan:
        """Return the chosen run's plan, or refuse it if its forecast is too long."""
        if not run.evidence or run.loses_paths_steadily():
            return run.plan._replace(cost=0)
        ahead = forecast(run.evidence, run.first, run.evidence.top)
        steps, paths = self._problem.steps(ahead.last), max(ahead.paths.values())
        too_long = ahead.cost > _DAY or paths > MOST_PATHS or steps > MOST_STEPS
        if too_long and self._work.budget == math.inf:
            stalled = (run.evidence.bias(run.evidence.top).rate < STALLED_RATE).any()
            work = (ahead.cost / _DAY, run.levels.work_for(ahead.paths)[1], paths, steps)
            raise out_of_reach(self._error, *work, stalled, run.evidence.unknown.any())
        return run.plan._replace(
            cost=forecast(run.evidence, run.first, run.last, hopeful=True).cost
        )

    def plan(self, scheme: str) -> Plan:
        """Return the cheapest plan found, or refuse an error that is out of reach."""

        def needs_short_steps() -> bool:
            return not runs[0].evidence or self._problem.steps(runs[0].first) >= _SHORT_STEPS

        schemes = self._problem.schemes(needs_short_steps) if scheme == "auto" else iter([scheme])
        runs, worthwhile = [self._started(next(schemes), SECOND)], _WORTH_COMPILING
        while runs[0].plan.cost > worthwhile and (rival := next(schemes, None)):
            worthwhile, most_cost = 10 * _WORTH_COMPILING, min(runs[0].plan.cost / 2, SECOND)
            levels = self._work.levels(rival, self._tol)
            if self._affords(levels, self._first_paths(levels, FITTED), most_cost):
                runs = self._contenders([*runs, self._started(rival, most_cost)])
        best = runs[0]
        probes = dict.fromkeys(terms_of(0, self._level_with(_PROBED_STEPS))[1:], PACK)
        if self._affords(best.levels, probes):
            best.take(Action(Move.ADD_PATHS, best.first, best.last, probes))
        return self._final_plan(best)


def _forecast(run: Multilevel) -> None:
    """Bring a run's plan up to date, with the bias judged from the level that says the most."""
    cost = math.inf
    if evidence := run.evidence:
        cost = min(forecast(evidence, run.first, k).cost for k in {run.last, evidence.top})
    run.plan = run.plan._replace(first=run.first, last=run.last, cost=cost)


def _better(best: Multilevel, rival: Multilevel) -> Multilevel:
    """Return the rival if it is clearly the better run."""
    if not (rival.evidence and _is_safe(rival.evidence)):
        return best
    if not best.evidence or rival.plan.checked != best.plan.checked:
        return rival if rival.plan.checked or not best.evidence else best
    # A scheme must not seem cheap for having missed what makes the quantity vary.
    expected = np.minimum(best.evidence.values.outlier[-1] / GROWTH, GROWTH)
    has_seen = all(rival.evidence.values.outlier[-1] >= expected)
    return rival if has_seen and rival.plan.cost < CLEARLY_CHEAPER * best.plan.cost else best


def _is_safe(evidence: Evidence) -> bool:
    """Return whether paths keep away from where the scheme's terms are unbounded.

    There they would make outliers that a pilot run can miss. They keep away if the variances fall
    by 3 of their full 4 on each of the last two levels.
    """
    scheme, variances = evidence.scheme, evidence.corrections.variance[-FITTED:]
    fall = 3 ** (scheme.strong_order * (len(variances) - 1))
    return scheme.smooth or not scheme.needs_smoothness or all(variances[-1] <= variances[0] / fall)

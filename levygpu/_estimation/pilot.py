"""The pilot run: the start of a run with each likely scheme, to choose one and forecast it."""

import math
from functools import reduce

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_PATHS, MOST_STEPS
from .allocation import PACK
from .controller import LAUNCH, STALLED_RATE, Move
from .evidence import FITTED
from .levels import Levels, Work
from .multilevel import ALLOWANCE, Multilevel, RunPlan
from .problem import (
    AREAS_SHARE,
    LOOSEST,
    SECOND,
    SHORT_STEPS,
    TOLD_APART,
    Accuracy,
    Paths,
    Term,
    terms_of,
)
from .signs import out_of_reach
from .variances import GROWTH

_DAY = 86400  # seconds. A longer run is more likely a slip than a wish
_SHARE = 0.02  # of the forecast, for one scheme, so that trying them all adds under a tenth
_WORTH_COMPILING = 0.02 * SECOND  # a run's cost, to try one rival; ten times that, to try more
_PROBED_STEPS = 256  # the chosen scheme is tried this finely, in case coarser grids miss a forcing
_STREAM_SHARE = 0.1  # of the error, for a bound on the fast stream's bias that is seldom neared


def _level_with(work: Work, steps: int) -> int:
    return max(math.ceil(math.log2(steps / work.problem.steps(0))), 0)


def _trial_paths(levels: Levels, top: int, cost: float = 0) -> Paths:
    """Return paths for the corrections up to ``top``, each at about that cost, or the fewest."""
    share = min(cost, levels.work.budget / (top + 1)) * levels.problem.ranges.any()
    counts = {k: int(share / levels.cost(k)) for k in terms_of(levels.lowest, top)[1:]}
    return {term: max(1 << count.bit_length() >> 1, PACK) for term, count in counts.items()}


def _affords(levels: Levels, paths: Paths, most_cost: float = math.inf) -> bool:
    """Return whether the paths cost no more than that, and leave half of the budget."""
    cost, path_steps = levels.work_for(paths)
    fits = all(levels.problem.steps(term.level) <= MOST_STEPS for term in paths)
    return (
        fits and cost <= most_cost and path_steps <= levels.work.budget / 2 - levels.work.path_steps
    )


def _try(levels: Levels, paths: Paths, most_cost: float = math.inf) -> None:
    if _affords(levels, paths, most_cost):
        levels.extend(paths)


def _resolving_level(levels: Levels) -> int:
    """Return the first level that resolves the rates that paths meet, as found on that level.

    Long steps throw paths far out, where rates are higher, so the search comes from below.
    """
    level = max(_level_with(levels.work, 2 * SHORT_STEPS), 1)
    least, needed = 0, None
    while True:
        if levels.problem.stops:  # only fine levels show how soon paths end, and what they cost
            _try(levels, _trial_paths(levels, level))
        paths = PACK // 2 if _affords(levels, {Term(level): PACK}) else 0
        levels.work.count([batch := levels.batch(Term(level), range(paths))])
        needed, before = levels.problem.resolving_level(batch), needed
        settled = needed == before and not levels.problem.stops
        if needed <= level or settled or not paths or PACK * batch.cost > _WORTH_COMPILING:
            return max(needed, least)
        level, least = min(needed, level + 2), level + 1


def _start_run(
    work: Work, error: Floats, scheme: str, accuracy: Accuracy, most_cost: float
) -> Multilevel:
    """Start a run, and go on until it can be forecast, or has cost that much."""
    levels, limit = work.levels(scheme, accuracy), work.cost + most_cost
    _try(levels, _trial_paths(levels, max(_level_with(work, SHORT_STEPS // 2), FITTED), LAUNCH))
    resolved = _resolving_level(levels)
    allowed = ALLOWANCE * work.problem.second / 2 if work.budget == math.inf else math.inf
    checked = not resolved or _affords(levels, _trial_paths(levels, resolved + 1), allowed)
    last = max(_level_with(work, 2**FITTED), 2)
    run = Multilevel(levels, error, RunPlan(scheme, accuracy, 0, last, resolved, checked))
    while (action := run.next_action()).move != Move.STOP and not run.has_stalled():
        left, seen = limit - work.cost, run.evidence
        if seen and seen.top > max(seen.resolved, seen.lowest + 2) and not seen.unknown.any():
            left = GROWTH * LAUNCH if action.move == Move.ADD_LEVEL else 0  # enough to forecast
        if action.paths and not _affords(levels, action.paths, left):
            break
        run.take(action)
    if evidence := run.evidence:
        deviation = math.sqrt(evidence.rows.variance[evidence.top - evidence.lowest - 1].max())
        # Areas at a distance d from their law move a quantity by at most about d deviations.
        if levels.scheme.distance * deviation > AREAS_SHARE:
            closer = accuracy._replace(tol=AREAS_SHARE / deviation)
            return _start_run(work, error, scheme, closer, most_cost)
    return _update_plan(run)


def _update_plan(run: Multilevel) -> Multilevel:
    """Bring a run's plan up to date, with the bias judged from the level that says the most."""
    cost = min(run.forecast(False, last)[0] for last in (0, run.levels.top))
    run.plan = run.plan._replace(first=run.first, last=run.last, cost=cost)
    return run


def _clearly_better(best: Multilevel, rival: Multilevel) -> Multilevel:
    if not (seen := rival.evidence):
        return best
    # Terms that are unbounded near a root's zero make outliers that a pilot run can miss. Paths
    # keep away from there if the variances fall by 3 of their full 4 on each of two levels.
    before, finest = seen.rows.variance[[-min(FITTED, seen.top - seen.lowest), -1]]
    if seen.scheme.may_go_wild and any(3**2 * finest > before):
        return best
    if not best.evidence or rival.plan.checked != best.plan.checked:
        return rival if rival.plan.checked or not best.evidence else best
    higher = seen.scheme.weak_order - best.evidence.scheme.weak_order
    if higher and any(seen.unknown | best.evidence.unknown):  # no forecast sees an unseen bias
        return rival if higher > 0 else best
    # A scheme must not seem cheap for having missed what makes the quantity vary.
    own, known = (each.rows.outlier[each.top - each.lowest] for each in (seen, best.evidence))
    has_seen = all(own >= np.minimum(known / GROWTH, GROWTH))
    return rival if has_seen and rival.plan.cost < TOLD_APART * best.plan.cost else best


def _contenders(runs: list[Multilevel], cost: float = GROWTH * LAUNCH) -> list[Multilevel]:
    """Return the runs that may be the cheapest, best first. More paths sort them, while cheap."""
    best = reduce(_clearly_better, runs)
    runs = [best, *(k for k in runs if k is not best and k.plan.cost < GROWTH * best.plan.cost)]
    if not best.evidence or cost * FITTED > (most_cost := min(_SHARE * best.plan.cost, SECOND)):
        return runs
    for run in runs:
        _try(run.levels, _trial_paths(run.levels, run.levels.top, cost), 2 * most_cost)
        run.gather()
    return _contenders([*map(_update_plan, runs)], GROWTH * cost)


def choose_plan(work: Work, error: Floats, scheme: str) -> RunPlan:
    """Return the cheapest plan found, or refuse an error that is out of reach.

    The paths that the pilot runs stay in the work, for the estimate to go on from.
    """

    def is_worth_it(for_stiff: bool, compiling: float) -> bool:
        best = runs[0]
        needs_short_steps = not best.evidence or work.problem.steps(best.first) >= SHORT_STEPS
        return compiling < max(best.plan.cost, SECOND) and (needs_short_steps or not for_stiff)

    schemes = work.problem.schemes(is_worth_it) if scheme == "auto" else iter([scheme])
    worthwhile = _WORTH_COMPILING
    runs = [_start_run(work, error, next(schemes), LOOSEST, SECOND)]
    while runs[0].plan.cost > worthwhile and (rival := next(schemes, None)):
        worthwhile = 10 * _WORTH_COMPILING
        most_cost = min(runs[0].plan.cost / 2, SECOND)
        if _affords(levels := work.levels(rival, LOOSEST), _trial_paths(levels, FITTED), most_cost):
            runs = _contenders([*runs, _start_run(work, error, rival, LOOSEST, most_cost)])
    if (best := runs[0]).stream_bias().max() > _STREAM_SHARE:
        exact = best.plan.accuracy._replace(fast=False)
        best = _start_run(work, error, best.plan.scheme, exact, SECOND)
    best = _contenders([best])[0]
    _try(best.levels, _trial_paths(best.levels, _level_with(work, _PROBED_STEPS)))
    best.gather()
    if not (evidence := best.evidence) or best.loses_paths_steadily():
        return best.plan._replace(cost=0)
    cost, paths = best.forecast(True, evidence.top)
    steps, most = work.problem.steps(max(paths).level), max(paths.values())
    days = cost / (_DAY * work.problem.second)
    if work.budget == math.inf and (days > 1 or most > MOST_PATHS or steps > MOST_STEPS):
        slow = any(evidence.bias(evidence.top).rate < STALLED_RATE)
        causes = slow, any(evidence.unknown & ~work.problem.bounded)
        on_gpu, path_steps = work.problem.second > SECOND, best.levels.path_steps_for(paths)
        raise out_of_reach(error, days, on_gpu, path_steps, most, steps, *causes)
    return best.plan._replace(cost=best.forecast(hopeful=True)[0])

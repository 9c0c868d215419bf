"""Keeping a run's choices, to repeat it with no pilot, and testing that they still fit."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Floats
from .._loops.moments import Moments
from .allocation import PACK
from .bias import SURE
from .multilevel import Multilevel
from .problem import CHECKED, Goal, RunRecord

MISFIT = 2  # times the error: what a run may state before its plan no longer fits


def keep(run: Multilevel, found_bias: Floats, goal: Goal) -> RunRecord:
    """Return a run's choices, without the finest levels if they served only to check the bias."""
    terms, evidence, bias = run.usable_terms(), run.evidence, found_bias
    dropped = None
    while evidence and not terms[0].coupled and len(terms) > 1:
        if (last := terms[-2].level) < max(evidence.lowest + 2, evidence.resolved):
            break
        size = evidence.bias(last).size
        noise = evidence.summands(terms[0].level, last).standard_error
        if (size**2 + (noise**2).sum(axis=0) > 1).any():
            break
        dropped, bias = terms.pop(), size * run.error
    paths = {term: run.levels.paths(term) for term in terms}
    mean = np.abs(sum(each.mean for each in run.levels.summands(terms)))
    if dropped and len(terms) == 1:  # a few paths of one correction will show a gross misfit
        paths[dropped] = max(run.levels.paths(dropped) // CHECKED // PACK, 1) * PACK
    finest = run.levels.summands([*paths])[-1]
    relative = 0 if goal.relative is None else goal.relative
    return RunRecord(
        scheme=run.plan.scheme,
        tol=run.plan.accuracy.tol,
        fast=bool(run.levels.scheme.noise_error),
        paths=paths,
        summed=len(terms),
        paths_for_slopes={},
        slope_starts={},
        error=run.error,
        bias=bias,
        finest=abs(finest.mean) + SURE * finest.standard_error,
        unit=np.where(MISFIT * relative * mean > run.error, mean, 0),
    )


@np.errstate(all="ignore")
def carried_over(
    kept: RunRecord, goal: Goal, moments: Sequence[Moments]
) -> tuple[Floats, Floats, Floats]:
    """Return the error to meet, the bias, and by how much this run seems to miss that error."""
    summands, last = moments[: kept.summed], moments[-1]
    mean = np.abs(sum(each.mean for each in summands))
    scale = np.where((kept.unit > 0) & (mean > 0), mean / kept.unit, 1)
    error, bias, finest = kept.error * scale, kept.bias * scale, kept.finest * scale
    if goal.error is not None:
        relative = 0 if goal.relative is None else goal.relative
        error = np.maximum(goal.error, relative * mean)
    # At the usual first order, the bias grows by as much as the last correction does.
    grown = abs(last.mean) - 2 * SURE * last.standard_error - finest
    likely = bias + np.maximum(grown, 0) * (len(moments) > 1)
    stated = np.hypot.reduce([likely, *(each.standard_error for each in summands)], axis=0)
    return error, bias, np.where(stated > MISFIT * error, stated / error, 0)

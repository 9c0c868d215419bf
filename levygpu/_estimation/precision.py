"""Letting a float64 run's levels take their paths in float32, where a trial shows that it is safe.

A term's first paths are run again in float32, on the same noise. Their moments then differ by
rounding alone. docs/fast.md says which problems are tried.
"""

import numpy as np

from .._base.types import Floats
from .._loops.moments import Moments
from .levels import Levels
from .problem import CHECKED, Paths, Reported, Term
from .variances import INFORMED

_MOST_GAP = 0.01  # of the error, between the precisions' means and between their deviations
_FEWEST_TRIED = 1024  # of a term's paths
_LEAST_GAIN = 4  # a term's paths over those to try, below which a trial costs what it saves


@np.errstate(all="ignore")
def _agrees(levels: Levels, term: Term, error: Floats, single: Moments) -> bool:
    """Return whether a term's paths had these moments in float64 too, and are enough to tell."""
    size = levels.problem.size
    for kind in Reported if term.coupled else [Reported.CORRECTION]:
        double, own = levels.moments(term, kind), single[kind * size : (kind + 1) * size]
        gaps = abs(double.mean - own.mean), abs(double.deviation - own.deviation)
        if not np.less_equal(gaps, _MOST_GAP * error).all():
            return False
    # With few outliers among them, those that matter may not be.
    are_enough = levels.moments(term).kurtosis * 2 * INFORMED < levels.paths(term)
    return not levels.problem.should_vary(~are_enough).any()


def try_single_precision(levels: Levels, paths: Paths, error: Floats) -> None:
    """Try the terms that are to have these many paths, and mark those that may run in float32."""
    work = levels.work
    cost, path_steps = levels.work_for(paths)
    if cost < levels.scheme.worth_single or work.path_steps + 2 * path_steps > work.budget:
        return
    counts = {
        term: max(1 << (count // CHECKED).bit_length() >> 1, _FEWEST_TRIED)
        for term, count in paths.items()
        if count >= _LEAST_GAIN * max(levels.paths(term), _FEWEST_TRIED)
    }
    levels.extend(counts)
    again = [levels.batch(term, range(levels.paths(term)))._replace(single=True) for term in counts]
    for term, single in zip(counts, work.run(again), strict=True):
        if _agrees(levels, term, error, single):
            levels.in_single |= {term, term._replace(coupled=False)}

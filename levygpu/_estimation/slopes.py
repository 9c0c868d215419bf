"""The errors of a multilevel estimate's gradient.

The slope of a kinked quantity jumps, so its corrections are rare and large. The levels that suit
the quantity would meet few of them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Floats
from .decay import fit_decay
from .doubts import doubts_about_slope
from .ladder import Ladder
from .level_step import KINDS
from .moments import Moments
from .multilevel import round_counts
from .problem import Rung
from .survey import Survey, rungs_of

_EXTRA_COST = 0.2  # of the estimate's own
_ROUNDING = 1e-20  # a variance this far below another is that of a constant
_SLOWEST_FALL = 2  # of the variance from level to level, where a level has met too few to tell


def slope_variances(terms: Sequence[Moments]) -> Floats:
    """For each level and quantity."""
    variances = np.array([term.variance for term in terms])
    for k, term in enumerate(terms[2:], 2):
        in_doubt = (term.variance == 0) | (term.kurtosis > term.count / 10)
        variances[k] = np.fmax(variances[k], variances[k - 1] / _SLOWEST_FALL * in_doubt)
    return variances


def slope_terms(ladder: Ladder, rungs: Sequence[Rung], direction: int) -> list[Moments]:
    """For the last of the rungs: the slope on one level, and the corrections above it.

    It starts where its error is least and leaves no doubt, if anywhere. Long steps can give a slope
    outliers, as by landing near a root's zero, that the quantity itself does not feel.
    """
    corrections = [ladder.moments(rung, direction=direction) for rung in rungs]
    choices = (
        [ladder.moments(rung, KINDS[1], direction), *corrections[first + 1 :]]
        for first, rung in enumerate(rungs)
    )

    def variance(terms: list[Moments]) -> float:
        return float((slope_variances(terms).T @ [1 / term.count for term in terms]).sum())

    sound = [terms for terms in choices if not doubts_about_slope(ladder.problem, terms, "any")]
    return min(sound, key=variance, default=corrections)


def add_paths_for_slopes(ladder: Ladder, rungs: Sequence[Rung]) -> None:
    """Where they do the most good, at a fixed share of the cost so far."""
    each = (slope_terms(ladder, rungs, k) for k in range(len(ladder.problem.directions)))
    variances = np.hstack(
        [np.pad(slope_variances(terms), ((len(rungs) - len(terms), 0), (0, 0))) for terms in each]
    )
    have, costs = (np.array([*map(of, rungs)]) for of in (ladder.paths, ladder.cost))
    totals = (variances / have[:, None]).sum(axis=0)
    totals[~np.isfinite(totals)] = 0
    if not (usable := totals > _ROUNDING * totals.max()).any():
        return
    shape = np.sqrt((variances[:, usable] / totals[usable]).max(axis=1) / costs)
    scales = (have @ costs) / (shape @ costs) * 2 ** np.linspace(-6, 1, 57)
    trials = np.maximum(scales[:, None] * shape, have)
    affordable = trials[trials @ costs <= (1 + _EXTRA_COST) * (have @ costs)]
    paths = np.where(affordable[-1] > have, round_counts(affordable[-1]), have)
    ladder.extend(dict(zip(rungs, map(int, paths), strict=True)))


def slope_bias(survey: Survey, last: int, direction: int) -> Floats:
    rungs = rungs_of(survey.sound_from(last) - 1, last)[1:]
    terms = [survey.ladder.moments(rung, direction=direction) for rung in rungs]
    variances = slope_variances([terms[0], *terms])[1:]
    errors = [
        np.sqrt(variance / term.count) for variance, term in zip(variances, terms, strict=True)
    ]
    with np.errstate(all="ignore"):
        return fit_decay([term.mean for term in terms], errors, survey.order).bias

"""The errors of a multilevel estimate's gradient.

The slope of a kinked quantity jumps, so its corrections are rare and large. The levels that suit
the quantity would meet few of them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Floats
from .._loops.moments import Moments
from .allocation import round_counts
from .convergence import Convergence
from .levels import Levels
from .problem import Kind, Term, terms_of
from .rates import INFORMED, Correction, Fit, fit_rate
from .warnings import sampling_warnings, varies

_EXTRA_COST = 0.2  # of the estimate's own, so that a gradient stays cheap
_SLOWEST_FALL = 2  # of the variance from level to level, where a level has met too few to tell


def slope_variances(moments: Sequence[Moments]) -> Floats:
    """For each level and quantity, over the gain of any Sobol points."""
    variances = np.array([each.variance for each in moments])
    for k, each in enumerate(moments[1:], 1):
        unsure = (each.variance == 0) | (each.kurtosis > each.count / INFORMED)
        if k == 1:  # the slope itself is a guide only if it is rare too, as on a narrow ramp
            unsure &= moments[0].kurtosis > each.count / INFORMED
        variances[k] = np.fmax(variances[k], variances[k - 1] / _SLOWEST_FALL * unsure)
    return variances / [each.gain for each in moments]


def slope_moments(levels: Levels, terms: Sequence[Term], direction: int) -> list[Moments]:
    """For the last of the terms: the slope on one level, and the corrections above it.

    It starts where its error is least and draws no warning, if anywhere. Long steps can give a
    slope outliers, as by landing near a root's zero, that the quantity itself does not feel.
    """
    corrections = [levels.moments(term, direction=direction) for term in terms]
    choices = (
        [levels.moments(term, Kind.FINE, direction), *corrections[first + 1 :]]
        for first, term in enumerate(terms)
    )

    def variance(moments: list[Moments]) -> float:
        return float((slope_variances(moments).T @ [1 / each.count for each in moments]).sum())

    sound = [
        each for each in choices if not sampling_warnings(levels.problem, each, None, direction)
    ]
    return min(sound, key=variance, default=corrections)


def add_paths_for_slopes(levels: Levels, terms: Sequence[Term]) -> None:
    """Where they do the most good, at a fixed share of the cost so far."""
    each = [slope_moments(levels, terms, k) for k in range(len(levels.problem.gradient))]
    variances = np.hstack(
        [np.pad(slope_variances(some), ((len(terms) - len(some), 0), (0, 0))) for some in each]
    )
    have, costs = (np.array([*map(of, terms)]) for of in (levels.paths, levels.cost))
    totals = (variances / have[:, None]).sum(axis=0)
    usable = np.hstack([varies(levels.problem, some) for some in each])
    if not (usable := usable & np.isfinite(totals) & (totals > 0)).any():
        return
    shape = np.sqrt((variances[:, usable] / totals[usable]).max(axis=1) / costs)
    scales = (have @ costs) / (shape @ costs) * 2 ** np.linspace(-6, 1, 57)
    trials = np.maximum(scales[:, None] * shape, have)
    affordable = trials[trials @ costs <= (1 + _EXTRA_COST) * (have @ costs)]
    paths = np.where(
        affordable[-1] > have, round_counts(affordable[-1], levels.problem.sobol), have
    )
    levels.extend(dict(zip(terms, map(int, paths), strict=True)))


def slope_fit(convergence: Convergence, last: int, direction: int) -> Fit:
    levels, terms = convergence.levels, terms_of(convergence.sound_from(last) - 1, last)[1:]
    moments = [levels.moments(term, direction=direction) for term in terms]
    corrections = [Correction(m.mean, m.variance, m.kurtosis, m.count, m.gain) for m in moments]
    return fit_rate(corrections, levels.scheme.weak_order)

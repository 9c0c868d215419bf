"""The errors of a multilevel estimate's gradient.

The slope of a kinked quantity jumps, so its corrections are rare and large. The levels that suit
the quantity would meet few of them.
"""

from collections.abc import Sequence

import numpy as np

from .._base.types import Floats
from .._loops.moments import Moments
from .allocation import round_counts
from .bias import Bias, bound_bias
from .evidence import FITTED, WINDOW
from .levels import Levels
from .problem import Term
from .signs import sampling_findings, varies
from .variances import GROWTH, Samples, model_corrections, model_values

_EXTRA_COST = 0.2  # of the estimate's own, so that a gradient stays cheap


def _unit(summands: Sequence[Moments]) -> Floats:
    """Return each slope's size, in whose units its variances neither overflow nor vanish."""
    return np.ldexp(1.0, np.frexp(np.hypot(summands[0].mean, summands[0].deviation))[1] - 1)


def _model(summands: Sequence[Moments]) -> Samples:
    """Apply the model of the variances to a slope on one level, and to the corrections above."""
    seen = Samples.of(summands, _unit(summands))
    values, corrections = seen.select([0]), seen.select(slice(1, None))
    values = model_values(values, values, np.zeros(1), unit=1)
    return values.followed_by(model_corrections(corrections, values, True, values.standard_error))


def slope_errors(summands: Sequence[Moments]) -> Floats:
    return _model(summands).standard_error * _unit(summands)


def slope_start(levels: Levels, terms: Sequence[Term], direction: int) -> int:
    """Return the number of the term whose values, with the corrections above, give a slope.

    The slope starts where its error is least and draws no warning, if anywhere. Long steps can give
    it outliers, as by landing near a root's zero, that the quantity itself does not feel.
    """
    choices = [levels.summands(terms[first:], direction) for first in range(len(terms))]

    def is_sound(summands: list[Moments]) -> bool:
        findings = sampling_findings(levels.problem, summands, None, direction)
        return not any(each.spoils for each in findings)

    sound = filter(is_sound, choices)
    best = min(sound, key=lambda each: np.hypot.reduce(slope_errors(each).flat), default=choices[0])
    return len(terms) - len(best)


def slope_bias(levels: Levels, terms: Sequence[Term], direction: int) -> Bias:
    """Bound the bias of a slope, from the last of the run's corrections."""
    summands = levels.summands(terms, direction)
    rows = _model(summands).select(slice(max(len(terms) - WINDOW, 1), None))
    # A kink's slope jumps, which slows the fall of its variances and not that of its means.
    *sizes, rate = bound_bias(rows, len(rows.mean), levels.scheme._replace(smooth=True))
    # No levels are added until this bias is small, so a stall must show in the last few alone.
    falls = -np.diff(np.log2(abs(rows.mean[-FITTED:]) + np.finfo(float).tiny), axis=0)
    size, least = sizes * _unit(summands)
    return Bias(size, least, np.minimum(rate, falls.max(axis=0)))


def extend_for_slopes(levels: Levels, terms: list[Term]) -> list[Term]:
    """Return the slopes' terms, with one more level if a bias dwarfs its standard error."""
    finer = Term(terms[-1].level + 1)
    for direction in range(len(levels.problem.gradient)):
        errors = slope_errors(levels.summands(terms, direction))
        if any(slope_bias(levels, terms, direction).size > GROWTH * np.hypot.reduce(errors)):
            levels.extend({finer: levels.paths(terms[-1]) // 2})
            return [*terms, finer] if levels.paths(finer) and finer not in levels.lost else terms
    return terms


def add_paths_for_slopes(levels: Levels, terms: Sequence[Term]) -> None:
    """Add paths where they lower the slopes' errors most, at a fixed share of the cost so far."""
    have, costs = (np.array([*map(of, terms)]) for of in (levels.paths, levels.cost))
    columns = []
    for direction in range(len(levels.problem.gradient)):
        summands = levels.summands(terms[slope_start(levels, terms, direction) :], direction)
        parts = _model(summands).standard_error ** 2
        parts = parts[:, varies(levels.problem, summands) & parts.any(axis=0)]
        columns += [*np.pad(parts / parts.sum(axis=0), ((len(terms) - len(summands), 0), (0, 0))).T]
    if not columns:
        return
    shape = np.sqrt(np.max(columns, axis=0) * have / costs)
    scales = (have @ costs) / (shape @ costs) * np.geomspace(1 / 64, 2)
    trials = np.maximum(scales[:, None] * shape, have)
    best = trials[trials @ costs <= (1 + _EXTRA_COST) * (have @ costs)][-1]
    paths = np.where(best > have, round_counts(best, levels.problem.sobol), have)
    levels.extend(dict(zip(terms, map(int, paths), strict=True)))

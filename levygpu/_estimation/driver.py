"""From a problem and a goal to an `Estimate`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from .._base.types import Array, Floats
from .._base.warn import EstimateWarning, warn
from .convergence import STALLED_RATE, Convergence
from .gradients import add_paths_for_slopes, slope_fit, slope_moments, slope_variances
from .levels import Levels, Work
from .multilevel import Multilevel, refuse_if_too_long
from .pilot import Pilot
from .problem import Goal, Kind, Problem, Term
from .result import Estimate, Level
from .warnings import (
    rounding_of,
    rounding_warnings,
    sampling_warnings,
    too_slow,
    warn_of_lost_paths,
)

_INTERRUPTED = "the run was interrupted. The standard error and the bias say how far it got"


def _given(problem: Problem, values: Floats) -> Array:
    if problem.times is None:
        return np.array(values) if problem.listed else float(values[0])
    return np.array(values).reshape(problem.shape if problem.listed else -1)


def _estimate_of(
    levels: Levels, terms: list[Term], bias: Floats | None, warnings: list[str], direction: int = -1
) -> Estimate:
    given, rows, is_slope = partial(_given, levels.problem), [], direction >= 0
    moments = slope_moments(levels, terms, direction) if is_slope else levels.summands(terms)
    for term, each in zip(terms[-len(moments) :], moments, strict=True):
        value = levels.moments(term, Kind.FINE, direction)
        columns = (each.mean, each.variance, each.kurtosis, value.mean, value.variance)
        steps = levels.problem.steps(term.level)
        rows.append(Level(steps, each.count, levels.cost(term), *map(given, columns)))
    variances = (
        slope_variances(moments) if is_slope else np.array([m.variance / m.gain for m in moments])
    )
    return Estimate(
        sum(row.mean for row in rows),
        given(np.sqrt(variances.T @ [1 / each.count for each in moments])),
        None if bias is None else given(bias),
        levels.scheme.name,
        tuple(rows),
        warnings=tuple(warnings),
        sampling="sobol" if levels.problem.sobol else "random",
        t=None if levels.problem.times is None else levels.problem.times.copy(),
    )


def _slope(levels: Levels, terms: list[Term], convergence: Convergence | None, k: int) -> Estimate:
    """With the warnings that are its own."""
    problem, moments = levels.problem, slope_moments(levels, terms, k)
    warnings = sampling_warnings(problem, moments, None, k)
    if convergence is None:
        return _estimate_of(levels, terms, None, warnings, k)
    fit = slope_fit(convergence, terms[-1].level, k)
    found = _estimate_of(levels, terms, fit.bias, [], k)
    # A slope has no target, so its own errors are the unit.
    noise = np.ravel(found.standard_error)
    warnings += rounding_warnings(problem, moments[0], np.hypot(noise, fit.bias), k)
    rounding = rounding_of(problem, moments[0])
    if (stalled := (fit.rate < STALLED_RATE) & (fit.surely > noise + rounding)).any():
        warnings.append(too_slow(problem, terms[-1].level, stalled, fit.rate, k))
    return replace(found, warnings=tuple(warnings))


def _with_gradient(
    found: Estimate, levels: Levels, terms: list[Term], convergence: Convergence | None
) -> Estimate:
    """With its gradient, which shares whatever is in doubt about the run."""
    gradient, warnings = {}, found.warnings
    for k, name in enumerate(levels.problem.gradient):
        slope = _slope(levels, terms, convergence, k)
        warnings += slope.warnings
        gradient[name] = replace(slope, warnings=found.warnings + slope.warnings)
    return replace(found, gradient=gradient, warnings=warnings)


def _finished(
    found: Estimate, levels: Levels, terms: list[Term], convergence: Convergence | None
) -> Estimate:
    found = _with_gradient(found, levels, terms, convergence)
    for text in found.warnings:
        warn(text, EstimateWarning)
    return found


def _so_far(levels: Levels, terms: list[Term], convergence: Convergence | None) -> Estimate | None:
    """Of the terms that have paths. Until the coarsest has any, the next stands in for it."""
    problem = levels.problem
    if convergence and not levels.paths(terms[0]):
        terms = terms[1:]
    terms = [*takewhile(lambda term: levels.paths(term) > 1 and levels.is_sound(term), terms)]
    if not terms or (convergence and terms[-1].level <= convergence.sound_from(terms[-1].level)):
        return None
    moments = levels.summands(terms)
    warnings = [_INTERRUPTED, *problem.warnings(levels.scheme.name, terms[-1])]
    warnings += sampling_warnings(problem, moments)
    bias = convergence.fit(terms[-1].level).bias * convergence.error if convergence else None
    return _with_gradient(_estimate_of(levels, terms, bias, warnings), levels, terms, convergence)


@contextmanager
def _handing_over(so_far: Callable[[], Estimate | None]) -> Iterator[None]:
    """On Ctrl-C, the exception shows the estimate so far and holds it."""
    try:
        yield
    except KeyboardInterrupt:
        interrupt, found = KeyboardInterrupt(), so_far()
        interrupt.estimate = found  # type: ignore[attr-defined]
        if found:
            interrupt.add_note(f"So far, as this exception's `estimate`:\n{found!r}")
        raise interrupt from None


def _lost(levels: Levels, term: Term, multilevel: bool) -> Estimate:
    problem = levels.problem
    text = warn_of_lost_paths(problem, levels.moments(term), term.level, multilevel)
    nan = _given(problem, np.full(problem.size, math.nan))
    found = _estimate_of(levels, [term], None, [text])
    found = replace(found, mean=nan, standard_error=nan, bias=nan if multilevel else None)
    return replace(found, gradient=dict.fromkeys(problem.gradient, found))


def _plain(work: Work, goal: Goal) -> Estimate:
    levels, term = Levels(work, goal.scheme, False, with_gradient=True), Term(0, coupled=False)
    work.expected = goal.paths * work.problem.steps(0)
    with _handing_over(lambda: _so_far(levels, [term], None)):
        levels.extend({term: goal.paths})
    if levels.moments(term).lost:
        return _lost(levels, term, multilevel=False)
    warnings = work.problem.warnings(goal.scheme, term)
    warnings += sampling_warnings(work.problem, [levels.moments(term)])
    return _finished(_estimate_of(levels, [term], None, warnings), levels, [term], None)


def estimate(work: Work, goal: Goal) -> Estimate:
    if goal.error is None:
        return _plain(work, goal)
    with _handing_over(lambda: None):
        problem, forecast = work.problem, Pilot(work, goal.error).run(goal.scheme)
    convergence, levels = forecast.convergence, forecast.convergence.levels
    if forecast.cost == math.inf:
        return _lost(levels, Term(convergence.sound_from(levels.top) - 1), multilevel=True)
    refuse_if_too_long(forecast, goal.budget)
    if problem.gradient:
        with _handing_over(lambda: None):
            convergence = Convergence(levels := levels.with_gradient(), goal.error)
    method = Multilevel(convergence, forecast, goal.budget)
    with _handing_over(lambda: _so_far(levels, method.terms, convergence)):
        method.run()
    if method.lost:
        return _lost(levels, method.lost, multilevel=True)
    terms, last = method.terms, method.terms[-1].level
    moments = levels.summands(terms)
    warnings = problem.warnings(levels.scheme.name, terms[-1]) + method.warnings
    warnings += rounding_warnings(problem, moments[0], goal.error)
    warnings += sampling_warnings(problem, moments, goal.error)
    # Before the gradient's own paths, so that asking for it leaves the mean as it was.
    found = _estimate_of(levels, terms, convergence.fit(last).bias * goal.error, warnings)
    if problem.gradient and not method.warnings:
        with _handing_over(lambda: _so_far(levels, terms, convergence)):
            add_paths_for_slopes(levels, terms)
    return _finished(found, levels, terms, convergence)

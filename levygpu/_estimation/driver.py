"""From a problem and a goal to an `Estimate`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arguments import draw_key
from .._base.types import Array, Floats, Seed
from .._base.warn import warn
from .arguments import Goal
from .batches import Runner
from .doubts import (
    EstimateWarning,
    doubts_about,
    doubts_about_slope,
    rounding_doubts,
    warn_of_lost_paths,
)
from .ladder import Ladder
from .level_step import KINDS, feels_noise, level_step
from .meter import Meter
from .multilevel import Multilevel, refuse_if_too_long
from .pilot import Pilot
from .problem import Problem, Rung
from .result import Estimate, Level
from .slopes import add_paths_for_slopes, slope_bias, slope_terms, slope_variances
from .smoothness import is_smooth
from .survey import Survey


def _noisy(problem: Problem) -> Array:
    """The quantities that should differ from path to path."""
    felt = feels_noise(problem.without_gradient().recipe("euler", coupled=False))
    return np.array(felt) & (not problem.stops_at_once)


def _plain_scheme(problem: Problem) -> str:
    """Taylor's has the least bias if the model is smooth, and is cheap if its areas are."""
    found = is_smooth(problem.equation) and level_step(problem.recipe("taylor", coupled=False))
    return "taylor" if found and (problem.equation.dim <= 2 or not found.step.areas) else "euler"


def _given(problem: Problem, values: Floats) -> Array:
    return np.array(values) if problem.listed else float(values[0])


def _estimate_of(
    ladder: Ladder,
    rungs: Sequence[Rung],
    bias: Floats | None,
    doubts: Sequence[str],
    direction: int = -1,
) -> Estimate:
    given, levels = partial(_given, ladder.problem), []
    terms = (
        slope_terms(ladder, rungs, direction) if direction >= 0 else [*map(ladder.moments, rungs)]
    )
    for rung, term in zip(rungs[-len(terms) :], terms, strict=True):
        value = ladder.moments(rung, KINDS[1], direction)
        columns = (term.mean, term.variance, term.kurtosis, value.mean, value.variance)
        steps = ladder.problem.steps(rung.level)
        levels.append(Level(steps, term.count, ladder.cost(rung), *map(given, columns)))
    variances = slope_variances(terms) if direction >= 0 else np.array([t.variance for t in terms])
    return Estimate(
        sum(level.mean for level in levels),
        given(np.sqrt(variances.T @ [1 / term.count for term in terms])),
        None if bias is None else given(bias),
        ladder.scheme,
        tuple(levels),
        warnings=tuple(doubts),
    )


def _with_gradient(
    found: Estimate, ladder: Ladder, rungs: Sequence[Rung], bias: Callable[[int], Floats | None]
) -> Estimate:
    problem, gradient, doubts = ladder.problem, {}, found.warnings
    for k, name in enumerate(problem.directions):
        own = doubts_about_slope(problem, slope_terms(ladder, rungs, k), name)
        gradient[name], doubts = _estimate_of(ladder, rungs, bias(k), own, k), (*doubts, *own)
    for doubt in doubts:
        warn(doubt, EstimateWarning)
    return replace(found, gradient=gradient, warnings=doubts)


def _lost(problem: Problem, ladder: Ladder, rung: Rung, multilevel: bool) -> Estimate:
    text = warn_of_lost_paths(ladder.moments(rung), problem.steps(rung.level), multilevel)
    nan = np.full(problem.quantity.size, math.nan) if problem.listed else math.nan
    found = replace(
        _estimate_of(ladder, [rung], None, [text]),
        mean=nan,
        standard_error=nan,
        bias=nan if multilevel else None,
    )
    return replace(found, gradient=dict.fromkeys(problem.directions, found))


def _plain(problem: Problem, goal: Goal, key: int, meter: Meter) -> Estimate:
    scheme = _plain_scheme(problem) if goal.scheme == "auto" else goal.scheme
    ladder, rung = Ladder(problem, scheme, key, meter, multilevel=False), Rung(0, coupled=False)
    meter.expect(goal.paths * problem.steps(0))
    ladder.extend({rung: goal.paths})
    if ladder.moments(rung).lost:
        return _lost(problem, ladder, rung, multilevel=False)
    doubts = doubts_about(problem, [ladder.moments(rung)], _noisy(problem))
    return _with_gradient(
        _estimate_of(ladder, [rung], None, doubts), ladder, [rung], lambda k: None
    )


def _multilevel(problem: Problem, goal: Goal, key: int, meter: Meter) -> Estimate:
    assert goal.error is not None
    noisy = _noisy(problem)
    forecast = Pilot(problem, goal.error, noisy, key, meter).run(goal.scheme)
    survey, ladder = forecast.survey, forecast.survey.ladder
    if forecast.cost == math.inf:
        return _lost(problem, ladder, Rung(survey.sound_from(ladder.top) - 1, True), True)
    refuse_if_too_long(forecast, goal.budget)
    if problem.directions:
        survey = Survey(ladder := ladder.with_gradient(problem), goal.error, noisy)
    method = Multilevel(survey, forecast, goal.budget)
    method.run()
    if method.lost:
        return _lost(problem, ladder, method.lost, multilevel=True)
    rungs, last = method.rungs, method.rungs[-1].level
    terms = [ladder.moments(rung) for rung in rungs]
    doubts = method.doubts + rounding_doubts(problem, terms[0], goal.error)
    doubts += doubts_about(problem, terms, noisy)
    # Before the gradient's own paths, so that asking for it leaves the mean as it was.
    found = _estimate_of(ladder, rungs, survey.decay(last).bias * goal.error, doubts)
    if problem.directions and not method.doubts:
        add_paths_for_slopes(ladder, rungs)
    return _with_gradient(found, ladder, rungs, partial(slope_bias, survey, last))


def estimate(problem: Problem, goal: Goal, rng: Seed, runner: Runner) -> Estimate:
    key = draw_key(rng)
    with Meter(runner, problem.options.progress) as meter:
        return (_plain if goal.error is None else _multilevel)(problem, goal, key, meter)

"""From a problem and a goal to an `Estimate`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.arguments import draw_key
from .._base.arrays import FLOAT64, to_host
from .._base.types import Array, Floats, Seed
from .._base.warn import warn
from .._programs.on_arrays import OnArrays
from .arguments import Goal
from .batches import Runner
from .decay import fit_decay
from .doubts import EstimateWarning, doubts_about, rounding_doubts, warn_of_lost_paths
from .ladder import Ladder
from .level_step import KINDS, feels_noise
from .meter import Meter
from .multilevel import Multilevel, refuse_if_too_long
from .pilot import Pilot
from .plain_scheme import plain_scheme
from .problem import Problem, Rung
from .result import Estimate, Level
from .survey import Survey, rungs_of


def _noisy(problem: Problem) -> Array:
    """The quantities that should differ from path to path."""
    if problem.stop and not problem.parameters.by_path:
        banks = {"time": problem.grid, "state": to_host(problem.y0[0]).astype(FLOAT64)}
        banks["parameter"] = problem.parameters.shared
        if problem.stop.holds(OnArrays(np, FLOAT64), lambda bank, index: banks[bank][index]):
            return np.zeros(problem.quantity.size, bool)
    return np.array(feels_noise(problem.without_gradient().recipe("euler", coupled=False)))


def _estimate_of(
    ladder: Ladder, rungs: Sequence[Rung], bias: Floats | None, direction: int
) -> Estimate:
    problem, levels = ladder.problem, []

    def given(values: Floats) -> Array:
        return np.array(values) if problem.listed else float(values[0])

    for rung in rungs:
        term, value = (ladder.moments(rung, kind, direction) for kind in KINDS[:2])
        columns = (term.mean, term.variance, term.kurtosis, value.mean, value.variance)
        steps = problem.steps(rung.level)
        levels.append(Level(steps, term.count, ladder.cost(rung), *map(given, columns)))
    mean = sum(level.mean for level in levels)
    error = sum(level.variance / level.paths for level in levels) ** 0.5
    return Estimate(
        mean, error, None if bias is None else given(bias), ladder.scheme, tuple(levels)
    )


def _finished(
    ladder: Ladder,
    rungs: Sequence[Rung],
    biases: Sequence[Floats | None],
    doubts: list[str],
    noisy: Array,
) -> Estimate:
    """``biases`` are those of the quantities, and then of their slopes."""
    problem, gradient = ladder.problem, {}
    doubts = doubts + doubts_about(problem, [*map(ladder.moments, rungs)], noisy)
    for k, name in enumerate(problem.directions):
        terms = [ladder.moments(rung, direction=k) for rung in rungs]
        own = doubts_about(problem, terms, np.zeros_like(noisy), name)
        gradient[name] = replace(_estimate_of(ladder, rungs, biases[k + 1], k), warnings=tuple(own))
        doubts += own
    for doubt in doubts:
        warn(doubt, EstimateWarning)
    found = _estimate_of(ladder, rungs, biases[0], -1)
    return replace(found, gradient=gradient, warnings=tuple(doubts))


def _lost(ladder: Ladder, rung: Rung, multilevel: bool) -> Estimate:
    problem = ladder.problem
    text = warn_of_lost_paths(ladder.moments(rung), problem.steps(rung.level), multilevel)
    nan = np.full(problem.quantity.size, math.nan) if problem.listed else math.nan
    found = replace(
        _estimate_of(ladder, [rung], None, -1),
        mean=nan,
        standard_error=nan,
        bias=nan if multilevel else None,
        warnings=(text,),
    )
    return replace(found, gradient=dict.fromkeys(problem.directions, found))


def _plain(problem: Problem, goal: Goal, key: int, meter: Meter) -> Estimate:
    scheme = plain_scheme(problem) if goal.scheme == "auto" else goal.scheme
    ladder, rung = Ladder(problem, scheme, key, meter, multilevel=False), Rung(0, coupled=False)
    meter.expect(goal.paths * problem.steps(0))
    ladder.extend({rung: goal.paths})
    if ladder.moments(rung).lost:
        return _lost(ladder, rung, multilevel=False)
    return _finished(ladder, [rung], [None] * (1 + len(problem.directions)), [], _noisy(problem))


def _slope_bias(survey: Survey, last: int, direction: int) -> Floats:
    rungs = rungs_of(survey.sound_from(last) - 1, last)[1:]
    terms = [survey.ladder.moments(rung, direction=direction) for rung in rungs]
    with np.errstate(all="ignore"):
        means, errors = [term.mean for term in terms], [term.standard_error for term in terms]
        return fit_decay(means, errors, survey.order).bias


def _multilevel(problem: Problem, goal: Goal, key: int, meter: Meter) -> Estimate:
    assert goal.error is not None
    noisy = _noisy(problem)
    forecast = Pilot(problem, goal.error, noisy, key, meter).run(goal.scheme)
    survey, ladder = forecast.survey, forecast.survey.ladder
    if forecast.cost == math.inf:
        return _lost(
            ladder.with_gradient(problem), Rung(survey.sound_from(ladder.top) - 1, True), True
        )
    refuse_if_too_long(forecast, goal.budget)
    if problem.directions:
        survey = Survey(ladder := ladder.with_gradient(problem), goal.error, noisy)
    method = Multilevel(survey, forecast, goal.budget)
    method.run()
    if method.lost:
        return _lost(ladder, method.lost, multilevel=True)
    rungs = method.rungs
    biases = [survey.decay(rungs[-1].level).bias * goal.error]
    biases += [_slope_bias(survey, rungs[-1].level, k) for k in range(len(problem.directions))]
    doubts = method.doubts + rounding_doubts(problem, ladder.moments(rungs[0]), goal.error)
    return _finished(ladder, rungs, biases, doubts, noisy)


def estimate(problem: Problem, goal: Goal, rng: Seed, runner: Runner) -> Estimate:
    key = draw_key(rng)
    with Meter(runner, problem.options.progress) as meter:
        return (_plain if goal.error is None else _multilevel)(problem, goal, key, meter)

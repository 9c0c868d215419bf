"""A short run on many levels, to choose a scheme and a coarsest level, and to forecast the cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .._paths.grid import MOST_STEPS
from .cost import SECOND
from .ladder import Ladder
from .level_step import level_step
from .meter import Meter
from .problem import ANTITHETIC, Problem, Rung
from .smoothness import is_smooth
from .survey import MOST_BIAS, Survey, allocation, rungs_of

_MOST_COST = 1 * SECOND  # for one scheme, beyond its first levels
_SHARE = 0.02  # of the forecast, for one scheme
_PATH_STEPS, _MOST_PATHS = 1 << 14, 2048  # on a level
_FIRST_LEVELS, _FEWEST_STEPS = 3, 16
# The chosen scheme is tried at least this finely, in case coarser grids all miss something.
_PROBED_STEPS = 256
# A run must cost this much for the first rival to be worth compiling, and for each later one.
_WORTH_COMPILING = (0.02 * SECOND, 0.2 * SECOND)
_CLEARLY_CHEAPER, _EARLY_BOOST, _SAFE_FALL = 0.9, 64, 3


class Forecast(NamedTuple):
    survey: Survey
    first: int
    last: int
    cost: float  # infinite if too few levels kept their paths
    path_steps: float = math.inf
    most_paths: float = math.inf


def _forecast(survey: Survey) -> Forecast:
    ladder, top = survey.ladder, survey.ladder.top
    lowest, best = survey.sound_from(top) - 1, Forecast(survey, top, top, math.inf)
    if top - lowest < 2:
        return best
    decay = survey.decay(top)
    with np.errstate(divide="ignore"):
        beyond = np.log2(decay.likely / MOST_BIAS) / np.maximum(decay.rate, 0.5)
    needed = math.ceil(np.clip(top + beyond.max(), 0, 100))
    while needed < top and (survey.decay(max(needed, lowest + 2)).surely > MOST_BIAS).any():
        needed += 1

    def variance(rung: Rung) -> float:
        return float(survey.for_planning(rung).high_variance.max())

    corrections = [variance(rung) for rung in rungs_of(lowest, top)[1:]]
    fall = corrections[-1] / corrections[-2] if corrections[-2] else 0.5
    for _ in range(top, needed):
        corrections.append(corrections[-1] * min(max(fall, 0.25), 0.7))
    for first in range(lowest, top - 1):
        rungs = rungs_of(first, max(needed, first + 2))
        variances = np.array([variance(rungs[0]), *corrections[first - lowest :]][: len(rungs)])
        costs = np.array([ladder.cost(rung) for rung in rungs])
        paths = np.maximum(allocation(variances / (1 - MOST_BIAS**2), costs), survey.fewest)
        if (cost := float(paths @ costs)) < _CLEARLY_CHEAPER * best.cost:
            steps = float(paths @ [ladder.steps(rung.level) for rung in rungs])
            best = Forecast(survey, first, rungs[-1].level, cost, steps, float(paths.max()))
    return best


def _is_settled(forecast: Forecast) -> bool:
    """Whether finer levels would likely change nothing in the choice."""
    survey, top = forecast.survey, forecast.survey.ladder.top
    if forecast.cost == math.inf or forecast.first >= top - 2:
        return False
    return survey.resolves(top) and not survey.stalled(survey.decay(top)).any()


def _is_safe(survey: Survey) -> bool:
    """Taylor's terms are unbounded near a root's zero, and make outliers that a pilot can miss.

    Paths keep away from there if the variances fall at nearly their full rate.
    """
    ladder = survey.ladder
    if ladder.scheme != "taylor" or is_smooth(ladder.problem.equation):
        return True
    coarser, finer = (survey.of(Rung(ladder.top - k, coupled=True)).variance for k in (2, 0))
    return bool((finer <= coarser / _SAFE_FALL**2).all())


class Pilot:
    def __init__(
        self, problem: Problem, error: Floats, noisy: Array, key: int, meter: Meter
    ) -> None:
        self._problem, self._error, self._noisy = problem.without_gradient(), error, noisy
        self._key, self._meter = key, meter
        self._boost = 1  # of every level's paths, once something has been found to be rare

    def _paths(self, survey: Survey, top: int, boost: int) -> dict[Rung, int]:
        def paths(level: int) -> int:
            usual = min(_PATH_STEPS // self._problem.steps(level), _MOST_PATHS)
            return max(boost * usual * self._noisy.any(), survey.fewest)

        return {rung: int(paths(rung.level)) for rung in rungs_of(0, top)[1:]}

    def _first_paths(self, survey: Survey, fewest_steps: int) -> dict[Rung, int]:
        top = max(math.ceil(math.log2(fewest_steps / self._problem.steps(0))), _FIRST_LEVELS)
        return self._paths(survey, top, self._boost)

    @staticmethod
    def _cost(survey: Survey, paths: dict[Rung, int]) -> float:
        return sum(count * survey.ladder.cost(rung) for rung, count in paths.items())

    def _explored(self, survey: Survey, most_cost: float) -> Forecast:
        ladder = survey.ladder
        while True:
            forecast, top, boost = _forecast(survey), ladder.top, self._boost
            settled, rare = _is_settled(forecast), not survey.has_seen_enough()
            if settled and not rare:
                return forecast
            # Long steps can make outliers too, so more paths are not all that is tried.
            if rare and (settled or (boost < _EARLY_BOOST and forecast.cost < math.inf)):
                boost *= 8
            else:
                top += 1
            paths = self._paths(survey, top, boost)
            if self._cost(survey, paths) > most_cost or self._problem.steps(top) > MOST_STEPS:
                return forecast
            ladder.extend(paths)
            self._boost = boost

    def _refined(self, survey: Survey, most_cost: float, best_cost: float = math.inf) -> Forecast:
        """A long run is worth a surer forecast."""
        forecast, boost = self._explored(survey, most_cost), self._boost
        if forecast.cost == math.inf:
            return forecast
        share = min(_SHARE * min(forecast.cost, best_cost), most_cost)
        for factor in (64, 16, 4):
            paths = self._paths(survey, survey.ladder.top, factor * boost)
            if self._noisy.any() and self._cost(survey, paths) <= share:
                survey.ladder.extend(paths)
                return self._explored(survey, most_cost)
        return forecast

    def _survey(self, scheme: str) -> Survey:
        return Survey(
            Ladder(self._problem, scheme, self._key, self._meter), self._error, self._noisy
        )

    def _is_candidate(self, scheme: str) -> bool:
        """The antithetic scheme is Milstein's less its areas, so it needs there to be some."""
        own, milstein = (
            level_step(self._problem.recipe(name, True)) for name in (scheme, "milstein")
        )
        return bool(own and (scheme != ANTITHETIC or milstein is None or milstein.step.areas))

    def run(self, scheme: str) -> Forecast:
        survey = self._survey("euler" if scheme == "auto" else scheme)
        survey.ladder.extend(self._first_paths(survey, _FEWEST_STEPS))
        best = self._refined(survey, _MOST_COST)
        likeliest = ("taylor", ANTITHETIC)[:: 1 if self._problem.equation.dim <= 2 else -1]
        tried = False
        for rival in (*likeliest, "milstein") if scheme == "auto" else ():
            if best.cost > _WORTH_COMPILING[tried] and self._is_candidate(rival):
                tried = True
                paths = self._first_paths(survey := self._survey(rival), _FEWEST_STEPS)
                if self._cost(survey, paths) < min(best.cost, 10 * _MOST_COST) / 2:
                    survey.ladder.extend(paths)
                    found = self._refined(survey, min(best.cost / 2, _MOST_COST), best.cost)
                    if found.cost < _CLEARLY_CHEAPER * best.cost and _is_safe(survey):
                        best = found
        self._boost = 1
        best.survey.ladder.extend(self._first_paths(best.survey, _PROBED_STEPS))
        return _forecast(best.survey)

"""A short run on many levels, to choose a scheme and a coarsest level, and to forecast the cost."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_STEPS
from .allocation import Needs
from .convergence import MOST_BIAS, Convergence
from .levels import Levels, Work
from .problem import SECOND, Term, terms_of

_MOST_COST = 1 * SECOND  # for one scheme, beyond its first levels: about what compiling takes
_MOST_FIRST_COST = 5 * SECOND  # for a rival's first levels; a dearer one will not win
_REFINEMENTS = (64, 16, 4)  # times the paths: each halves a forecast's noise once more
_SHARE = 0.02  # of the forecast, for one scheme, so that trying them all adds under a tenth
_PATH_STEPS, _MOST_PATHS = 1 << 14, 2048  # on a level: about what a call to the kernel costs
_FIRST_LEVELS, _FEWEST_STEPS = 3, 16  # three corrections are the fewest that show a rate
_PROBED_STEPS = 256  # the chosen scheme is tried this finely, in case coarser grids miss something
# A run must cost this much for the first rival to be worth compiling, and for each later one.
_WORTH_COMPILING = (0.02 * SECOND, 0.2 * SECOND)
_SHORT_STEPS = 32  # on the coarsest level, from which an implicit step may repay its cost
# Areas at a distance d from their law move a quantity by at most about d times its deviation.
_LOOSEST_AREAS, _AREAS_SHARE = 1e-4, 0.01  # the distance; and that effect, over the error
CLEARLY_CHEAPER = 0.9  # forecasts are off by a tenth
GROWTH = 8  # of a level's paths in one round, so that no early guess at a variance is costly
_EARLY_BOOST = 64  # two such rounds; after them, what is rare may come of long steps
_SAFE_FALL = 0.75  # of the variance's full fall from level to level, to allow for noise
_SLOWEST_FORECAST = 0.5  # a rate below this is more often a coarse grid's than the problem's
_FALLS = (0.25, 0.7)  # the variance's factor a level, from strong order 1 to a digital's by Euler


class Forecast(NamedTuple):
    convergence: Convergence
    first: int
    last: int
    cost: float  # infinite if too few levels kept their paths
    path_steps: float = math.inf
    most_paths: float = math.inf


def _cheapest(convergence: Convergence, lowest: int, needed: int) -> Forecast:
    """Of the runs that start at the lowest level or above it, and go as far as is needed."""
    levels, top = convergence.levels, convergence.levels.top
    best = Forecast(convergence, top, top, math.inf)

    room = 1 - MOST_BIAS**2
    variances, powers, _ = map(list, convergence.needs(terms_of(lowest, top)[1:], room))
    fall = variances[-1] / variances[-2] if variances[-2] else 0.5
    for _ in range(top, needed):
        variances.append(variances[-1] * np.clip(fall, *_FALLS))
        powers.append(powers[-1] / 2)
    for first in range(lowest, top - 1):
        terms = terms_of(first, max(needed, first + 2))
        plain, costs = convergence.needs(terms[:1], room), np.array([*map(levels.cost, terms)])
        above = slice(first - lowest, terms[-1].level - lowest)
        needs = Needs(
            np.append(plain.variances, variances[above]),
            np.append(plain.powers, powers[above]),
            costs,
        )
        paths = np.maximum(needs.ideal(), convergence.fewest)
        if (cost := float(paths @ costs)) < CLEARLY_CHEAPER * best.cost:
            steps = float(paths @ [levels.steps(term.level) for term in terms])
            best = Forecast(convergence, first, terms[-1].level, cost, steps, float(paths.max()))
    return best


def _forecast(convergence: Convergence) -> Forecast:
    top = convergence.levels.top
    lowest = convergence.sound_from(top) - 1
    if top - lowest < 2:
        return Forecast(convergence, top, top, math.inf)
    fit = convergence.fit(top)

    def needed(bias: Floats) -> int:
        with np.errstate(divide="ignore"):
            beyond = np.log2(bias / MOST_BIAS) / np.maximum(fit.rate, _SLOWEST_FORECAST)
        last = math.ceil(np.clip(top + beyond.max(), 0, 100))
        while last < top and (convergence.fit(max(last, lowest + 2)).surely > MOST_BIAS).any():
            last += 1
        return last

    # The run can leave out a level that proves too coarse, but never takes up a coarser one.
    likely = _cheapest(convergence, lowest, needed(fit.likely))
    if likely.first == lowest:
        return likely
    surely = _cheapest(convergence, lowest, needed(fit.surely))
    return likely._replace(first=min(likely.first, surely.first))


def _is_settled(forecast: Forecast) -> bool:
    """Whether finer levels would likely change nothing in the choice."""
    convergence, top = forecast.convergence, forecast.convergence.levels.top
    if forecast.cost == math.inf or forecast.first >= top - 2:
        return False
    return convergence.resolves(top) and not convergence.stalled(convergence.fit(top)).any()


def _is_safe(convergence: Convergence) -> bool:
    """Terms that are unbounded near a root's zero make outliers that a pilot can miss.

    Paths keep away from there if the variances fall at nearly their full rate.
    """
    scheme, top = convergence.levels.scheme, convergence.levels.top
    coarser, finer = (convergence.of(Term(top - k)).variance for k in (2, 0))
    fall = _SAFE_FALL * 4**scheme.strong_order
    return not scheme.unbounded or bool((finer <= coarser / fall**2).all())


class Pilot:
    def __init__(self, work: Work, error: Floats) -> None:
        self._work, self._problem, self._error = work, work.problem, error
        self._boost = 1  # of every level's paths, once something has been found to be rare
        self._tol = _LOOSEST_AREAS

    def _paths(self, convergence: Convergence, top: int, boost: int) -> dict[Term, int]:
        def paths(level: int) -> int:
            usual = min(_PATH_STEPS // self._problem.steps(level), _MOST_PATHS) or 1
            usual = 1 << usual.bit_length() >> 1  # a power of two suits Sobol points
            return max(boost * usual * convergence.noisy.any(), convergence.fewest)

        return {term: int(paths(term.level)) for term in terms_of(0, top)[1:]}

    def _first_paths(self, convergence: Convergence, fewest_steps: int) -> dict[Term, int]:
        top = max(math.ceil(math.log2(fewest_steps / self._problem.steps(0))), _FIRST_LEVELS)
        return self._paths(convergence, top, self._boost)

    def _explored(self, convergence: Convergence, most_cost: float) -> Forecast:
        levels = convergence.levels
        while True:
            forecast, top, boost = _forecast(convergence), levels.top, self._boost
            settled, rare = _is_settled(forecast), not convergence.has_seen_enough()
            if settled and not rare:
                return forecast
            # Long steps can make outliers too, so more paths are not all that is tried.
            if rare and (settled or (boost < _EARLY_BOOST and forecast.cost < math.inf)):
                boost *= GROWTH
            else:
                top += 1
            paths = self._paths(convergence, top, boost)
            if (
                convergence.levels.cost_of(paths) > most_cost
                or self._problem.steps(top) > MOST_STEPS
            ):
                return forecast
            levels.extend(paths)
            self._boost = boost

    def _refined(
        self, convergence: Convergence, most_cost: float, best_cost: float = math.inf
    ) -> Forecast:
        """A long run is worth a surer forecast."""
        forecast, boost = self._explored(convergence, most_cost), self._boost
        if forecast.cost == math.inf:
            return forecast
        share = min(_SHARE * min(forecast.cost, best_cost), most_cost)
        for factor in _REFINEMENTS:
            paths = self._paths(convergence, convergence.levels.top, factor * boost)
            if convergence.noisy.any() and convergence.levels.cost_of(paths) <= share:
                convergence.levels.extend(paths)
                return self._explored(convergence, most_cost)
        return forecast

    def _untried(self, scheme: str) -> Convergence:
        return Convergence(Levels(self._work, scheme, tol=self._tol), self._error)

    def _tried(
        self, convergence: Convergence, most_cost: float, best_cost: float = math.inf
    ) -> Forecast:
        """It starts again if its paths show that its areas must be more accurate."""
        levels = convergence.levels
        levels.extend(self._first_paths(convergence, _FEWEST_STEPS))
        forecast = self._refined(convergence, most_cost, best_cost)
        if forecast.cost < best_cost:
            variance = convergence.of(Term(levels.top - 1, coupled=False)).variance.max()
            self._tol = _AREAS_SHARE / max(math.sqrt(variance), _AREAS_SHARE / self._tol)
            if levels.scheme.distance > self._tol:
                return self._tried(self._untried(levels.scheme.name), most_cost, best_cost)
        return forecast

    def run(self, scheme: str) -> Forecast:
        def needs_short_steps() -> bool:
            return best.cost == math.inf or self._problem.steps(best.first) >= _SHORT_STEPS

        schemes = self._problem.schemes(needs_short_steps) if scheme == "auto" else iter([scheme])
        best, tried = self._tried(self._untried(next(schemes)), _MOST_COST), False
        while best.cost > _WORTH_COMPILING[tried] and (rival := next(schemes, None)):
            convergence, tried = self._untried(rival), True
            paths = self._first_paths(convergence, _FEWEST_STEPS)
            if convergence.levels.cost_of(paths) < min(best.cost / 2, _MOST_FIRST_COST):
                found = self._tried(convergence, min(best.cost / 2, _MOST_COST), best.cost)
                if found.cost < CLEARLY_CHEAPER * best.cost and _is_safe(found.convergence):
                    best = found
        self._boost = 1
        best.convergence.levels.extend(self._first_paths(best.convergence, _PROBED_STEPS))
        return _forecast(best.convergence)

"""The controller: one pure function from the evidence so far to the next action.

It is Giles's (2008) method. An estimate is a plain average on a first level, plus a correction for
each finer level up to the last. In units of the error that was asked for, it is done when

1. the last level is finer than the first that resolves the equation, since steps that are all too
   long can agree on the wrong answer;
2. the bias (bias.py) is under a half;
3. the squared bias and the modelled variance (variances.py) add up to 1 at most;
4. each term has enough paths to have met any outliers that could move its mean by 1.

Paths go where they lower the variance most for their cost (allocation.py), and the first level is
the one from which the rest of the work costs least.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_STEPS
from .allocation import PACK, Needs, round_counts
from .bias import SURE
from .evidence import FITTED, Choices, Evidence
from .levels import Paths
from .problem import Term, terms_of
from .variances import GROWTH

MOST_BIAS = 0.5  # which leaves three quarters of the squared error to the sampling
CLEARLY_CHEAPER = 0.9  # of another cost, since forecasts are off by a tenth
LAUNCH = 2e5  # in counted cost: about what a call to the kernel takes, however few its paths
_SLOWEST_FORECAST = 0.5  # a rate below this is more often a coarse grid's than the problem's


class Move(Enum):
    ADD_LEVEL = auto()
    ADD_PATHS = auto()
    CHANGE_FIRST = auto()
    STOP = auto()


class Action(NamedTuple):
    """What to do next: take these as the first and last levels, and run these paths."""

    move: Move
    first: int
    last: int
    paths: Paths


class Forecast(NamedTuple):
    """The cheapest way to finish, as far as the evidence shows."""

    first: int
    last: int
    cost: float  # that is still to be spent
    paths: Paths


def _room(bias: Floats, most: Floats | float = MOST_BIAS) -> Floats:
    """Return the variance to aim for. A small bias is lost in the noise, so some is allowed for."""
    return 1 - np.clip(bias, MOST_BIAS / 2, most) ** 2


def _cheapest(evidence: Evidence, choices: Choices, first: int) -> Forecast:
    """Return the cheapest of these runs. It starts at ``first`` unless that is clearly dearer."""
    paths = np.maximum(choices.needs.optimal_paths(), choices.fewest) * choices.used
    totals = (np.maximum(paths - choices.have, 0) * choices.needs.costs).sum(axis=1)
    best, row = int(totals.argmin()), first - evidence.lowest
    if row < len(totals) and totals[best] >= CLEARLY_CHEAPER * totals[row] - LAUNCH:
        best = row
    counts, first = paths[best, choices.used[best]], evidence.lowest + best
    wanted = dict(zip(terms_of(first, first + len(counts) - 1), map(int, counts), strict=True))
    return Forecast(first, first + len(counts) - 1, float(totals[best]), wanted)


def forecast(evidence: Evidence, first: int, last: int, hopeful: bool = False) -> Forecast:
    """Forecast the rest of a run. A ``hopeful`` forecast counts only the bias that is certain."""
    last = max(last, evidence.lowest + 2, evidence.resolved + 1)
    known = min(last, evidence.top)
    bias = evidence.bias(known)
    with np.errstate(divide="ignore"):
        halvings = np.log2((bias.least if hopeful else bias.size) / MOST_BIAS)
    beyond = (halvings / np.maximum(bias.rate, _SLOWEST_FORECAST)).max()
    last = max(last, math.ceil(known + np.clip(beyond, 0, math.log2(MOST_STEPS))))
    choices = evidence.choices(last, _room(bias.size))
    return _cheapest(evidence, choices, max(first, evidence.lowest))


def _wanted_paths(choices: Choices, row: int, sobol: bool) -> Floats | None:
    """Return the paths that each of a run's terms should have, or None if all have enough."""
    own = row, choices.used[row]
    needs = Needs(*(each[own] for each in choices.needs))
    have, fewest = choices.have[own], choices.fewest[own]
    least = np.where(have >= fewest, have, 2 ** np.ceil(np.log2(fewest)) if sobol else fewest)
    if needs.variance_with(least).sum() <= 1:
        return None if (least == have).all() else least
    return needs.whole_paths(least) if sobol else np.maximum(needs.optimal_paths(), least)


def _add_paths(evidence: Evidence, first: int, last: int, wanted: Floats) -> Action:
    terms, known = terms_of(first, last), evidence.summands(first, last).paths[:, 0]
    per_launch = LAUNCH / np.array([*map(evidence.cost, terms)])
    most = 2 ** np.ceil(np.log2(GROWTH * np.maximum(known, per_launch)))
    have = np.array([evidence.paths[term] for term in terms])
    counts = np.where(wanted > have, round_counts(np.clip(wanted, 1, most), evidence.sobol), have)
    return Action(Move.ADD_PATHS, first, last, dict(zip(terms, map(int, counts), strict=True)))


def add_levels(first: int, last: int, top: int) -> Action:
    """Return the action that ends the run on ``last``, with the fewest paths on new levels."""
    return Action(Move.ADD_LEVEL, first, last, {Term(k): PACK for k in range(top + 1, last + 1)})


def next_action(evidence: Evidence, first: int, last: int) -> Action:
    """Return what to do next, for a run that now sums the levels from ``first`` to ``last``."""
    first = max(first, evidence.lowest)
    last = max(last, first + 2, evidence.resolved + 1)
    if max(last, evidence.lowest + FITTED) > evidence.top:
        return add_levels(first, max(last, evidence.lowest + FITTED), evidence.top)
    bias, summands = evidence.bias(last), evidence.summands(first, last)
    # While the sampling error is larger than the bias, paths come first.
    variance = (summands.standard_error**2).sum(axis=0)
    biased = bias.least > MOST_BIAS * np.sqrt(np.maximum(variance, 1))
    if biased.any() or evidence.grows_beyond(last):
        return add_levels(first, last + 1, evidence.top)

    choices = evidence.choices(last, _room(bias.size))
    if (wanted := _wanted_paths(choices, first - evidence.lowest, evidence.sobol)) is not None:
        best = forecast(evidence, first, last, hopeful=True).first
        if best != first:
            return Action(Move.CHANGE_FIRST, best, max(last, best + 2), {})
        return _add_paths(evidence, first, last, wanted)
    # Long steps thin a tail, so an event that coarse levels hardly meet may be much likelier.
    if evidence.unknown.any() and last <= evidence.resolved + FITTED:
        return add_levels(first, last + 1, evidence.top)
    if (bias.size <= MOST_BIAS).all():
        return Action(Move.STOP, first, last, {})
    return _against_bias(evidence, first, last)


def _against_bias(evidence: Evidence, first: int, last: int) -> Action:
    """Return the action for a run that has enough paths, but whose bias may be too large."""
    bias, summands = evidence.bias(last).size, evidence.summands(first, last)
    finer = add_levels(first, last + 1, evidence.top)
    if (bias**2 <= 1 / 2).all():  # make room for it, if that costs less than another level
        choices = evidence.choices(last, _room(bias, most=1))
        if (wanted := _wanted_paths(choices, first - evidence.lowest, evidence.sobol)) is None:
            return Action(Move.STOP, first, last, {})
        rival = evidence.choices(last + 1, _room(bias / 2))
        if _cheapest(evidence, rival, first).cost < _cheapest(evidence, choices, first).cost:
            return finer
        return _add_paths(evidence, first, last, wanted)
    # One more level tells the most while there are few. But it is no less noisy than those before,
    # so after that only more paths can tell whether a bias hides in the noise.
    means, errors = (each[:, bias > MOST_BIAS] for each in (summands.mean, summands.standard_error))
    few = last <= max(evidence.lowest, evidence.resolved - 1) + FITTED
    if few or (abs(means[-2:]) > SURE * errors[-2:]).any():
        return finer
    noises = (errors**2).max(axis=1)
    noises[: max(len(noises) - FITTED - 1, 1)] = 0
    return _add_paths(evidence, first, last, summands.paths[:, 0] * 2 * noises / noises.max())

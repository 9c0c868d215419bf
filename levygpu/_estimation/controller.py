"""The controller: one pure function from the evidence so far to the next action.

docs/error-bars.md derives its rules. Sizes are in units of the error that was asked for.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_STEPS
from .allocation import PACK, round_counts
from .bias import SURE
from .evidence import FITTED, Evidence
from .problem import TOLD_APART, Paths, Term, terms_of
from .variances import GROWTH

MOST_BIAS = 0.5  # which leaves three quarters of the squared error to the sampling
LAUNCH = 2e5  # in counted cost: about what a call to the kernel takes, however few its paths
STALLED_RATE = 0.4  # just under the 1/2 of the roughest problems that are worth pursuing

Move = Enum("Move", ["ADD_LEVEL", "ADD_PATHS", "CHANGE_FIRST", "STOP"])


class Action(NamedTuple):
    """The next thing to do: take these as the first and last levels, and run these paths."""

    move: Move
    first: int
    last: int
    paths: Paths


def _room(bias: Floats, most: float = MOST_BIAS) -> Floats:
    """Return the variance to aim for. A small bias is lost in the noise, so some is allowed for."""
    return 1 - np.clip(bias, MOST_BIAS / 2, most) ** 2


def _finish(evidence: Evidence, first: int, last: int, room: Floats) -> tuple[float, Paths]:
    """Return what it would cost to bring a run's variance down to ``room``, and its paths then."""
    last = max(last, first + 2)
    if (key := (first, last, room.tobytes())) not in evidence.finishes:
        needs, fewest, have = evidence.needs(terms := terms_of(first, last), room)
        paths = np.maximum(needs.optimal_paths(), fewest)
        cost = float(np.maximum(paths - have, 0) @ needs.costs)
        evidence.finishes[key] = cost, dict(zip(terms, map(int, paths), strict=True))
    return evidence.finishes[key]


def forecast(evidence: Evidence, first: int, last: int, hopeful: bool) -> tuple[float, Paths]:
    """Return the cheapest finish's cost and paths. If ``hopeful``, only a sure bias counts."""
    first, last = max(first, evidence.lowest), max(last, evidence.lowest + 2, evidence.resolved + 1)
    bias = evidence.bias(known := min(last, evidence.top))
    halvings = np.log2(np.maximum((bias.least if hopeful else bias.size) / MOST_BIAS, 1))
    beyond = (halvings / np.maximum(bias.rate, STALLED_RATE)).max()
    last = max(last, known + math.ceil(min(beyond, math.log2(MOST_STEPS))))
    room = _room(bias.size)
    best = _finish(evidence, min(first, evidence.top), last, room)
    for other in range(evidence.lowest, min(last, evidence.top)):
        found = _finish(evidence, other, last, room) if other != first else best
        best = found if found[0] < TOLD_APART * best[0] - LAUNCH else best
    return best


def _wanted_paths(evidence: Evidence, first: int, last: int, room: Floats) -> Floats | None:
    """Return the paths that each of a run's terms should have, or None if all have enough."""
    needs, fewest, have = evidence.needs(terms_of(first, last), room)
    whole = 2 ** np.ceil(np.log2(fewest)) if evidence.sobol else fewest
    least = np.where(have >= fewest, have, whole)
    if needs.variances_of_means(least).sum() <= 1:
        return None if (least == have).all() else least
    return needs.whole_paths(least) if evidence.sobol else np.maximum(needs.optimal_paths(), least)


def _add_paths(evidence: Evidence, first: int, last: int, wanted: Floats) -> Action:
    terms, known = terms_of(first, last), evidence.summands(first, last).paths[:, 0]
    have, costs = (np.array([*map(of, terms)]) for of in (evidence.paths.get, evidence.cost))
    most = 2 ** np.ceil(np.log2(GROWTH * np.maximum(known, LAUNCH / costs)))
    counts = np.where(wanted > have, round_counts(np.clip(wanted, 1, most), evidence.sobol), have)
    return Action(Move.ADD_PATHS, first, last, dict(zip(terms, map(int, counts), strict=True)))


def add_levels(first: int, last: int, top: int) -> Action:
    """Return the action that ends the run on ``last``, with the fewest paths on new levels."""
    return Action(Move.ADD_LEVEL, first, last, {Term(k): PACK for k in range(top + 1, last + 1)})


def next_action(evidence: Evidence, first: int, last: int) -> Action:
    """Return what to do next, for a run that now sums the levels from ``first`` to ``last``."""
    first = max(first, evidence.lowest)
    last = max(last, first + 2, evidence.resolved + 1)
    if (needed := max(last, evidence.lowest + FITTED)) > evidence.top:
        return add_levels(first, needed, evidence.top)
    bias, summands = evidence.bias(last), evidence.summands(first, last)
    finer = add_levels(first, last + 1, evidence.top)
    # While the sampling error is larger than the bias, paths come first.
    noise = np.hypot.reduce(summands.standard_error, axis=0)
    if (bias.least > MOST_BIAS * np.maximum(noise, 1)).any():
        return finer
    if (wanted := _wanted_paths(evidence, first, last, _room(bias.size))) is not None:
        best = min(forecast(evidence, first, last, hopeful=True)[1]).level
        if evidence.unknown.any():  # all levels then look alike, and each move would add another
            best = min(best, max(first, evidence.resolved + 1))
        if best != first:
            return Action(Move.CHANGE_FIRST, best, max(last, best + 2), {})
        return _add_paths(evidence, first, last, wanted)
    # Long steps thin a tail, so an event that coarse levels hardly meet may be much likelier.
    if evidence.unknown.any() and last <= evidence.resolved + FITTED:
        return finer
    if (bias.size**2 <= 1 / 2).all():  # make room for that, unless another level costs less
        room = _room(bias.size, most=1)
        if (wanted := _wanted_paths(evidence, first, last, room)) is None:
            return Action(Move.STOP, first, last, {})
        with_finer = _finish(evidence, first, last + 1, _room(bias.size / 2))[0]
        if _finish(evidence, first, last, room)[0] < with_finer:
            return _add_paths(evidence, first, last, wanted)
        return finer
    # One more level tells the most while there are few, or the rate is fast. But it is no less
    # noisy than those before, so only more paths can tell whether a slow bias hides in the noise.
    means, errors = (k[:, bias.size > MOST_BIAS] for k in (summands.mean, summands.standard_error))
    few = last <= max(evidence.lowest, evidence.resolved - 1) + FITTED
    if few or bias.rate.min() > 2 * STALLED_RATE or (abs(means[-2:]) >= SURE * errors[-2:]).any():
        return finer
    noises = (errors**2).max(axis=1)
    noises[: max(len(noises) - FITTED - 1, 1)] = 0
    shares = noises / noises.max()  # first, so that the largest is 1 whatever its last digits
    return _add_paths(evidence, first, last, 2 * summands.paths[:, 0] * shares)

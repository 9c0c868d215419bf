"""Finding the switches at which a program's value jumps, by trials on both sides.

A jump is a gap that rounding cannot explain, and that does not close as the two sides come nearer.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.types import Array, Floats
from ..._programs.lowering import lowered
from ..._programs.on_arrays import Points
from ..._programs.program import Place, Program
from .floats import evaluate_with_errors
from .listing import Switch, SwitchKind, switches_of
from .trials import COUNT, Range, Straddle, Trials

_UNIT = 2.0**-46  # of rounding, for constants that were written with fifteen digits
_RESOLVED = 16  # times a margin's rounding, so that a point is surely on its side
_FARTHER = 2.0**10  # a gap that grows as the tenth root of the distance still doubles over this
_DISTANCES = 4.0 ** np.arange(100)  # times the least, for a switch at zero of any width
_AROUND = np.array([-_FARTHER, -1, 0, 1, _FARTHER])
_TOGETHER = 16  # crossings, for one run of the program


class RangeSource(Protocol):
    def __getitem__(self, place: Place) -> Range: ...


class Jump(NamedTuple):
    switch: Switch
    straight: bool  # whether its margin has one slope on both sides, and so says where it is


def _values_beside(crossing: Straddle) -> Floats:
    """Return each trial's values at `_AROUND` times the least distance that rounding allows."""
    root = np.where(crossing.on(crossing.low)[1] == 0, crossing.low, crossing.high)[:, None]
    distances = np.maximum(_RESOLVED * _UNIT * abs(root), 1e-60) * _DISTANCES
    margin, error = evaluate_with_errors(crossing.switch.program, crossing.moved_to(root), _UNIT)[1]
    below, above = (abs(crossing.on(root + way * distances)[1] - margin) for way in (-1, 1))
    first = (np.fmax(below, above) > _RESOLVED * error).argmax(axis=1)
    return root + distances[np.arange(COUNT), first, None] * _AROUND


def _is_straight(crossing: Straddle, values: Floats) -> Array:
    slopes = np.delete(crossing.on(values)[1] / _AROUND, 2, axis=1)
    return (abs(slopes / slopes[:, :1] - 1) < 0.5).all(axis=1)


def _gaps_stay(value: Array, error: Array, kind: Array) -> Array:
    """Return the trials whose gap does not close. Rows are trials, and columns are `_AROUND`."""

    def stays(near: tuple[int, int], far: tuple[int, int]) -> Array:
        gap, wider = (abs(value[:, a] - value[:, b]) for a, b in (near, far))
        bounded = (gap < 2 * wider) | (kind != SwitchKind.POLE)
        return (gap > error[:, near].sum(axis=1)) & (gap > 0.5 * wider) & bounded

    on_it = stays((1, 2), (0, 2)) | stays((2, 3), (2, 4))
    return stays((1, 3), (0, 4)) | (on_it & (kind == SwitchKind.EQUALITY))


def _join_points(program: Program, parts: Sequence[Points], width: int) -> Points:
    return {
        place: np.concatenate([np.broadcast_to(part[place], (COUNT, width)) for part in parts])
        for place in program.places
    }


def _batches(crossings: Iterator[Straddle]) -> Iterator[list[Straddle]]:
    return iter(lambda: list(itertools.islice(crossings, _TOGETHER)), [])


def _straddle_in_place(switch: Switch, points: Points, place: Place) -> Straddle:
    """Return a straddle for a switch in the parameters alone, which counts if they are on it."""
    every = np.ones(COUNT, bool)
    return Straddle(switch, points, {place: every}, points[place], points[place], every)


@lru_cache(maxsize=256)
def _jumps(
    program: Program, ranges: tuple[Range, ...], moving: frozenset[Place], least: SwitchKind
) -> tuple[Jump, ...]:
    switches = switches_of(program)
    trials = Trials(dict(zip(program.places, ranges, strict=True)))
    tried = {
        s: read for s in switches if s.kind >= least and (read := moving & {*s.program.places})
    }
    if not tried:
        return ()
    standing = [
        _straddle_in_place(switch, trials.points, place)
        for switch, places in tried.items()
        for place in sorted(places)
        if not trials.free(switch)
    ]
    crossings = (each for each in trials.wander(switches) if each.switch in tried)
    program = lowered(program)
    found = dict[Switch, bool]()
    straight = dict[Switch, bool]()
    readers = {
        array_name: program.outputs_reading(array_name) for array_name in dict(program.places)
    }
    for batch in _batches(itertools.chain(standing, crossings)):
        for each in batch:  # a margin that is infinite tests for overflow
            seen = each.found.any() or not np.isfinite(each.on(each.high)[1]).any()
            found[each.switch] = found.get(each.switch, False) or bool(seen)
        if not (batch := [each for each in batch if each.found.any()]):
            continue
        moved = {place for each in batch for place in each.along}
        part = program.select(
            sorted({k for array_name, i in moved for k in readers[array_name].get(i, ())})
        )
        values = [*map(_values_beside, batch)]
        points = [each.moved_to(own) for each, own in zip(batch, values, strict=True)]
        kinds = np.repeat([each.switch.kind for each in batch], COUNT)
        jumps = np.zeros(kinds.size, bool)
        zeros = np.zeros((kinds.size, _AROUND.size))
        for value, error in evaluate_with_errors(
            part, _join_points(part, points, _AROUND.size), _UNIT
        ):
            jumps |= _gaps_stay(value + zeros, error + zeros, kinds)
        for each, own, where in zip(batch, values, jumps.reshape(-1, COUNT), strict=True):
            if (where := where & each.found).any():
                straight[each.switch] = bool(_is_straight(each, own)[where].mean() > 0.5)
    # Nothing is known of an inequality that no trial saw change.
    unseen = [s for s, seen in found.items() if not seen and s.kind == SwitchKind.INEQUALITY]
    return (*itertools.starmap(Jump, straight.items()), *(Jump(s, True) for s in unseen))


def find_jumps(
    program: Program,
    ranges: RangeSource,
    moving: Collection[Place],
    least: SwitchKind = SwitchKind.POLE,
) -> tuple[Jump, ...]:
    """Return a program's jumps, among the switches that the ``moving`` inputs decide."""
    if not switches_of(program, SwitchKind.POLE):
        return ()
    with np.errstate(all="ignore"):
        own = tuple(ranges[place] for place in program.places)
        return _jumps(program, own, frozenset(moving).intersection(program.places), least)


@lru_cache(maxsize=256)
def _always_zero(program: Program, ranges: tuple[Range, ...]) -> bool:
    trials = Trials(dict(zip(program.places, ranges, strict=True)))
    plain = lowered(program)

    def points() -> Iterator[Points]:
        yield trials.points
        for each in trials.wander(switches_of(program, SwitchKind.FADE)):
            yield each.moved_to(np.stack([each.low, each.high], axis=1))
        yield trials.points

    known = False
    for some in points():
        ((value, error),) = evaluate_with_errors(plain, some, _UNIT)
        if np.any(abs(value) > error):
            return False
        known = known or bool(np.isfinite(value).any())
    return known


def is_always_zero(program: Program, ranges: RangeSource) -> bool:
    """Return whether a program's output is zero to rounding, on each side of every switch."""
    with np.errstate(all="ignore"):
        return _always_zero(program, tuple(ranges[place] for place in program.places))

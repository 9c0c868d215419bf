"""At which switches a program's value jumps, by trials on both sides of each.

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
from ..._programs.program import Place, Program
from .floats import Points, rounded
from .listing import Kind, Switch, switches_of
from .trials import COUNT, Crossing, Range, Trials

_UNIT = 2.0**-46  # of rounding, for constants that were written with fifteen digits
_RESOLVED = 16  # times a margin's rounding, so that a point is surely on its side
_FARTHER = 2.0**10  # a gap that grows as the tenth root of the distance still doubles over this
_DISTANCES = 4.0 ** np.arange(100)  # times the least, for a switch at zero of any width
_AROUND = np.array([-_FARTHER, -1, 0, 1, _FARTHER])
_TOGETHER = 16  # crossings, for one run of the program


class Ranges(Protocol):
    def __getitem__(self, place: Place) -> Range: ...


class Jump(NamedTuple):
    switch: Switch
    straight: bool  # whether its margin has one slope on both sides, and so says where it is


def _beside(crossing: Crossing) -> Floats:
    """For each trial, values at `_AROUND` times the least distance that rounding allows."""
    root = np.where(crossing.on(crossing.low)[1] == 0, crossing.low, crossing.high)[:, None]
    distances = np.maximum(_RESOLVED * _UNIT * abs(root), 1e-60) * _DISTANCES
    margin, error = rounded(crossing.switch.program, crossing.moved_to(root), _UNIT)[1]
    below, above = (abs(crossing.on(root + way * distances)[1] - margin) for way in (-1, 1))
    first = (np.fmax(below, above) > _RESOLVED * error).argmax(axis=1)
    return root + distances[np.arange(COUNT), first, None] * _AROUND


def _is_straight(crossing: Crossing, values: Floats) -> Array:
    slopes = np.delete(crossing.on(values)[1] / _AROUND, 2, axis=1)
    return (abs(slopes / slopes[:, :1] - 1) < 0.5).all(axis=1)


def _gaps_stay(value: Array, error: Array, kind: Array) -> Array:
    """Each has a row for each trial, and the points of `_AROUND` along it."""

    def stays(near: tuple[int, int], far: tuple[int, int]) -> Array:
        gap, wider = (abs(value[:, a] - value[:, b]) for a, b in (near, far))
        bounded = (gap < 2 * wider) | (kind != Kind.POLE)
        return (gap > error[:, near].sum(axis=1)) & (gap > 0.5 * wider) & bounded

    on_it = stays((1, 2), (0, 2)) | stays((2, 3), (2, 4))
    return stays((1, 3), (0, 4)) | (on_it & (kind == Kind.EQUALITY))


def _joined(program: Program, parts: Sequence[Points], width: int) -> Points:
    return {
        place: np.concatenate([np.broadcast_to(part[place], (COUNT, width)) for part in parts])
        for place in program.places
    }


def _batches(crossings: Iterator[Crossing]) -> Iterator[list[Crossing]]:
    return iter(lambda: list(itertools.islice(crossings, _TOGETHER)), [])


def _as_it_stands(switch: Switch, points: Points, place: Place) -> Crossing:
    """Of a switch in the parameters alone, which counts only if they are on it."""
    every = np.ones(COUNT, bool)
    return Crossing(switch, points, {place: every}, points[place], points[place], every)


@lru_cache(maxsize=256)
def _jumps(
    program: Program, ranges: tuple[Range, ...], moving: frozenset[Place], least: Kind
) -> tuple[Jump, ...]:
    switches, trials = switches_of(program), Trials(dict(zip(program.places, ranges, strict=True)))
    tried = {
        s: read for s in switches if s.kind >= least and (read := moving & {*s.program.places})
    }
    if not tried:
        return ()
    standing = [
        _as_it_stands(switch, trials.points, place)
        for switch, places in tried.items()
        for place in sorted(places)
        if not trials.free(switch)
    ]
    crossings = (each for each in trials.wander(switches) if each.switch in tried)
    program, found, straight = lowered(program), dict[Switch, bool](), dict[Switch, bool]()
    readers = {bank: program.outputs_reading(bank) for bank in dict(program.places)}
    for batch in _batches(itertools.chain(standing, crossings)):
        for each in batch:  # a margin that is infinite tests for overflow
            seen = each.found.any() or not np.isfinite(each.on(each.high)[1]).any()
            found[each.switch] = found.get(each.switch, False) or bool(seen)
        if not (batch := [each for each in batch if each.found.any()]):
            continue
        moved = {place for each in batch for place in each.along}
        part = program.select(sorted({k for bank, i in moved for k in readers[bank].get(i, ())}))
        values = [*map(_beside, batch)]
        points = [each.moved_to(own) for each, own in zip(batch, values, strict=True)]
        kinds = np.repeat([each.switch.kind for each in batch], COUNT)
        jumps, zeros = np.zeros(kinds.size, bool), np.zeros((kinds.size, _AROUND.size))
        for value, error in rounded(part, _joined(part, points, _AROUND.size), _UNIT):
            jumps |= _gaps_stay(value + zeros, error + zeros, kinds)
        for each, own, where in zip(batch, values, jumps.reshape(-1, COUNT), strict=True):
            if (where := where & each.found).any():
                straight[each.switch] = bool(_is_straight(each, own)[where].mean() > 0.5)
    # Nothing is known of an inequality that no trial saw change.
    unseen = [s for s, seen in found.items() if not seen and s.kind == Kind.INEQUALITY]
    return (*itertools.starmap(Jump, straight.items()), *(Jump(s, True) for s in unseen))


def find_jumps(
    program: Program,
    ranges: Ranges,
    moving: Collection[Place],
    least: Kind = Kind.POLE,
) -> tuple[Jump, ...]:
    """Among the switches that these inputs move. A kink shows a jump only if it lies on one."""
    if not switches_of(program, Kind.POLE):
        return ()
    with np.errstate(all="ignore"):
        own = tuple(ranges[place] for place in program.places)
        return _jumps(program, own, frozenset(moving).intersection(program.places), least)


@lru_cache(maxsize=256)
def _always_zero(program: Program, ranges: tuple[Range, ...]) -> bool:
    trials, plain = Trials(dict(zip(program.places, ranges, strict=True))), lowered(program)

    def points() -> Iterator[Points]:
        yield trials.points
        for each in trials.wander(switches_of(program, Kind.FADE)):
            yield each.moved_to(np.stack([each.low, each.high], axis=1))
        yield trials.points

    known = False
    for some in points():
        ((value, error),) = rounded(plain, some, _UNIT)
        if np.any(abs(value) > error):
            return False
        known = known or bool(np.isfinite(value).any())
    return known


def is_always_zero(program: Program, ranges: Ranges) -> bool:
    """Of its one output, to rounding, and on each side of every switch."""
    with np.errstate(all="ignore"):
        return _always_zero(program, tuple(ranges[place] for place in program.places))

"""Points that wander from switch to switch, so that they come to every part of a program."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats
from ..._programs.on_arrays import Points, evaluate_at
from ..._programs.program import Place
from .floats import sections
from .listing import Switch, SwitchKind

COUNT = 64
_ROUNDS = 2  # in the second, each switch is met with the others already moved
_SECTIONS, _CUTS = 32, 15  # down to neighbouring floats, from any two
# Where to look along a coordinate, as multiples of its value: finely near it, and at every scale.
_FAR = 4.0 ** np.arange(-40, 41)
_NEAR = 2.0 ** np.arange(-10, 3)
_MULTIPLES = np.unique([*_FAR, *-_FAR, *(1 + _NEAR), *(1 - _NEAR)])
_PLACES_AWAY = np.arange(_MULTIPLES.size - 1) + 0.5 - _MULTIPLES.searchsorted(1)
_OFFSETS = 2.0 ** np.arange(0, -41, -5)  # from a switch, relatively; each suits a narrower window
_EACH = np.arange(COUNT)


class Range(NamedTuple):
    """The values that an input may take."""

    usual: float
    low: float = -math.inf
    high: float = math.inf
    scattered: bool = True  # or else it keeps its usual value, until a switch needs another

    @classmethod
    def between(cls, low: float, high: float) -> Range:
        return cls(float(low), float(low), float(high))


class Straddle(NamedTuple):
    """A switch's two sides in each trial, as neighbouring values of one input."""

    switch: Switch
    points: Points
    along: Mapping[Place, Array]  # the trials for which each input is that one
    low: Floats
    high: Floats
    found: Array  # elsewhere, they are where the margin is nearest to zero

    def moved_to(self, values: Floats) -> Points:
        """Return the points with each trial's moving input at ``values``, a row for each."""
        shape = (COUNT,) + (1,) * (values.ndim - 1)
        moved = {place: own.reshape(shape) for place, own in self.points.items()}
        for place, chosen in self.along.items():
            moved[place] = np.where(chosen.reshape(shape), values, moved[place])
        return moved

    def on(self, values: Floats) -> list[Array]:
        """Return the switch's side and margin at these values of the moving inputs."""
        program = self.switch.program
        own = self._replace(points={place: self.points[place] for place in program.places})
        return [
            each + np.zeros(values.shape) for each in evaluate_at(program, own.moved_to(values))
        ]


class Trials:
    """Seeded points that move among a program's switches. Use them under ``np.errstate``."""

    def __init__(self, ranges: Mapping[Place, Range]) -> None:
        self._ranges = ranges
        self._generator = np.random.default_rng(0)
        self._sizes = 10 ** self._generator.uniform(-3, 3, COUNT)
        self.points = {place: self._scatter(each) for place, each in ranges.items()}

    def _scatter(self, values: Range) -> Floats:
        if not values.scattered:
            return np.full(COUNT, values.usual, float)
        if math.isfinite(values.high - values.low):
            return self._generator.uniform(values.low, values.high, COUNT)
        # Half lie above the usual value in every input, where most roots and logarithms exist.
        normals = self._generator.standard_normal(COUNT)
        normals[::2] = abs(normals[::2])
        points = values.usual + (abs(values.usual) or 1) * self._sizes * normals
        return np.where((points < values.low) | (points > values.high), -points, points)

    def free(self, switch: Switch) -> list[Place]:
        places = switch.program.places
        return [place for place in places if self._ranges[place].low < self._ranges[place].high]

    def cross(self, switch: Switch) -> Straddle:
        """Find a switch along one free input in each trial, and move some trials beside it."""
        free = self.free(switch)
        choice = self._generator.integers(len(free), size=COUNT)
        along = {place: choice == k for k, place in enumerate(free) if (choice == k).any()}
        here = np.array([self.points[place] for place in free])[choice, _EACH]
        least, most = np.array([self._ranges[place][1:3] for place in free])[choice].T[..., None]
        crossing = Straddle(switch, dict(self.points), along, here, here, np.zeros(COUNT, bool))
        values = np.clip(np.where(here == 0, 1, here)[:, None] * _MULTIPLES, least, most)
        # The nearest change in a direction of its own: far ones of a sine are lost in rounding.
        against = _PLACES_AWAY * self._generator.standard_normal((COUNT, 1)) < 0
        order: Array = abs(_PLACES_AWAY) + against * _MULTIPLES.size
        for _ in range(_CUTS):
            side, margin = crossing.on(values)
            changes = abs(np.diff(side)) > 0
            found = changes.any(axis=1)
            change = np.where(changes, order, np.inf).argmin(axis=1)
            nearest = np.fmin(abs(margin), np.inf).argmin(axis=1)
            ends = np.where(found, (change, change + 1), (nearest - 1, nearest + 1))
            low, high = np.sort(values[_EACH, np.clip(ends, 0, values.shape[1] - 1)], axis=0)
            values = sections(low, high, _SECTIONS)
            order = 0
        crossing = crossing._replace(low=low, high=high, found=found)
        self._move(crossing, here, least, most)
        return crossing

    def _move(self, crossing: Straddle, here: Floats, least: Floats, most: Floats) -> None:
        """Move trials beside a switch. Some keep to one side, so that many conditions can hold."""
        low, high, found = crossing[3:]
        sides = crossing.on(np.stack([low, high], axis=1))[0]
        habit = _EACH // 2 % 8
        rising = sides[:, 1] > sides[:, 0]
        coin = self._generator.random((2, COUNT)) < 0.5
        up = np.select([habit == k for k in range(4)], [rising, ~rising, True, False], coin[0])
        size = np.where(abs(high) > 1e-100, abs(high), np.where(here == 0, 1, abs(here)))
        size *= np.where(up, 1, -1) * 2 ** self._generator.uniform(-12, 0, COUNT)
        values = np.clip(high[:, None] + size[:, None] * _OFFSETS, least, most)
        right = crossing.on(values)[0] != np.where(up, *sides.T)[:, None]
        moves = found & right.any(axis=1) & ((habit < 4) | coin[1])
        new = np.where(moves, values[_EACH, right.argmax(axis=1)], here)
        if crossing.switch.kind in (
            SwitchKind.INEQUALITY,
            SwitchKind.FADE,
        ):  # a small disc takes two moves
            new = np.where(~found & coin[1] & (abs(high) > 1e-20 * abs(here)), high, new)
        self.points = dict(crossing.moved_to(new))

    def wander(self, switches: Sequence[Switch]) -> Iterator[Straddle]:
        for _ in range(_ROUNDS):
            yield from (self.cross(switch) for switch in switches if self.free(switch))

"""The chance, time and place at which a step meets a stopping condition.

A bridge with variance ``v`` between margins ``a`` and ``b`` touches zero with chance
``exp(-2 a b / v)``. Treating each boundary as flat in this way leaves a bias of order ``h``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._equations.stop import Clause, Margin, Stop
from .._programs.graph import Value
from .bridge import Bridge, Sparse, scale_vector
from .symbolic import LazyVector
from .writer import Point

_NEGLIGIBLE = 60.0  # an exponent past this is a chance of zero, well before a slow subnormal
_NEWTON_STEPS = 3


class Event(NamedTuple):
    chance: Value  # given the step's ends
    weight: Value  # the same on average, but perhaps given its middle too
    t: Value
    y: Sequence[Value]


def _chance(exponent: Value) -> Value:
    far = exponent > _NEGLIGIBLE
    return far.choose(0, (-far.choose(0, exponent)).to("exp"))


def _either(first: Value, second: Value) -> Value:
    return first + second * (1 - first)  # exactly 1 if either is


class Boundary:
    """One inequality over one step."""

    def __init__(self, bridge: Bridge, margin: Margin) -> None:
        self._bridge, self._margin = bridge, margin
        self._rounding = float(np.finfo(bridge.writer.recipe.dtype).eps)
        self._first, self._last = (
            self._margin_at(point) for point in (bridge.before, bridge.after)
        )
        self.spread = bridge.spread(margin.program, self._first, self._last)
        self._ends = [end * self.spread.scale for end in (self._first, self._last)]
        self._seen = self._holds(self._first) | self._holds(self._last)
        exponent = self._exponent(self._ends[0], self._ends[1], 2)
        self.chance = self._seen.choose(1, _chance(exponent))
        self.remoteness = self._seen.choose(math.inf, exponent)  # of a crossing that is in doubt

    def _margin_at(self, point: Point) -> Value:
        return self._bridge.writer.value(self._margin.program, point)

    def _holds(self, margin: Value) -> Value:
        return margin < 0 if self._margin.strict else margin <= 0

    def _exponent(self, first: Value, last: Value, factor: float) -> Value:
        variance = self.spread.variance
        return variance.equals(0).choose(math.inf, factor * (first * last) * (1 / variance))

    def chance_given(self, difference: LazyVector) -> Value:
        """Return the chance of crossing, given also the first half's ``dW`` less the second's."""
        middle = 0.5 * (self._ends[0] + self._ends[1] + self.spread.moved_by(difference))
        halves = (_chance(self._exponent(end, middle, 4)) for end in self._ends)
        return (self._seen | self._holds(middle)).choose(1, _either(*halves))

    def event(self, weight: Value) -> Event:
        bridge = self._bridge
        before = self._bridge.before
        after = self._bridge.after
        # By reflection, a path that turns back met the boundary when one that went on would have.
        share = (self._first <= 0).choose(0, self._first / (self._first + abs(self._last)))
        t = before.t + share * bridge.h
        y = [a + (b - a).to("chain", share) for a, b in zip(before.y, after.y, strict=True)]
        moved = self._move_onto_boundary(Point(t, y, step=before.step))
        y = [(self._first <= 0).choose(a, b) for a, b in zip(before.y, moved, strict=True)]
        return Event(self.chance, weight, t, y)

    def made_to_hold(self, event: Event) -> Event:
        point = Point(event.t, event.y, step=self._bridge.before.step)
        holds = self._holds(self._margin_at(point))
        moved = self._move_onto_boundary(point)
        return event._replace(y=[holds.choose(a, b) for a, b in zip(event.y, moved, strict=True)])

    def _move_onto_boundary(self, point: Point) -> Sequence[Value]:
        """Move a point onto the boundary by Newton's method, and just past it."""
        bridge = self._bridge
        for _ in range(_NEWTON_STEPS):
            gradient = bridge.gradient(self._margin.program, point)
            direction = self._direction(gradient)
            point = _shift_point(point, direction, self._margin_at(point))
            if all(slope.number is not None for slope in gradient.values()):
                break
        margin = self._margin_at(point)
        size = sum((abs(slope * point.y[i]) for i, slope in gradient.items()), abs(self._first))
        beyond = self._holds(margin).choose(0, 2 * margin + 4 * self._rounding * size)
        return _shift_point(point, direction, beyond).y

    def _direction(self, gradient: Sparse) -> Sparse:
        """Return a direction in which the margin grows at unit rate: the noise's own, if any."""
        bridge = self._bridge
        zero = self._bridge.writer.graph.literal(0)
        gradient = scale_vector(gradient, scale := bridge.scale_for(gradient.values()))
        carried = bridge.carried_along(gradient)
        noisy = bridge.dot(gradient, carried) > 0
        direction = {
            i: noisy.choose(carried.get(i, zero), gradient.get(i, zero))
            for i in sorted({*carried, *gradient})
        }
        rate = bridge.dot(gradient, direction)
        return {i: (rate > 0).choose(value / rate * scale, 0) for i, value in direction.items()}


def _shift_point(point: Point, direction: Sparse, amount: Value) -> Point:
    y = [x - amount * direction[i] if i in direction else x for i, x in enumerate(point.y)]
    return point._replace(y=y)


def _join_events(every: bool, first: Event, second: Event) -> Event:
    """Join two events. The likelier decides if either will do, and else the less likely."""
    low, high = (first, second) if every else (second, first)
    leads = (low.chance < high.chance) | (low.chance.equals(high.chance) & (high.t <= low.t))
    join = leads.choose if every else _either
    return Event(
        join(first.chance, second.chance),
        join(first.weight, second.weight),
        leads.choose(first.t, second.t),
        [leads.choose(a, b) for a, b in zip(first.y, second.y, strict=True)],
    )


class Crossing:
    def __init__(self, bridge: Bridge, stop: Stop) -> None:
        self._clause = stop.clause
        self.boundaries = [Boundary(bridge, margin) for margin in stop.margins]

    def event(self, weights: Sequence[Value] | None = None) -> Event:
        """Return the event of stopping. Any ``weights`` stand in for the boundaries' chances."""
        events = [
            boundary.event(weights[k] if weights else boundary.chance)
            for k, boundary in enumerate(self.boundaries)
        ]

        def of(clause: Clause | int) -> Event:
            if isinstance(clause, int):
                return events[clause]
            event = reduce(lambda a, b: _join_events(clause.every, a, b), map(of, clause.parts))
            for part in clause.parts if clause.every else ():
                if isinstance(part, int):  # near a corner, one boundary is met outside another
                    event = self.boundaries[part].made_to_hold(event)
            return event

        return of(self._clause)

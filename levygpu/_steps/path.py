"""One discrete path of an estimate, with its functionals and its chance of not having stopped.

A path is never stopped by a draw. Each step adds the quantity where it would have stopped, times
the chance that it did. That has the same mean, and varies far less from level to level.

A coarse path's bridges may look at the fine path's noise, as in Giles (2008), provided that their
law given the coarse path stays the same. Two things follow. Only one bridge of a step may look, or
the shared noise would tie them together. And none may in a step that reads an area or draws
a square root, since those are not independent of that noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from .._equations.quantity import EXTREMES, Quantity
from .._programs.graph import Value
from .._programs.program import Place
from .bridge import Bridge, Spread
from .crossing import Crossing, Event
from .steering import Steering
from .symbolic import SymbolicNoise
from .truncation import truncate
from .writer import Point, StepWriter


class Draws(NamedTuple):
    """A step's noise, and the logarithm of a uniform for each extreme."""

    noise: SymbolicNoise
    log_uniform: Callable[[int], Value]


def _rise(change: Value, variance: Value, log_uniform: Value) -> Value:
    """Return how far above its start a bridge peaks."""
    return 0.5 * (change + (change * change - 2 * variance * log_uniform).to("sqrt"))


def _nearest(distances: Sequence[Value]) -> list[Value]:
    """Return, for each distance, whether it is the first of the least."""
    graph = distances[0].graph
    if len(distances) == 1:
        return [graph.literal(True)]
    least = graph.combine("minimum", distances)
    taken = graph.literal(False)
    flags = []
    for distance in distances:
        flags.append(distance.equals(least) & taken.to("logical_not"))
        taken |= flags[-1]
    return flags


class _Peak(NamedTuple):
    """An extreme over one step, with its sign turned so that it is a maximum."""

    sign: float
    record: Value
    first: Value
    last: Value
    spread: Spread

    @property
    def remoteness(self) -> Value:
        """Minus the logarithm of the chance that the step passes the record."""
        _, variance, scale = self.spread
        gaps = [(self.record - end).to("maximum", 0) * scale for end in (self.first, self.last)]
        return variance.equals(0).choose(math.inf, 2 * gaps[0] * gaps[1] / variance)

    def height(self, log_uniform: Value) -> Value:
        _, variance, scale = self.spread
        rise = _rise((self.last - self.first) * scale, variance, log_uniform)
        return self.sign * (self.first + rise / scale)

    def log_uniform_of(self, halves: Sequence[Draws], index: int) -> Value:
        """Return the log uniform with which a whole step's bridge peaks where the halves' do."""
        variance = self.spread.variance
        a, b = (half.log_uniform(index) for half in halves)
        first, second = (self.sign * self.spread.moved_by(half.noise.dW) for half in halves)
        peak = _rise(first, 0.5 * variance, a).to(
            "maximum", first + _rise(second, 0.5 * variance, b)
        )
        exponent = (2 * peak * (peak - (first + second)) / variance).to("maximum", 0)
        return variance.equals(0).choose(a, -exponent)


class Path:
    """One path as it is written. `carried` holds its values after the steps so far."""

    def __init__(
        self, writer: StepWriter, quantity: Quantity, number: int, state_array: str
    ) -> None:
        stop = writer.recipe.stop
        self._writer = writer
        self._quantity = quantity
        self._stop = stop
        self._states = [(state_array, i) for i in range(writer.equation.n)]
        self._tracked = [(f"tracked {number}", k) for k in range(len(quantity.tracked))]
        self._totals = [(f"total {number}", k) for k in range(quantity.size if stop else 0)]
        self._coarse = state_array == "coarse"
        self.alive = ("alive", number)  # its chance of not having stopped, times a tilt's weight
        self._steering = writer.recipe.tilt and Steering(writer, writer.recipe.tilt, number)
        self._weights = [self.alive] if stop or self._steering else []
        places = [*self._states, *self._tracked, *self._totals, *self._weights]
        places += self._steering.places if self._steering else []
        self.carried = {place: writer.graph.input(*place) for place in places}

    def point(self, t: Value) -> Point:
        tracked = [self.carried[place] for place in self._tracked]
        return Point(t, [self.carried[place] for place in self._states], tracked.__getitem__)

    def _outputs(self, point: Point, stopped: float) -> list[Value]:
        graph = self._writer.graph
        read = self._writer.reader(point._replace(step=None))
        return self._quantity.outputs.run(
            graph, lambda array, i: graph.literal(stopped) if array == "stopped" else read(array, i)
        )

    def _weight(self, k: int, due: Callable[[Value], Value]) -> Value:
        """Return the total weight of those dates of a functional that are due."""
        writer = self._writer
        dates = self._quantity.tracked[k].dates
        weights = (due(writer.parameter(date)).choose(weight, 0) for date, weight in dates)
        return writer.graph.combine("add", weights)

    def _first_point(self) -> Point:
        """Return the path at the writer's start, from the array "y0"."""
        writer = self._writer
        tracked: list[Value] = []
        point = Point(writer.start, writer.state_in("y0"), tracked.__getitem__)
        for k, (kind, program, dates) in enumerate(self._quantity.tracked):
            value = writer.graph.literal(0) if kind == "integral" else writer.value(program, point)
            tracked.append(value.to("chain", self._weight(k, point.t.equals)) if dates else value)
        return point

    def start_values(self) -> dict[Place, Value]:
        values = self._by_place(point := self._first_point())
        values |= dict.fromkeys(self._weights, self._writer.graph.literal(1))
        return values | (self._steering.chosen_at(point) if self._steering else {})

    def _by_place(self, point: Point) -> dict[Place, Value]:
        assert point.tracked
        values = [*point.y, *map(point.tracked, range(len(self._tracked)))]
        return dict(zip(self._states + self._tracked, values, strict=True))

    def _with_functionals(
        self,
        before: Point,
        after: Point,
        due: Callable[[Value], Value],
        extreme: Callable[[int, Value], Value],
    ) -> Point:
        """Return ``after`` with its functionals, each written when it is first read."""

        @cache
        def tracked(k: int) -> Value:
            kind, program, _ = self._quantity.tracked[k]
            old = self.carried[self._tracked[k]]
            if kind == "start":
                return old
            exact = self._writer.value(program, point._replace(step=None))
            if kind == "at":
                return old + exact.to("chain", self._weight(k, due))
            first, last = (self._writer.value(program, end) for end in (before, point))
            if kind in EXTREMES:
                new = old.to(kind, extreme(k, last))
                return new if exact is last else new.to(kind, exact)
            return old + (0.5 * (after.t - before.t)) * (first + last)

        point = after._replace(tracked=tracked)
        return point

    def _peak(self, k: int, bridge: Bridge, after: Point) -> _Peak:
        kind, program, _ = self._quantity.tracked[k]
        sign = 1.0 if kind == "maximum" else -1.0
        record = self.carried[self._tracked[k]]
        first, last = (sign * self._writer.value(program, end) for end in (bridge.before, after))
        return _Peak(sign, sign * record, first, last, bridge.spread(program, last - first))

    def advance(self, start: Value, end: Value, draws: Draws, halves: Sequence[Draws] = ()) -> None:
        """Write one step. ``halves`` are the fine path's draws, if bridges may look at them."""
        self._stop_on_the_date(start)
        before = self.point(start)._replace(step=(start, end))
        extremes = dict[int, Value]()

        def due(date: Value) -> Value:  # halving a very short step can leave one of no length
            return end.equals(date) & (start < end)

        noise = draws.noise
        if steering := self._steering:
            noise = steering.tilted(self.carried, noise, end - start)
            own, of_ways = steering.likelihoods(self.carried, noise, end - start)
            self.carried[self.alive] = (-own).to("exp").to("chain", self.carried[self.alive])
        stepped = self._writer.take_step(before, end, noise)
        ends = truncate(stepped.y, self._writer.recipe.bounds, self._writer.parameter, self._coarse)
        stepped = stepped._replace(y=ends)
        after = self._with_functionals(before, stepped, due, lambda k, value: extremes[k])
        if self._stop or self._quantity.extremes:
            bridge = Bridge(self._writer, before, after)
            peaks = [self._peak(k, bridge, after) for k in self._quantity.extremes]
            crossing = self._stop and Crossing(bridge, self._stop)
            boundaries = crossing.boundaries if crossing else []
            logs = [draws.log_uniform(index) for index in range(len(peaks))]
            weights = [boundary.chance for boundary in boundaries]
            if halves:
                looks = _nearest([p.remoteness for p in peaks] + [b.remoteness for b in boundaries])
                for index, peak in enumerate(peaks):
                    logs[index] = looks[index].choose(
                        peak.log_uniform_of(halves, index), logs[index]
                    )
                difference = halves[0].noise.dW - halves[1].noise.dW
                for index, boundary in enumerate(boundaries):
                    finer = boundary.chance_given(difference)
                    weights[index] = looks[len(peaks) + index].choose(finer, weights[index])
            if crossing:
                event = crossing.event(weights)
                self._add_stopped(before, event)
                logs = [
                    _condition_on_no_stop(log, peak, bridge, crossing, event)
                    for log, peak in zip(logs, peaks, strict=True)
                ]
            for k, peak, log in zip(self._quantity.extremes, peaks, logs, strict=True):
                extremes[k] = peak.height(log)
        self.carried.update(self._by_place(after))
        if steering:
            self.carried.update(steering.chosen_at(self.point(end), of_ways))

    def _stop_on_the_date(self, t: Value) -> None:
        """Apply the stop at a grid time itself, where it may hold though no inset step sees it."""
        writer = self._writer
        stop = self._stop
        point = self.point(t)
        if stop and writer.recipe.inset and stop.condition.inputs("time"):
            holds = writer.graph.number(stop.where(writer.graph, writer.reader(point)))
            self._add_stopped(point, Event(holds, holds, t, point.y))

    def _add_stopped(self, before: Point, event: Event) -> None:
        there = Point(event.t, event.y, step=before.step)
        ended = self._with_functionals(
            before, there, lambda date: date > before.t, lambda k, value: value
        )
        # By `chain`, so that whatever becomes of a path after its end counts for nothing.
        alive = self.carried[self.alive]
        share = event.weight.to("chain", alive)
        for place, value in zip(self._totals, self._outputs(ended, stopped=1), strict=True):
            self.carried[place] += value.to("chain", share)
        self.carried[self.alive] = alive - share

    def _fill_later_dates(self, point: Point) -> Point:
        """Give the dates that are still to come the present value, as on a path that stops."""

        def tracked(k: int) -> Value:
            _, program, dates = self._quantity.tracked[k]
            old = self.carried[self._tracked[k]]
            if not dates:
                return old
            ahead = self._weight(k, lambda date: date > point.t)
            return old + self._writer.value(program, point).to("chain", ahead)

        return point._replace(tracked=tracked)

    def values(self, guarded: bool = True) -> list[Value]:
        """Return the quantities at the writer's end. If ``guarded``, a lost path gives NaN."""
        self._stop_on_the_date(self._writer.end)
        point = self.point(self._writer.end)
        if self._writer.recipe.reports_early:
            point = self._fill_later_dates(point)
        outputs = self._outputs(point, stopped=0)
        if guarded:
            held = [abs(self.carried[place]) for place in self._states + self._tracked]
            finite = self._writer.graph.combine("add", held) < math.inf
            outputs = [finite.choose(value, math.nan) for value in outputs]
        if self._weights:
            outputs = [value.to("chain", self.carried[self.alive]) for value in outputs]
        if not self._stop:
            return outputs
        return [self.carried[p] + value for p, value in zip(self._totals, outputs, strict=True)]


def _condition_on_no_stop(
    log_uniform: Value, peak: _Peak, bridge: Bridge, crossing: Crossing, event: Event
) -> Value:
    """Cut off a bridge's highest peaks, since a path that goes on has not passed a boundary.

    That is exact for an extreme that moves with the boundary's margin, or apart from it. Between
    the two, the cut goes by their correlation.
    """
    cuts = []
    for boundary in crossing.boundaries:
        scale = (peak.spread.variance * boundary.spread.variance).to("sqrt")
        towards = -peak.sign * bridge.covariance(peak.spread.loadings, boundary.spread.loadings)
        cuts.append((towards > 0).choose(boundary.chance * (towards / scale), 0))
    cut = bridge.writer.graph.combine("maximum", cuts).to("minimum", event.chance)
    return (cut + (1 - cut) * log_uniform.to("exp")).to("log").to("minimum", 0)

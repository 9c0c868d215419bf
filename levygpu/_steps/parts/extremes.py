"""A running maximum or minimum, drawn from the Brownian bridge of each step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from ..._equations.guarantees import Keeps
from ..._programs.graph import Value
from ..bridge import Spread
from ..path import Draws, Functional, Move, Path, Watcher
from ..writer import Point
from .stop import Stopping


def _rise(change: Value, variance: Value, log_uniform: Value) -> Value:
    """Return how far above its start a bridge peaks."""
    return 0.5 * (change + (change * change - 2 * variance * log_uniform).to("sqrt"))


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


def _condition_on_no_stop(log_uniform: Value, peak: _Peak, move: Move, stop: Stopping) -> Value:
    """Cut off a bridge's highest peaks, since a path that goes on has not passed a boundary.

    That is exact for an extreme that moves with the boundary's margin, or apart from it. Between
    the two, the cut goes by their correlation.
    """
    cuts = []
    for boundary in stop.watchers(move):
        scale = (peak.spread.variance * boundary.spread.variance).to("sqrt")
        covariance = move.bridge.covariance(peak.spread.loadings, boundary.spread.loadings)
        towards = -peak.sign * covariance
        cuts.append((towards > 0).choose(boundary.chance * (towards / scale), 0))
    cut = move.end.graph.combine("maximum", cuts).to("minimum", move.once(stop.event).chance)
    return (cut + (1 - cut) * log_uniform.to("exp")).to("log").to("minimum", 0)


class _Extreme(Functional):
    keeps = Keeps.CONTINUITY | Keeps.SIGNS | Keeps.SLOPES
    uniforms = 1
    is_bridged = True
    sign: ClassVar[float]
    operation: ClassVar[str]

    def first(self, path: Path, point: Point) -> Value:
        return self.argument(path, point)

    def _with_height(self, path: Path, old: Value, height: Value, after: Point) -> Value:
        new = old.to(self.operation, height)
        exact = self.argument(path, after._replace(step=None))  # the step sees its end from inside
        return new if exact is self.argument(path, after) else new.to(self.operation, exact)

    def between(self, path: Path, old: Value, before: Point, after: Point) -> Value:
        return self._with_height(path, old, self.argument(path, after), after)

    def _peak(self, move: Move) -> _Peak:
        sign, record = self.sign, move.before.tracked(self.index)
        first, last = (sign * self.argument(move.path, end) for end in (move.before, move.after))
        spread = move.bridge.spread(self.program, last - first)
        return _Peak(sign, sign * record, first, last, spread)

    def watchers(self, move: Move) -> Sequence[Watcher]:
        return [move.once(self._peak)]

    def over(self, move: Move, old: Value) -> Value:
        if not move.path.writer.recipe.bridged:
            return super().over(move, old)
        peak, index = move.once(self._peak), move.uniform_index(self)
        log = move.draws.log_uniform(index)
        if move.halves:
            log = move.may_look(peak).choose(peak.log_uniform_of(move.halves, index), log)
        for part in move.path.parts:
            if isinstance(part, Stopping):
                log = _condition_on_no_stop(log, peak, move, part)
        return self._with_height(move.path, old, peak.height(log), move.after)


class Maximum(_Extreme):
    sign, operation = 1.0, "maximum"


class Minimum(_Extreme):
    sign, operation = -1.0, "minimum"

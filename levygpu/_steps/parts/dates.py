"""Values that are taken at the start, or on fixed dates."""

from __future__ import annotations

from collections.abc import Callable

from ..._equations.guarantees import Keeps
from ..._programs.graph import Value
from ..path import Functional, Move, Path
from ..writer import Point


class AtStart(Functional):
    keeps = Keeps.EVERYTHING

    def first(self, path: Path, point: Point) -> Value:
        return self.argument(path, point)

    def between(self, path: Path, old: Value, before: Point, after: Point) -> Value:
        return old


class AtDates(Functional):
    """A weighted sum over dates. Where a path ends, those still to come take the value there."""

    keeps = Keeps.EVERYTHING
    is_dated = True

    def _due(self, path: Path, point: Point, is_due: Callable[[Value], Value]) -> Value:
        """Return the value at a point, times the total weight of the dates that are due."""
        writer = path.writer
        weights = (is_due(writer.parameter(date)).choose(weight, 0) for date, weight in self.dates)
        value = self.argument(path, point._replace(step=None))
        return value.to("chain", writer.graph.combine("add", weights))

    def first(self, path: Path, point: Point) -> Value:
        return self._due(path, point, point.t.equals)

    def between(self, path: Path, old: Value, before: Point, after: Point) -> Value:
        return old + self._due(path, after, lambda date: date > before.t)

    def over(self, move: Move, old: Value) -> Value:
        has_length = move.before.t < move.end  # halving a very short step can leave none
        return old + self._due(move.path, move.after, lambda k: move.end.equals(k) & has_length)

    def so_far(self, path: Path, old: Value, point: Point) -> Value:
        return self.between(path, old, point, point)

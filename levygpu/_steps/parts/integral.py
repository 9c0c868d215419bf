"""An integral over time, by trapezoids."""

from __future__ import annotations

from ..._equations.guarantees import Keeps
from ..._programs.graph import Value
from ..path import Functional, Path
from ..writer import Point


class Integral(Functional):
    keeps = Keeps.EVERYTHING

    def first(self, path: Path, point: Point) -> Value:
        return path.writer.graph.literal(0)

    def between(self, path: Path, old: Value, before: Point, after: Point) -> Value:
        first, last = (self.argument(path, end) for end in (before, after))
        return old + (0.5 * (after.t - before.t)) * (first + last)

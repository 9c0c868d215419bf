"""What the schemes need, on a program's values.

Vectors are lazy: an entry is built only when something reads it. So a diagonal diffusion gives a
step of O(n) lines, and a step that reads no area has none in its program.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from functools import cache

from .._programs import derivative
from .._programs.graph import Graph, Value
from .._programs.program import Reader
from .equation import Equation


class Vector:
    """``entry(i)`` for each of ``rows``, and zero elsewhere."""

    def __init__(self, graph: Graph, rows: Collection[int], entry: Callable[[int], Value]) -> None:
        self._graph, self._rows, self._entry = graph, rows, entry
        self._known: dict[int, Value] = {}

    def __getitem__(self, i: int) -> Value:
        if i not in self._known:
            self._known[i] = self._entry(i) if i in self._rows else self._graph.literal(0)
        return self._known[i]

    def _with(self, operation: Callable[[Value, Value], Value], other: Vector) -> Vector:
        rows = self._rows if self._rows == other._rows else {*self._rows, *other._rows}
        return Vector(self._graph, rows, lambda i: operation(self[i], other[i]))

    def __add__(self, other: Vector) -> Vector:
        return self._with(operator.add, other)

    def __sub__(self, other: Vector) -> Vector:
        return self._with(operator.sub, other)

    def __mul__(self, factor: Value | float) -> Vector:
        return Vector(self._graph, self._rows, lambda i: factor * self[i])

    __rmul__ = __mul__

    def __iadd__(self, other: Vector) -> Vector:
        """At once, and only where ``other`` has entries: a sum of many columns stays linear."""
        for i in other._rows:
            self._known[i] = self[i] + other[i]
        return self


class SymbolicSystem:
    def __init__(self, graph: Graph, equation: Equation, parameter: Callable[[int], Value]) -> None:
        self._graph, self._equation, self._parameter = graph, equation, parameter
        self._rows, self._column = range(equation.n), cache(equation.column)

    def _reader(self, t: Value, y: Vector) -> Reader:
        def read(bank: str, index: int) -> Value:
            return t if bank == "time" else y[index] if bank == "state" else self._parameter(index)

        return read

    def _vector(self, rows: Sequence[int], values: Sequence[Value]) -> Vector:
        entries = dict(zip(rows, values, strict=True))
        return Vector(self._graph, entries.keys(), entries.__getitem__)

    def drift(self, t: Value, y: Vector) -> Vector:
        values = self._equation.drift.run(self._graph, self._reader(t, y))
        return Vector(self._graph, self._rows, values.__getitem__)

    def diffusion(self, t: Value, y: Vector) -> Callable[[Vector], Vector]:
        matrix: list[list[tuple[int, Value]]] = [[] for _ in self._rows]
        values = self._equation.diffusion.run(self._graph, self._reader(t, y))
        for (i, j), value in zip(self._equation.places, values, strict=True):
            matrix[i].append((j, value))
        zero = self._graph.literal(0)
        return lambda vector: Vector(
            self._graph, self._rows, lambda i: sum((g * vector[j] for j, g in matrix[i]), zero)
        )

    def column(self, k: int, t: Value, y: Vector) -> Vector:
        rows, program = self._column(k)
        return self._vector(rows, program.run(self._graph, self._reader(t, y)))

    def slopes(self, t: Value, y: Vector) -> Callable[[int, Vector], Vector]:
        def slope(k: int, direction: Vector) -> Vector:
            rows, program = self._column(k)
            values = derivative.tangents(
                program,
                self._graph,
                self._reader(t, y),
                lambda bank, index: direction[index] if bank == "state" else 0.0,
            )
            return self._vector(rows, values)

        return slope


class SymbolicNoise:
    """It reads ``dW`` from one bank, and from another the area at ``j * dim + k`` for ``j < k``.

    ``correction(j, k)`` is what Itô's calculus takes from ``dW[j] dW[k]``.
    """

    def __init__(
        self,
        graph: Graph,
        dim: int,
        banks: tuple[str, str],
        correction: Callable[[int, int], Value | float],
    ) -> None:
        self.dim, self._graph, self._areas, self._correction = dim, graph, banks[1], correction
        self.dW = Vector(graph, range(dim), lambda j: graph.input(banks[0], j))

    def area(self, j: int, k: int) -> Value:
        if j == k:
            return self._graph.literal(0)
        return self._graph.input(self._areas, j * self.dim + k) if j < k else -self.area(k, j)

    def integrals(self, k: int) -> Vector:
        def entry(j: int) -> Value:
            return 0.5 * (self.dW[j] * self.dW[k] - self._correction(j, k)) + self.area(j, k)

        return Vector(self._graph, range(self.dim), entry)

"""The systems, noises and vectors that schemes need, on a program's values.

Vectors are lazy: an entry is built only when something reads it. So a diagonal diffusion gives a
step of O(n) lines, and a step that reads no area has none in its program.
"""

from __future__ import annotations

import copy
import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, partial
from typing import Any

from .._analysis.structure.root_values import Coupling
from .._equations.equation import Equation
from .._programs import derivative
from .._programs.graph import Graph, Value
from .._programs.program import Program, Reader
from .projection import Projection
from .schemes.base import Field

NamedArrays = Mapping[str, Any]  # for each, what gives a value for an index
ReaderAt = Callable[[Value, Any], Reader]  # of an equation's arrays, at a time and a state


class LazyVector:
    """A vector with ``entry(i)`` in each of ``rows``, built on demand, and zero elsewhere."""

    def __init__(self, graph: Graph, rows: Collection[int], entry: Callable[[int], Value]) -> None:
        self._graph = graph
        self._rows = rows
        self._entry = entry
        self._known: dict[int, Value] = {}

    def __getitem__(self, i: int) -> Value:
        if i not in self._known:
            self._known[i] = self._entry(i) if i in self._rows else self._graph.literal(0)
        return self._known[i]

    def _combine(self, operation: Callable[[Value, Value], Value], other: LazyVector) -> LazyVector:
        rows = self._rows if self._rows == other._rows else {*self._rows, *other._rows}
        return LazyVector(self._graph, rows, lambda i: operation(self[i], other[i]))

    def __add__(self, other: LazyVector) -> LazyVector:
        return self._combine(operator.add, other)

    def __sub__(self, other: LazyVector) -> LazyVector:
        return self._combine(operator.sub, other)

    def __mul__(self, factor: Value | float) -> LazyVector:
        return LazyVector(self._graph, self._rows, lambda i: factor * self[i])

    __rmul__ = __mul__

    def __iadd__(self, other: LazyVector) -> LazyVector:
        """Add at once, and only where ``other`` has entries, so that a long sum stays linear."""
        for i in other._rows:
            self._known[i] = self[i] + other[i]
        return self


class Integrals:
    """A column ``factor dW + rest``, kept apart so that a product with ``dW`` is shared."""

    def __init__(self, factor: Value, dW: LazyVector, rest: LazyVector) -> None:
        self.factor = factor
        self.dW = dW
        self.rest = rest


class SymbolicSystem:
    def __init__(
        self,
        graph: Graph,
        equation: Equation,
        reader: ReaderAt,
        interfaces: Sequence[Program],
        coupling: Coupling,
        projection: Callable[[], Projection],
        multilevel: bool,
    ) -> None:
        self.projection = projection
        self.multilevel = multilevel
        self._graph = graph
        self.equation = equation
        self._reader = reader
        self._interfaces, self.coupling = interfaces, coupling
        self._rows = range(equation.n)
        self._column = cache(equation.column)

    def _vector(self, rows: Sequence[int], values: Sequence[Value]) -> LazyVector:
        entries = dict(zip(rows, values, strict=True))
        return LazyVector(self._graph, entries.keys(), entries.__getitem__)

    def vector(self, entry: Callable[[int], Value]) -> LazyVector:
        return LazyVector(self._graph, self._rows, entry)

    def value(self, program: Program, t: Value, y: LazyVector) -> Value:
        return program.run(self._graph, self._reader(t, y))[0]

    def values(self, program: Program, t: Value, y: LazyVector, given: NamedArrays) -> list[Value]:
        """Run a program that reads the equation's arrays, and these others."""
        read = self._reader(t, y)
        return program.run(self._graph, lambda a, k: given[a](k) if a in given else read(a, k))

    def jacobian(self, t: Value, y: LazyVector, rows: Collection[int]) -> list[dict[int, Value]]:
        """Return these rows of the drift's Jacobian, without its zeros. The others are empty."""

        def row(i: int) -> dict[int, Value]:
            drift = self.equation.drift.select([i])
            slopes = derivative.gradient(drift, self._graph, self._reader(t, y), "state")
            return {j: entry for j, entry in slopes.items() if entry.number != 0}

        return [row(i) if i in rows else {} for i in self._rows]

    def variances_along(
        self,
        directions: Sequence[Mapping[int, Value]],
        t: Value,
        y: LazyVector,
        scale: Callable[[int], Any],
    ) -> list[Value]:
        """Return the variance over unit time along each direction, were the noises independent."""
        rows = self._diffusion_rows(t, y)
        zero = self._graph.literal(0)
        variances = []
        for direction in directions:
            loadings: dict[int, Value] = {}
            for i, weight in direction.items():
                for k, entry in rows[i]:
                    loadings[k] = loadings.get(k, zero) + weight * entry
            variances.append(sum(((each * scale(k)) ** 2 for k, each in loadings.items()), zero))
        return variances

    def drift(self, t: Value, y: LazyVector) -> LazyVector:
        values = self.equation.drift.run(self._graph, self._reader(t, y))
        return LazyVector(self._graph, self._rows, values.__getitem__)

    def _diffusion_rows(self, t: Value, y: LazyVector) -> list[list[tuple[int, Value]]]:
        matrix: list[list[tuple[int, Value]]] = [[] for _ in self._rows]
        values = self.equation.diffusion.run(self._graph, self._reader(t, y))
        for (i, j), value in zip(self.equation.places, values, strict=True):
            matrix[i].append((j, value))
        return matrix

    def diffusion(self, t: Value, y: LazyVector) -> Callable[[LazyVector | Integrals], LazyVector]:
        matrix = self._diffusion_rows(t, y)
        zero = self._graph.literal(0)

        @cache
        def entry(vector: LazyVector | Integrals, i: int) -> Value:
            if isinstance(vector, Integrals):
                return vector.factor * entry(vector.dW, i) + entry(vector.rest, i)
            return sum((g * vector[j] for j, g in matrix[i] if vector[j].number != 0), zero)

        return lambda vector: self.vector(partial(entry, vector))

    def column(self, k: int, t: Value, y: LazyVector) -> LazyVector:
        rows, program = self._column(k)
        return self._vector(rows, program.run(self._graph, self._reader(t, y)))

    def slopes(self, t: Value, y: LazyVector) -> Callable[[int, LazyVector], LazyVector]:
        def slope(k: int, direction: LazyVector) -> LazyVector:
            rows, program = self._column(k)
            values = derivative.tangents(
                program,
                self._graph,
                self._reader(t, y),
                lambda array, index: direction[index] if array == "state" else 0.0,
            )
            return self._vector(rows, values)

        return slope

    def share_before_jump(
        self, start: Value, y: LazyVector, end: Value, later: LazyVector
    ) -> Value:
        share = self._graph.literal(math.inf)
        for margin in self._interfaces:
            (first,), (last,) = (
                margin.run(self._graph, self._reader(*point))
                for point in ((start, y), (end, later))
            )
            crosses = ((first <= 0) & (last > 0)) | ((first >= 0) & (last < 0))
            share = crosses.choose(share.to("minimum", first / (first - last)), share)
        return (share <= 1).choose(share, 0.5)

    def _as_program(self, field: Field) -> Program:
        """Return a field as a program on the arrays "point" and "moment"."""
        point = LazyVector(self._graph, self._rows, lambda i: self._graph.input("point", i))
        values = field(self._graph.input("moment", 0), point)
        return self._graph.program(values[i] for i in self._rows)

    def _tangents(self, program: Program, at: NamedArrays, speeds: NamedArrays) -> list[Value]:
        def read(array: str, index: int) -> Value:
            return at[array][index] if array in at else self._graph.input(array, index)

        def speed(array: str, index: int) -> Value | float:
            return speeds[array][index] if array in speeds else 0.0

        return derivative.tangents(program, self._graph, read, speed)

    def rate(
        self, field: Field, t: Value, y: LazyVector, clock: float, direction: LazyVector
    ) -> LazyVector:
        at = {"moment": [t], "point": y}
        speeds = {"moment": [clock], "point": direction}
        values = self._tangents(self._as_program(field), at, speeds)
        return LazyVector(self._graph, self._rows, values.__getitem__)

    def curvatures(
        self, field: Field, t: Value, y: LazyVector
    ) -> Callable[[int, LazyVector], LazyVector]:
        program = self._as_program(field)
        readers = program.outputs_reading("point")

        def curvature(k: int, direction: LazyVector) -> LazyVector:
            # Only the outputs that this noise reaches, so that diagonal noise stays linear.
            moved = self._column(k)[0]
            rows = sorted({row for i in moved for row in readers.get(i, ())})
            column = self._vector(moved, [self._graph.input("column", i) for i in moved])
            first = self._graph.program(self._tangents(program.select(rows), {}, {"point": column}))
            at = {"moment": [t], "point": y, "column": self.column(k, t, y)}
            return self._vector(rows, self._tangents(first, at, {"point": direction}))

        return curvature


class SymbolicNoise:
    """A step's noise: ``dW(j)`` gives an increment, and ``area(j, k)`` an area for ``j < k``.

    ``cov(j, k)`` is the covariance, and ``ito_step`` is the step in Itô's calculus and otherwise 0.
    ``root(j)`` gives the square roots' variates, a logarithm of a uniform and a normal in turn.
    """

    # Of a coarse step, as far as they are known: its halves, and the fine state at their ends.
    halves: Sequence[SymbolicNoise] = ()
    fine_states: Sequence[Sequence[Value]] = ()

    def __init__(
        self,
        graph: Graph,
        dim: int,
        dW: Callable[[int], Value],
        area: Callable[[int, int], Value],
        cov: Callable[[int, int], Value] | None,
        ito_step: Value | float,
        root: Callable[[int], Value],
    ) -> None:
        self.root = root
        self.kept: dict[int, Value] = {}
        self.columns = dim
        self._graph = graph
        self._area = cache(area)
        self._cov, self._ito_step = cov, ito_step
        self.dW = LazyVector(graph, range(dim), dW)

    def shifted(self, shifts: Sequence[Value]) -> SymbolicNoise:
        """Return this noise with more in its increments. The areas stay as they were drawn."""
        found = copy.copy(self)
        found.dW = LazyVector(self._graph, range(self.columns), lambda k: self.dW[k] + shifts[k])
        found.halves = [half.shifted([0.5 * each for each in shifts]) for half in self.halves]
        found.fine_states = ()
        return found

    def recall(self, index: int) -> Value:
        """Return what the last coarse step kept at that index, or at first 0."""
        return self._graph.input("kept", index)

    def scale(self, k: int) -> Value | float:
        return self._graph.input("scale", k) if self._cov else 1.0

    def covariances(self, k: int) -> LazyVector:
        def entry(j: int) -> Value:
            return self._cov(j, k) if self._cov else self._graph.literal(float(j == k))

        return LazyVector(self._graph, range(self.columns), entry)

    def area(self, j: int, k: int) -> Value:
        if j == k:
            return self._graph.literal(0)
        return self._area(j, k) if j < k else -self._area(k, j)

    def area_with(self, later: SymbolicNoise, j: int, k: int) -> Value:
        """Return an area over this step and the next, by Chen's relation."""
        wedge = self.dW[j] * later.dW[k] - self.dW[k] * later.dW[j]
        return self.area(j, k) + (later.area(j, k) + 0.5 * wedge)

    def integrals(self, k: int) -> Integrals:
        def rest(j: int) -> Value:
            return self.area(j, k) - (0.5 * self._ito_step) * covariances[j]

        covariances = self.covariances(k)
        return Integrals(
            0.5 * self.dW[k], self.dW, LazyVector(self._graph, range(self.columns), rest)
        )

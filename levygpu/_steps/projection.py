"""Bringing a step back to where the equation's conserved quantities have their values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from .._analysis.structure.conserved import Conserved, Product, Surfaces, sphere_of
from .._programs.graph import Value
from .._programs.program import Reader

Sum = Mapping[Product, Value]  # a conserved quantity's coefficients
Sparse = Mapping[int, Value]
_ROUNDS = 6  # of Newton's method, which take an error of a third to rounding
_ROUNDINGS = 16  # of a quantity's terms, within which it counts as kept


def _gradient(terms: Sum, x: Sparse) -> dict[int, Value]:
    slopes = dict[int, Value]()
    for product, coefficient in terms.items():
        for k, i in enumerate(product):
            slope = coefficient * x[product[1 - k]] if product[1:] else coefficient
            slopes[i] = slopes.get(i, 0) + slope
    return slopes


class _Sphere:
    """The surface through ``y`` on which a sum of squares is constant. Scaling always finds it."""

    def __init__(self, weights: Mapping[int, float], y: Sequence[Value]) -> None:
        self._weights, self._y = weights, y
        self.level = self._dot(dict(enumerate(y)), dict(enumerate(y)))

    def _dot(self, first: Sparse, second: Sparse) -> Value:
        terms = (first[i] * second[i] * weight for i, weight in self._weights.items())
        return self._y[0].graph.combine("add", terms)

    def _scaled(self, change: Sparse) -> tuple[Sparse, Value, Value]:
        x = {i: self._y[i] + change[i] for i in self._weights}
        square = self._dot(x, x)
        return x, square, (square > 0).choose(self.level / square, 1).to("sqrt")

    def nearer(self, change: Sparse) -> Sparse:
        x, _, scale = self._scaled(change)
        return {i: each * scale for i, each in x.items()}

    def kept(self, change: Sparse, is_sound: Value) -> Sparse:
        # A short step is mended before it meets the state, so that roundings do not pile up.
        x, square, scale = self._scaled(change)
        shrink = self._dot(change, {i: x[i] + self._y[i] for i in x}) / (square + square * scale)
        return {
            i: (abs(shrink) < 0.5).choose(self._y[i] + (change[i] - shrink * each), each * scale)
            for i, each in x.items()
        }


class _Surface:
    """The surface through ``y`` on which some quantities, which share coordinates, are constant."""

    def __init__(self, sums: Sequence[Sum], y: Sequence[Value], rounding: float) -> None:
        self._sums, self._rounding = sums, rounding
        self._y = {i: y[i] for terms in sums for product in terms for i in product}
        self._graph = y[0].graph
        self._squares = {i: [abs(each[i, i]) for each in sums if (i, i) in each] for i in self._y}

    def _dot(self, first: Sparse, second: Sparse) -> Value:
        return self._graph.number(sum(each * second[i] for i, each in first.items() if i in second))

    def _excess(self, terms: Sum, change: Sparse) -> Value:
        """Return how much a change adds to a quantity, in a form that does not cancel."""
        middle = {i: start + 0.5 * change[i] for i, start in self._y.items()}
        return self._dot(_gradient(terms, middle), change)

    def _weight(self, i: int, x: Sparse) -> Value:
        """Return a coordinate's squared unit: from the quantities, or else from its own size."""
        if not all(self._squares.values()):
            return x[i] * x[i] + self._y[i] * self._y[i]
        square = self._graph.combine("maximum", self._squares[i])
        return (square > 0).choose(1 / square, 0)

    def _newton(self, change: Sparse) -> Sparse:
        """Take one round of Newton's method, with the gradients made orthogonal one by one."""
        x = {i: start + change[i] for i, start in self._y.items()}
        weights = {i: self._weight(i, x) for i in x}
        done: list[tuple[Sparse, Sparse, Value]] = []
        moved = {i: change[i] for i in x}
        for terms in self._sums:
            gradient = _gradient(terms, x)
            excess = self._excess(terms, change)
            whole = self._dot({i: weights[i] * slope for i, slope in gradient.items()}, gradient)
            for earlier, unit, its_excess in done:
                share = self._dot(gradient, unit)
                excess -= share * its_excess
                for i, slope in earlier.items() if share.number != 0 else ():
                    gradient[i] = gradient.get(i, 0) - share * slope
            direction = {i: weights[i] * slope for i, slope in gradient.items()}
            rate = self._dot(direction, gradient)
            is_free = rate > self._rounding * whole  # or else the earlier ones fix this one too
            reciprocal = is_free.choose(1 / rate, 0)
            unit = {i: each * reciprocal for i, each in direction.items()}
            done.append((gradient, unit, excess))
            moved |= {i: moved[i] - excess * each for i, each in unit.items()}
        return moved

    def nearer(self, change: Sparse) -> Sparse:
        return {i: self._y[i] + each for i, each in self._newton(change).items()}

    def kept(self, change: Sparse, is_sound: Value) -> Sparse:
        for _ in range(_ROUNDS):
            change = self._newton(change)
        sizes = {i: abs(start) + abs(change[i]) for i, start in self._y.items()}
        found = self._graph.literal(True)
        for terms in self._sums:
            size = sum(abs(c) * math.prod(sizes[i] for i in p) for p, c in terms.items())
            found &= abs(self._excess(terms, change)) < _ROUNDINGS * self._rounding * size
        stays = is_sound & found.to("logical_not")
        return {i: start + stays.choose(0, change[i]) for i, start in self._y.items()}


def _terms(conserved: Conserved, y: Sequence[Value], read: Reader) -> Sum:
    """Return a quantity's coefficients, or zeros at parameter values where they are singular."""
    coefficients = conserved.coefficients.run(y[0].graph, read)
    finite = y[0].graph.combine("add", map(abs, coefficients)) < math.inf
    return {p: finite.choose(c, 0) for p, c in zip(conserved.products, coefficients, strict=True)}


class Projection:
    """The ends of changes from ``y``, projected onto the surfaces through it."""

    def __init__(
        self, surfaces: Surfaces, y: Sequence[Value], read: Reader, rounding: float
    ) -> None:
        self._y, self.surfaces = y, surfaces
        self._surfaces: list[_Sphere | _Surface] = []
        self.levels: dict[int, Value] = {}  # of the spheres, by their numbers among the surfaces
        for k, together in enumerate(surfaces):
            if weights := sphere_of(together):
                self._surfaces.append(sphere := _Sphere(weights, y))
                self.levels[k] = sphere.level
            else:
                sums = [_terms(each, y, read) for each in together]
                self._surfaces.append(_Surface(sums, y, rounding))

    def _ends(self, change: Sparse, parts: Sequence[Sparse]) -> list[Value]:
        moved = {i: end for part in parts for i, end in part.items()}
        return [moved[i] if i in moved else start + change[i] for i, start in enumerate(self._y)]

    def roughly(self, change: Sparse) -> list[Value]:
        return self._ends(change, [surface.nearer(change) for surface in self._surfaces])

    def exactly(self, change: Sparse, is_sound: Value) -> list[Value]:
        """Return an end on the surfaces. If a step that ``is_sound`` finds none, ``y`` stays."""
        return self._ends(change, [surface.kept(change, is_sound) for surface in self._surfaces])

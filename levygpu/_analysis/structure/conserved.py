"""The linear and quadratic quantities that an equation conserves.

A quantity is conserved if its rate along every field is zero, at every state, time and parameter
value. With unknown coefficients, each term of those rates gives one linear equation for them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..._base.groups import groups_of
from ..._base.types import Array
from ..._equations.equation import Equation
from ..._programs.graph import Graph, TooLargeError, Varies
from ..._programs.on_arrays import evaluate
from ..._programs.program import Program
from .fields import Field, Fields
from .polynomials import Monomial, Polynomials

Product = tuple[int, ...]  # of one coordinate or two
_MOST_WORK = 100_000  # operations on coefficients in one search, which is about half a second
_MOST_PAIRED = 32  # coordinates, beyond which only their squares are tried
_ROUNDING = 1e-12  # of a coefficient's parts, which leaves room for that of the elimination


class Conserved(NamedTuple):
    """A sum of products of coordinates. Its coefficients may read the parameters."""

    products: tuple[Product, ...]
    coefficients: Program


Surfaces = tuple[tuple[Conserved, ...], ...]  # each of quantities that share coordinates


class _Entry(NamedTuple):
    """A coefficient in an equation. Its number at some parameter values decides if it is zero."""

    number: float
    size: float  # the sum of its parts' sizes
    value: Any  # a float, or a graph's value if it reads the parameters


Row = dict[Product, _Entry]


def _add(row: Row, product: Product, entry: _Entry) -> None:
    if old := row.pop(product, None):
        entry = _Entry(*(a + b for a, b in zip(old, entry, strict=True)))
    if not abs(entry.number) <= _ROUNDING * entry.size:
        row[product] = entry


class _Search:
    def __init__(self, fields: Fields, polynomials: Polynomials) -> None:
        self._fields, self._graph = fields, fields.graph
        self._polynomials = polynomials
        self._work = _MOST_WORK

    def _spend(self, work: int) -> None:
        self._work -= work
        if self._work < 0:
            raise TooLargeError

    def _rows(self, field: Field, products: Sequence[Product], varying: Varies) -> Iterable[Row]:
        """Return a field's equations: one for each product of what is ``varying`` at least."""
        graph = self._graph
        unknowns = {graph.input("unknown", k).index: each for k, each in enumerate(products)}
        rate = [
            (1, field[i], graph.combine("multiply", [graph.line(line), *others]))
            for line, product in unknowns.items()
            for k, i in enumerate(product)
            if i in field
            for others in [[graph.input("state", j) for j in product[:k] + product[k + 1 :]]]
        ]
        self._spend(self._polynomials.count_terms(entry for _, entry, _ in rate))
        rows: dict[Monomial, Row] = {}
        for monomial, (number, size) in self._polynomials.remainder(rate, len(products)).items():
            value: Any = number
            key = []
            for line, exponent in monomial:
                if line in unknowns:
                    product = unknowns[line]
                elif graph.line(line).varies >= varying:
                    key.append((line, exponent))
                else:  # any number serves that is in no relation to the others
                    factor = (1 + math.sin(line) / 2) ** exponent
                    number, size = number * factor, size * factor
                    value = value * graph.line(line) ** exponent
            _add(rows.setdefault(tuple(key), {}), product, _Entry(number, size, value))
        return sorted(rows.values(), key=len)

    def _substitute(self, row: Row, product: Product, solution: Row) -> None:
        if factor := row.pop(product, None):
            self._spend(len(solution))
            for other, (number, size, value) in solution.items():
                size = max(size * abs(factor.number), abs(number) * factor.size)
                _add(row, other, _Entry(number * factor.number, size, value * factor.value))

    def _solve(self, products: Sequence[Product], varying: Varies) -> dict[Product, Row]:
        """Eliminate unknowns, and return each of those in terms of the unknowns that stay free."""
        solved: dict[Product, Row] = {}
        for column in (*self._fields.columns, None):  # the drift is last, as it may be dear
            if not (left := [each for each in products if solved.get(each, True)]):
                break
            for row in self._rows(self._fields.drift if column is None else column, left, varying):
                for product in row.keys() & solved.keys():
                    self._substitute(row, product, solved[product])
                if not row:
                    continue
                pivot = max(row, key=lambda product: abs(row[product].number) / row[product].size)
                by = row.pop(pivot)
                row = {
                    other: _Entry(-number / by.number, size / abs(by.number), -value / by.value)
                    for other, (number, size, value) in row.items()
                }
                for earlier in filter(None, solved.values()):
                    self._substitute(earlier, pivot, row)
                solved[pivot] = row
        return solved

    def find(self, products: Sequence[Product]) -> dict[Product, Conserved]:
        """Return a basis of the conserved sums of these products, each by one that only it has.

        Those with constant coefficients come first, since others may be singular at some values.
        """
        found: dict[Product, Conserved] = {}
        has_parameters = any(line[1][0] == "parameter" for line in self._graph.lines)
        for varying in (Varies.NEVER, Varies.BY_STEP)[: 1 + has_parameters]:
            solved = self._solve(left := [p for p in products if p not in found], varying)
            for free in (product for product in left if product not in solved):
                terms = {free: 1.0} | {
                    p: row[free].value for p, row in solved.items() if free in row
                }
                found[free] = Conserved(tuple(terms), self._graph.program(terms.values()))
        return found


def _candidates(n: int, linear: Mapping[Product, Conserved]) -> Iterator[list[Product]]:
    """Yield products to search among: all, then fewer. Linear quantities' own are left out."""
    pairs = [combinations_with_replacement(range(n), 2)] if n <= _MOST_PAIRED else []
    for some in (*pairs, ((i, i) for i in range(n))):
        products = [*((i,) for i in range(n)), *some]
        yield [each for each in products if not all((i,) in linear for i in each)]


def _surfaces(n: int, found: Sequence[Conserved]) -> Surfaces:
    ties = ((each.products[0][0], i) for each in found for p in each.products for i in p)
    groups = groups_of(n, ties)
    together: dict[int, list[Conserved]] = {}
    for each in found:
        together.setdefault(groups[each.products[0][0]], []).append(each)
    return tuple(tuple(some) for some in together.values() if any(p[1:] for p in some[0].products))


def sphere_of(surface: Sequence[Conserved]) -> dict[int, float]:
    """Return each coordinate's weight if the surface is that of one sum of squares, or none."""
    (products, coefficients), *others = surface
    if others or coefficients.places or any(each != each[:1] * 2 for each in products):
        return {}
    weights = {p[0]: float(c) for p, c in zip(products, evaluate(coefficients, {}), strict=True)}
    return weights if min(weights.values()) > 0 else {}


@lru_cache(maxsize=16)
def _conserved(equation: Equation, ito: bool, cov: tuple[Any, ...]) -> Surfaces:
    with suppress(TooLargeError):
        fields = Fields(graph := Graph(), equation, ito, lambda k: dict(cov[k]) if cov else {k: 1})
        polynomials = Polynomials(graph)
        linear = _Search(fields, polynomials).find([(i,) for i in range(equation.n)])
        for products in _candidates(equation.n, linear):
            with suppress(TooLargeError):
                quadratic = _Search(fields, polynomials).find(products)
                return _surfaces(equation.n, [*quadratic.values(), *linear.values()])
    return ()


def conserved_by(equation: Equation, ito: bool, cov: Array | None) -> Surfaces:
    """Return the surfaces with a quadratic quantity. A Runge-Kutta step keeps the rest itself."""
    if cov is None or not ito:
        return _conserved(equation, ito, ())
    matrix = cov if cov.ndim == 2 else np.diag(cov)
    rows = tuple(tuple((int(j), float(row[j])) for j in np.flatnonzero(row)) for row in matrix)
    return _conserved(equation, ito, rows)

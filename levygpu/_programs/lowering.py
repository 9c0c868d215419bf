"""Rewriting a program for the machines that run it."""

from __future__ import annotations

import math
from functools import lru_cache, reduce

import numpy as np

from .._base.arrays import FLOAT32, FLOAT64
from .._base.types import Array
from .graph import Graph, Value, Varies
from .lookups import TableCell, TableEntry
from .program import Program, Reader

# For these, products and one root are within a few ulp, and much faster than a logarithm.
_SMALL_POWERS = {halves / 2 for halves in range(-8, 9) if halves}


def _small_power(x: Value, exponent: float) -> Value:
    whole, half = divmod(abs(exponent), 1)
    factors = []
    if half and exponent == 0.5:  # NumPy's x ** 0.5 is its square root too
        return x.to("sqrt")
    if half:  # pow ignores the sign of zero and of infinity
        x = x.equals(-math.inf).choose(math.inf, x)
        factors = [abs(x.to("sqrt"))]
        x = abs(x)
    factors += [x] * int(whole)
    if exponent > 0:
        return reduce(Value.__mul__, factors)
    # In two halves, since the whole product could overflow where its reciprocal is not yet zero.
    halves = [reduce(Value.__mul__, part) for part in (factors[::2], factors[1::2]) if part]
    return reduce(Value.__truediv__, halves, x.graph.literal(1))


@lru_cache(maxsize=16)
@np.errstate(all="ignore")
def _search_plan(cell: TableCell) -> tuple[TableEntry, float, int, int]:
    """Return the knots, their mean density, and how far a cell is below or above its guess."""
    knots = cell.numbers
    indices = np.arange(cell.numbers.size)
    density = float(indices[-1] / (knots[-1] - knots[0]))
    below = above = 0
    for real in (FLOAT32.type, FLOAT64.type):  # a guess rises with its value, so the knots bound it
        rounded: Array = knots.astype(real)
        guesses = np.floor((rounded - rounded[0]) * real(density))
        guesses = np.fmin(np.fmax(guesses, 0), indices[-1])
        below = max(below, int((guesses[1:] - indices[:-1]).max()))
        above = max(above, int((indices - guesses).max()))
    return TableEntry(np.append(knots, np.nan)), density, below, above


def _search(cell: TableCell, x: Value) -> Value:
    """Find a value's cell by halving, from a guess that is nearly right if the knots are even."""
    knots, density, below, above = _search_plan(cell)
    guess = ((x - cell.numbers[0]) * density).to("floor").to("minimum", cell.numbers.size - 1)
    index = (guess > below).choose(guess - below, 0)
    for digit in reversed(range((below + above).bit_length())):
        trial = index + 2**digit
        index = (trial.to(knots) <= x).choose(trial, index)  # past the end, the knot is NaN
    return index


class Lowering:
    """An arithmetic that builds ``graph`` without `chain`, `sign` or small powers."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def literal(self, number: float) -> Value:
        return self.graph.literal(number)

    def apply(self, operation: str, *arguments: Value) -> Value:
        x, last = arguments[0], arguments[-1]
        if operation == "chain":
            return last.equals(0).choose(0, x * last)
        if operation == "sign":
            return (x > 0).choose(1, (x < 0).choose(-1, abs(x)))
        if operation == "power" and last.number in _SMALL_POWERS:
            return _small_power(x, last.number)
        return self.graph.apply(operation, *arguments)


@lru_cache(maxsize=64)
def lowered(program: Program) -> Program:
    graph = Graph(math.inf)
    return graph.program(program.run(Lowering(graph), graph.input))


class Hoisting(Lowering):
    """A lowering that also takes out what all paths share, to be worked out once in float64.

    Where a path needs such a value, it reads it from the array "constant" or "clock".
    """

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.shared: dict[str, dict[Value, int]] = {"constant": {}, "clock": {}}

    def apply(self, operation: str, *arguments: Value) -> Value:
        if Varies.BY_PATH in [value.varies for value in arguments]:
            if isinstance(operation, TableCell):
                return _search(operation, *arguments)
            arguments = tuple(map(self._fetch, arguments))
        return super().apply(operation, *arguments)

    def _fetch(self, value: Value) -> Value:
        if value.varies in (Varies.NEVER, Varies.BY_PATH):
            return value
        array = "constant" if value.varies == Varies.BY_RUN else "clock"
        return self.graph.input(
            array, self.shared[array].setdefault(value, len(self.shared[array]))
        )

    def for_paths(self, program: Program, read: Reader) -> Program:
        return self.graph.program(map(self._fetch, program.run(self, read)))

    def for_all(self) -> Program:
        """Return the program for all the constants so far, and then the clock's values."""
        return self.graph.program([*self.shared["constant"], *self.shared["clock"]])

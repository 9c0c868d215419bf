"""Turning the numbers in a quantity or a stop into parameters, so that others compile nothing."""

from __future__ import annotations

import math
from functools import cache, lru_cache

from .._programs.graph import COMPARISONS, Graph, Value
from .._programs.program import Program
from .parameters import Parameters
from .quantity import Quantity
from .stop import Stop


class _Lifting:
    """An arithmetic that gives each use of a number a parameter of its own."""

    def __init__(self, first: int) -> None:
        self._first = first
        self.numbers = list[float]()
        self._graph = Graph(math.inf)
        self._compared = cache(lambda value, other: self._lift(value))

    def literal(self, number: float) -> Value:
        return self._graph.literal(number)

    def apply(self, operation: str, *arguments: Value) -> Value:
        # Zeros and exponents decide how a step is written.
        if operation in COMPARISONS:  # all tests of one margin keep it, so that it is smoothed once
            a, b = (self._compared(*pair) for pair in (arguments, arguments[::-1]))
            return self._graph.apply(operation, a, b)
        count = 1 if operation == "power" else len(arguments)
        return self._graph.apply(operation, *map(self._lift, arguments[:count]), *arguments[count:])

    def _lift(self, value: Value) -> Value:
        if not value.number or value.truth or not math.isfinite(value.number):
            return value
        self.numbers.append(value.number)
        return self._graph.input("parameter", self._first + len(self.numbers) - 1)

    def _program(self, program: Program) -> Program:
        return self._graph.program(program.run(self, self._graph.input))

    def quantity(self, quantity: Quantity) -> Quantity:
        tracked = (each._replace(program=self._program(each.program)) for each in quantity.tracked)
        return Quantity(tuple(tracked), self._program(quantity.outputs))

    def stop(self, stop: Stop | None) -> Stop | None:
        if stop is None:
            return None
        margins = (each._replace(program=self._program(each.program)) for each in stop.margins)
        return Stop(tuple(margins), stop.clause)


@lru_cache(maxsize=64)
def _lifted(
    quantity: Quantity, stop: Stop | None, first: int
) -> tuple[Quantity, Stop | None, list[float]]:
    lifting = _Lifting(first)
    return lifting.quantity(quantity), lifting.stop(stop), lifting.numbers


def with_numbers_lifted(
    quantity: Quantity, stop: Stop | None, parameters: Parameters
) -> tuple[Quantity, Stop | None, Parameters]:
    """Return a quantity and a stop that read their numbers from the parameters, and those."""
    quantity, stop, numbers = _lifted(quantity, stop, parameters.shared.size)
    return quantity, stop, parameters.followed_by(numbers)

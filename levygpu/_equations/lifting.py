"""Turning the numbers in a quantity or a stop into parameters, so that others compile nothing."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from .._programs.graph import COMPARISONS, Graph, Value
from .._programs.program import Program
from .parameters import Parameters
from .quantity import Quantity
from .stop import Stop


class Lifting:
    """An arithmetic that gives each use of a number a parameter of its own."""

    def __init__(self, parameters: Parameters) -> None:
        self._given = parameters
        self._numbers = list[float]()
        self._graph = Graph(math.inf)
        self._compared = cache(lambda value, other: self._lift(value))

    @property
    def parameters(self) -> Parameters:
        return replace(self._given, shared=np.append(self._given.shared, self._numbers))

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
        self._numbers.append(value.number)
        return self._graph.input("parameter", self._given.shared.size + len(self._numbers) - 1)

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

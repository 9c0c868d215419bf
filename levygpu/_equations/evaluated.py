"""A model as a system on arrays, for one whose whole step is too large to be a program.

The diffusion's products then take one array operation for each noise, not a line for each term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from .._base.arrays import FLOAT64, namespace, to_namespace
from .._base.types import Array
from .._programs import derivative
from .._programs.graph import Graph
from .._programs.lowering import lowered
from .._programs.on_arrays import OnArrays
from .._programs.program import Program
from .equation import Equation
from .functions import Columns, product
from .parameters import Parameters


class _Programs:
    """An equation's programs, each lowered when it is first needed."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self.drift = lowered(equation.drift)
        self.diffusion = lowered(equation.diffusion)
        self._columns: dict[tuple[int, bool], tuple[list[int], Program]] = {}

    def column(self, k: int, slope: bool) -> tuple[list[int], Program]:
        if (k, slope) not in self._columns:
            rows, program = self._equation.column(k)
            graph = Graph(math.inf)
            if slope:
                speeds = partial(_speed, graph)
                program = graph.program(derivative.tangents(program, graph, graph.input, speeds))
            self._columns[k, slope] = rows, lowered(program)
        return self._columns[k, slope]


def _speed(graph: Graph, array: str, index: int) -> object:
    return graph.input("direction", index) if array == "state" else 0.0


_programs_of = lru_cache(maxsize=2)(_Programs)


class Evaluated:
    columns = Columns.ONE_BY_ONE

    def __init__(self, equation: Equation, parameters: Parameters) -> None:
        self._equation = equation
        self._programs = _programs_of(equation)
        self._parameters = dict(enumerate(parameters.shared)) | parameters.by_path

    def _run(
        self, program: Program, places: list[Array], out: Array, t: float, **vectors: Array
    ) -> Array:
        xp = namespace(out)
        named_arrays = {"time": [np.float64(t)], "parameter": self._parameters, **vectors}

        def read(array: str, index: int) -> Array:
            value = named_arrays[array][index]
            return to_namespace(xp, value).astype(FLOAT64, copy=False) if value.ndim else value

        for place, values in zip(places, program.run(OnArrays(xp, FLOAT64), read), strict=True):
            out[place] = values
        return out

    def drift(self, t: float, y: Array) -> Array:
        return self._run(self._programs.drift, [*range(len(y))], y.copy(), t, state=y)

    def diffusion(self, t: float, y: Array) -> Callable[[Array], Array]:
        g = namespace(y).zeros((len(y), self._equation.dim, y.shape[1]), y.dtype)
        self._run(self._programs.diffusion, self._equation.places, g, t, state=y)
        return partial(product, g)

    def column(self, k: int, t: float, y: Array, direction: Array = None) -> Array:
        rows, program = self._programs.column(k, slope=direction is not None)
        return self._run(program, rows, namespace(y).zeros_like(y), t, state=y, direction=direction)

    def slopes(self, t: float, y: Array) -> Callable[[int, Array], Array]:
        return lambda k, direction: self.column(k, t, y, direction)

"""The quantities of a path that stays at its start, from which some choices are made."""

from __future__ import annotations

import math
from functools import lru_cache

from .._base.arrays import FLOAT64
from .._equations.equation import Equation
from .._equations.quantity import Quantity
from .._programs.graph import Graph, Value
from .._programs.program import Program
from .parts import functionals_of
from .path import FINE, Path
from .schemes.euler import EULER
from .step import MOST_KEPT, Colouring
from .writer import Recipe, StepWriter


@lru_cache(maxsize=MOST_KEPT)
def resting_functionals(equation: Equation, quantity: Quantity, has_waited: bool) -> Program:
    """Return a program for the functionals at ``("time", 0)``, or else at ``("time", 1)``."""
    recipe = Recipe(
        equation=equation,
        scheme=EULER,
        ito=True,
        dtype=FLOAT64,
        coupled=False,
        colouring=Colouring.STANDARD,
        by_path=(),
        parts=tuple(functionals_of(quantity)),
    )
    (path := Path(writer := StepWriter(recipe), FINE)).start()
    first = path.at(writer.start)
    if has_waited:
        last = path.ended_at(first, first._replace(t=writer.end))
        values = [last.tracked(each.index) for each in path.functionals]
    else:
        values = [each.so_far(path, first.tracked(each.index), first) for each in path.functionals]
    graph = Graph(math.inf)

    def read(array: str, index: int) -> Value:
        return graph.input("state" if array == "y0" else array, index)

    return graph.program(writer.graph.program(values).run(graph, read))

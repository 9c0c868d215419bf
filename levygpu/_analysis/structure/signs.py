"""The coordinates that paths never carry across zero, such as a price."""

from __future__ import annotations

import math
from dataclasses import replace

from ..._equations.equation import Equation
from ..._programs.graph import Graph, Value
from ..._programs.program import Program
from ..ranges import Ranges
from ..switches.jumps import is_always_zero
from .roots import Row, diffusion_rows


def _is_held_back(i: int, drift: Program, row: Row, ranges: Ranges) -> bool:
    """Return whether a coordinate at zero has no noise, and no drift to the other side."""
    graph = Graph(math.inf)

    def read(array: str, index: int) -> Value:
        return graph.literal(0) if (array, index) == ("state", i) else graph.input(array, index)

    noises = [entry.run(graph, read)[0] for entry in row.values()]
    outwards = (drift.run(graph, read)[0] * ranges.signs["state", i]).to("minimum", 0)
    return all(is_always_zero(graph.program([value]), ranges) for value in (*noises, outwards))


def with_kept_signs(equation: Equation, ranges: Ranges) -> Ranges:
    """Return the ranges with the sign of each coordinate that keeps its own.

    All are assumed to, and those that then could not are dropped, until the rest hold each other.
    """
    rows = diffusion_rows(equation)
    readers = equation.drift.outputs_reading("state")
    for output, (i, _) in enumerate(equation.places):
        for read in equation.diffusion.select([output]).inputs("state"):
            readers.setdefault(read, []).append(i)
    starts = {i: ranges.starts_of(i) for i in range(equation.n)}
    signs = {
        ("state", i): 1.0 if low >= 0 else -1.0
        for i, (low, high) in starts.items()
        if low >= 0 or high <= 0
    }
    signed = replace(ranges, signs=signs)
    waiting = set(range(equation.n))
    while waiting:
        i = waiting.pop()
        if ("state", i) in signs and not _is_held_back(
            i, equation.drift.select([i]), rows[i], signed
        ):
            del signs["state", i]
            waiting.update(readers.get(i, ()))
    return signed

"""How fast the drift pulls a coordinate back."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..._programs import derivative
from ..._programs.graph import Graph
from ..._programs.lowering import lowered
from ..._programs.program import Program
from ..equation import Equation
from ..smoothness import Ranges
from ..switches.floats import at

_MOST_ROWS = 64  # of the Jacobian to look at, since each may take the whole drift


@lru_cache(maxsize=16)
def _diagonal(drift: Program) -> Program:
    graph, readers = Graph(math.inf), drift.outputs_reading("state")
    rows = [i for i, outputs in sorted(readers.items()) if i in outputs]
    rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    slopes = (derivative.gradient(drift.select([i]), graph, graph.input, "state") for i in rows)
    return lowered(graph.program(each.get(i, 0) for i, each in zip(rows, slopes, strict=True)))


def fastest_decay(equation: Equation, ranges: Ranges) -> float:
    """The rate, at the start. It is read from the Jacobian's diagonal, which has no units."""
    program = _diagonal(equation.drift)
    with np.errstate(all="ignore"):
        slopes = at(program, {place: np.float64(ranges[place].usual) for place in program.places})
    return max([0.0, *(-float(slope) for slope in slopes if np.isfinite(slope))])

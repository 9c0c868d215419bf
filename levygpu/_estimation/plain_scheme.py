"""What ``scheme="auto"`` means for a plain average, which has no pilot run to go by."""

from __future__ import annotations

import math

from .._programs.graph import Graph, Value, Varies
from .._programs.lowering import Hoisting
from .._programs.program import Program, operands
from .level_step import level_step
from .problem import Problem

_SMOOTH = {
    "input",
    "literal",
    "add",
    "subtract",
    "multiply",
    "negative",
    "sin",
    "cos",
    "tanh",
    "exp",
}


def _is_smooth(program: Program) -> bool:
    """Everywhere, in the state."""
    graph = Graph(math.inf)

    def read(bank: str, index: int) -> Value:
        return graph.input(bank, index, Varies.BY_PATH if bank == "state" else Varies.BY_STEP)

    lines = Hoisting(graph).for_paths(program, read).lines
    by_shared = (line for line in lines if line[0] == "divide" and not operands(lines[line[1][1]]))
    allowed = {line for line in by_shared if lines[line[1][1]][1][0] != "state"}
    return all(line[0] in _SMOOTH or line in allowed for line in lines)


def plain_scheme(problem: Problem) -> str:
    """Taylor's has the least bias if the model is smooth, and is cheap if its areas are."""
    equation = problem.equation
    if not (_is_smooth(equation.drift) and _is_smooth(equation.diffusion)):
        return "euler"
    found = level_step(problem.recipe("taylor", coupled=False))
    return "taylor" if found and (equation.dim <= 2 or not found.step.areas) else "euler"

"""The places where a model is rough, and what they rule out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.groups import reached_from
from .._base.types import Array, Floats
from .._equations.equation import Equation
from .._equations.quantity import Quantity
from .._equations.stop import Stop
from .._programs import derivative
from .._programs.graph import Graph, Value, Varies
from .._programs.lowering import Hoisting
from .._programs.program import INPUT, LITERAL, Line, Place, Program
from .ranges import Ranges
from .switches.jumps import find_jumps
from .switches.listing import SwitchKind, switches_of

_SMOOTH = {INPUT, LITERAL, "add", "subtract", "multiply", "negative", "sin", "cos", "tanh", "exp"}


@lru_cache(maxsize=64)
def is_smooth(equation: Equation) -> bool:
    """Return whether the coefficients are smooth in the state. Any root or quotient is rough."""
    graph = Graph(math.inf)

    def read(array_name: str, index: int) -> Value:
        return graph.input(
            array_name, index, Varies.BY_PATH if array_name == "state" else Varies.BY_STEP
        )

    def is_shared(line: Line) -> bool:
        return line[0] == LITERAL or (line[0] == INPUT and line[1][0] != "state")

    for program in (equation.drift, equation.diffusion):
        lines = Hoisting(graph).for_paths(program, read).lines
        for operation, arguments in lines:
            by_a_constant = operation == "divide" and is_shared(lines[arguments[1]])
            if operation not in _SMOOTH and not by_a_constant:
                return False
    return True


def programs_of(
    equation: Equation, quantity: Quantity, stop: Stop | None
) -> Iterator[tuple[str, Program]]:
    """Yield the programs that are evaluated all along a path, each with a name for a message."""
    yield from (("drift", equation.drift), ("diffusion", equation.diffusion))
    yield from (("quantity", tracked.program) for tracked in quantity.tracked)
    if stop:
        yield from (("quantity", quantity.outputs), ("stop", stop.condition))


def has_kinked_diffusion(equation: Equation) -> bool:
    switches = switches_of(equation.diffusion)
    return any(each.kind != SwitchKind.POLE and each.program.inputs("state") for each in switches)


class Interfaces(NamedTuple):
    """The surfaces across which noise carries a path, and at which the diffusion jumps."""

    margins: tuple[Program, ...]
    # Whether a path that is stepped to one, and on with the other side's diffusion, has the right
    # law. It has not if other noises push it across on the one side than on the other.
    crossable: bool


def _pushes(equation: Equation, margin: Program) -> Program:
    """Return a program for the share that each noise has in moving a margin."""
    graph = Graph(math.inf)
    slopes = derivative.gradient(margin, graph, graph.input, "state")
    loadings = [graph.literal(0)] * equation.dim
    for (i, k), entry in zip(
        equation.places, equation.diffusion.run(graph, graph.input), strict=True
    ):
        loadings[k] += slopes.get(i, 0) * entry
    total = graph.combine("add", map(abs, loadings))
    return graph.program(loading / total for loading in loadings)


def find_interfaces(equation: Equation, ranges: Ranges) -> Interfaces | None:
    noisy = {("state", i) for i, _ in equation.places}
    if not find_jumps(equation.diffusion, ranges, noisy):
        return None
    # A kink may say where a jump is, as that in Max(x, 0) > 0 does.
    jumps = find_jumps(equation.diffusion, ranges, noisy, SwitchKind.KINK)
    margins = tuple({jump.switch.program.select([1]): 0 for jump in jumps if jump.straight})
    pushes = (_pushes(equation, margin) for margin in margins)
    turns = any(find_jumps(each, ranges, noisy, SwitchKind.STEP) for each in pushes)
    return Interfaces(margins, crossable=bool(margins) and not turns)


@lru_cache(maxsize=64)
def _clocks(equation: Equation) -> set[Place]:
    """Return the coordinates that move, and that no noise reaches."""
    noisy = {i for i, _ in equation.places}
    reached = reached_from(noisy, equation.drift.outputs_reading("state"))
    quiet = set(range(equation.n)) - noisy - reached
    lines, outputs = equation.drift.lines, equation.drift.outputs
    return {("state", i) for i in quiet if lines[outputs[i]] != (LITERAL, (0.0,))}


def jump_on_a_clock(equation: Equation, stop: Stop | None, ranges: Ranges) -> str | None:
    """Return the name of what jumps at a time that a coordinate without noise decides."""
    clocks = _clocks(equation)
    programs = {"drift": equation.drift, "diffusion": equation.diffusion}
    if stop and stop.has_windows:  # a step finds when it meets a boundary, but not a window's end
        programs["stop"] = stop.condition
    for name, program in programs.items() if clocks else ():
        for jump in find_jumps(program, ranges, clocks):
            if all(place in clocks for place in jump.switch.program.places if place[0] == "state"):
                return name
    return None


def is_unbounded_at(program: Program, dates: Floats, near: float, ranges: Ranges) -> bool:
    """Return whether a program grows without bound towards any date, within ``near`` of it."""
    if not switches_of(program, SwitchKind.POLE):
        return False
    _, start, end, _ = ranges["time", 0]
    offsets = near * np.maximum(abs(dates), near * (end - start)) * np.array([[-1], [1]])
    times = np.clip(dates + np.multiply.outer([1, 2.0**10], offsets), start, end)
    inside = (times[0] > start) & (times[0] < end)
    # Off the start, where a factor such as the state itself may be zero.
    points: dict[Place, Array] = {
        place: np.float64(0.1)
        for place in program.places
        if place[0] != "parameter" and not ranges[place].usual
    }
    outputs = ranges.evaluate_at_start(program, points | {("time", 0): times})
    sizes = (abs(np.broadcast_to(each, times.shape)) for each in outputs)
    return any((inside & (size[0] > 1.5 * size[1])).any() for size in sizes)

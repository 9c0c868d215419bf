"""Where a model is rough: Taylor's scheme needs it smooth, and a gradient needs it continuous."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

import numpy as np

from .._base.arguments import extremes
from .._base.types import Array, Floats
from .._programs.graph import LOGICAL, Graph, Value, Varies
from .._programs.lowering import Hoisting, lowered
from .._programs.on_arrays import evaluate
from .._programs.program import INPUT, LITERAL, Line, Program, operands
from .equation import Equation
from .parameters import Parameters
from .quantity import Quantity

_STEPPED = {"sign": "sign", "floor": "floor or ceiling", "fmod": "Mod", "copysign": "copysign"}
_SMOOTH = {INPUT, LITERAL, "add", "subtract", "multiply", "negative", "sin", "cos", "tanh", "exp"}
_TRIALS, _HALVINGS = 512, 40
Moves = Callable[[str, int], bool]
# For an input, its usual value, or the range of its values.
Usual = Callable[[str, int], tuple[float, float]]


def is_smooth(equation: Equation) -> bool:
    """In the state, everywhere. A root or a quotient counts as rough, even if it is safe."""
    graph = Graph(math.inf)

    def read(bank: str, index: int) -> Value:
        return graph.input(bank, index, Varies.BY_PATH if bank == "state" else Varies.BY_STEP)

    def is_shared(line: Line) -> bool:
        return line[0] == LITERAL or (line[0] == INPUT and line[1][0] != "state")

    for program in (equation.drift, equation.diffusion):
        lines = Hoisting(graph).for_paths(program, read).lines
        for operation, arguments in lines:
            by_a_constant = operation == "divide" and is_shared(lines[arguments[1]])
            if operation not in _SMOOTH and not by_a_constant:
                return False
    return True


def _comparisons(program: Program, condition: int) -> Iterator[int]:
    """The inequalities in a condition. An equality holds with probability zero."""
    seen, waiting = set(), [condition]
    while waiting:
        if (index := waiting.pop()) not in seen:
            seen.add(index)
            operation, arguments = program.lines[index]
            waiting += arguments if operation in LOGICAL else ()
            if operation in ("less", "less_equal"):
                yield index


def _meet(probe: Program, moves: Moves, usual: Usual) -> bool:
    """Whether outputs 2 and 3 agree wherever 0 and 1 cross, as far as trials can tell."""
    generator, ends = np.random.default_rng(0), dict[tuple[str, int], Floats]()
    for place in (arguments for operation, arguments in probe.lines if operation == INPUT):
        least, most = usual(*place)
        ends[place] = np.tile(generator.uniform(least, most, _TRIALS), (2, 1))
        if moves(*place) or place[0] in ("state", "tracked"):
            sizes = max(abs(least), 1) * 10 ** generator.uniform(-3, 5, _TRIALS)
            ends[place] += sizes * generator.standard_normal((2, _TRIALS))

    def at(share: Array) -> tuple[Array, Array, Array]:
        """The side, the gap between the branches, and their size."""
        points = defaultdict[str, dict[int, Array]](dict)
        for (bank, index), (a, b) in ends.items():
            points[bank][index] = a + share * (b - a)
        left, right, yes, no = evaluate(probe, points)
        return np.sign(left - right), abs(yes - no) + 0 * share, abs(yes) + abs(no)

    with np.errstate(all="ignore"):
        low, high = np.zeros(_TRIALS), np.ones(_TRIALS)
        side, gaps = at(low)[0], []
        crossed = side * at(high)[0] < 0
        for halving in range(1, _HALVINGS + 1):
            same = at(middle := (low + high) / 2)[0] == side
            low, high = np.where(same, middle, low), np.where(same, high, middle)
            if halving in (_HALVINGS // 2, _HALVINGS):  # a branch may be NaN on the other's side
                gaps.append(np.fmax(at(low)[1], at(high)[1]))
        # At a kink, even a root's, the gap shrinks with the interval. At a jump it stays.
        open_gap = (gaps[1] > 0.5 * gaps[0]) & (gaps[1] > 1e-13 * at(low)[2])
    return bool(crossed.any() and not (crossed & open_gap).any())


def _cause_of_jump(program: Program, moves: Moves, usual: Usual) -> str | None:
    """What makes the outputs jump as the inputs that move do, if anything does."""
    moving: list[bool] = []
    for index, (operation, arguments) in enumerate(program.lines):
        earlier = operands(program.lines[index])
        moving.append(moves(*arguments) if operation == INPUT else any(moving[i] for i in earlier))
        if operation in _STEPPED and moving[-1]:
            return _STEPPED[operation]
        for comparison in _comparisons(program, arguments[0]) if operation == "where" else ():
            probe = Program.needed_for(
                program.lines, (*program.lines[comparison][1], *arguments[1:])
            )
            if moving[comparison] and not _meet(lowered(probe), moves, usual):
                return "a condition whose two sides do not meet"
    return None


def find_jump(
    equation: Equation,
    quantity: Quantity,
    directions: Collection[tuple[str, int]],
    grid: Floats,
    y0: Floats,
    parameters: Parameters,
) -> str | None:
    """What jumps as these starts or parameters move, if anything does."""
    chosen = {index for bank, index in directions if bank != "y0"}
    in_dynamics = {*equation.drift.inputs("parameter"), *equation.diffusion.inputs("parameter")}
    paths_move = len(chosen) < len(directions) or bool(chosen & in_dynamics)
    moving_tracked: list[bool] = []

    def moves(bank: str, index: int) -> bool:
        if bank == "tracked":
            return moving_tracked[index]
        return index in chosen if bank == "parameter" else bank == "state" and paths_move

    def usual(bank: str, index: int) -> tuple[float, float]:
        if bank == "time":
            return grid[0], grid[-1]
        if bank == "parameter":
            return extremes(parameters.by_path.get(index, parameters.shared[index : index + 1]))
        return (y0[index],) * 2 if bank == "state" else (0, 0)

    for tracked in quantity.tracked:
        inputs = (line[1] for line in tracked.program.lines if line[0] == INPUT)
        moving_tracked.append(any(moves(*place) for place in inputs))
    programs = [("drift", equation.drift), ("diffusion", equation.diffusion)]
    programs += [
        ("quantity", p) for p in (quantity.outputs, *(t.program for t in quantity.tracked))
    ]
    for name, program in programs:
        if cause := _cause_of_jump(program, moves, usual):
            return f"the {name} has a jump, from {cause}"
    return None

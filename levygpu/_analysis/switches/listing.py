"""A program's switches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from ..._base.caching import cached_property
from ..._base.types import Floats
from ..._programs.graph import Graph, Value, Varies
from ..._programs.lookups import TableCell, TableEntry
from ..._programs.lowering import Lowering
from ..._programs.program import INPUT, Program

_VARIES = {"time": Varies.BY_STEP, "parameter": Varies.BY_RUN}
_CONDITION = "a condition whose two sides do not meet"
# For each operation, the arguments at whose zeros alone it is zero.
_ZERO_WITH = {
    **dict.fromkeys(("absolute", "negative", "sqrt", "cbrt", "divide", "power"), 1),
    **dict.fromkeys(("multiply", "hypot"), 2),
}


class SwitchKind(IntEnum):
    """The effect that a switch can have on a value, from the least to the most."""

    FADE = 0  # nothing, but far from it the value is constant to rounding, as a bell curve is
    KINK = 1
    POLE = 2  # it jumps only if it stays bounded, as x / abs(x) does
    STEP = 3
    INEQUALITY = 4
    EQUALITY = 5  # the value on the switch itself counts too


@dataclass(frozen=True, eq=False)
class Switch:
    kind: SwitchKind
    cause: str  # for a message
    side: Value  # a whole number, which changes where the formula does
    margin: Value  # it passes through zero there

    @cached_property
    def program(self) -> Program:
        """The program that gives the switch's side and its margin."""
        return self.side.graph.program([self.side, self.margin])

    @property
    def in_time(self) -> bool:
        """True if the switch depends on the time, and not on the path."""
        return self.side.varies == Varies.BY_STEP

    @property
    def knot(self) -> Program | None:
        """The program for the switch's date, if it compares the time itself with one."""
        graph = self.margin.graph
        operation, parts = graph.parts(self.margin)
        if operation == "subtract" and min(part.varies for part in parts) < Varies.BY_STEP:
            date, time = sorted(parts, key=lambda part: part.varies)
            return graph.program([date]) if graph.parts(time)[0] == INPUT else None
        return None


def _sign(value: Value) -> Value:
    return (value > 0).choose(1, (value < 0).choose(-1, 0))


def _factors(value: Value) -> Iterator[Value]:
    """Yield factors of a value, which change sign even where the value only touches zero."""
    waiting = [value]
    seen = set[Value]()
    while waiting:
        if (value := waiting.pop()) not in seen:
            seen.add(value)
            operation, parts = value.graph.parts(value)
            waiting += parts[: _ZERO_WITH.get(operation, 0)]
            if operation not in _ZERO_WITH:
                yield value


@lru_cache(maxsize=16)
def _landmarks(table: TableCell) -> list[Floats]:
    """Return a table's corners and its jumps. Its other knots are too slight to need a look."""
    return [knots for knots in (table.corners(), table.jumps()) if knots.size]


class _Listing(Lowering):
    def __init__(self) -> None:
        super().__init__(Graph(math.inf))
        self.switches: dict[Value, Switch] = {}

    def _add(self, kind: SwitchKind, cause: str, side: Value, margin: Value) -> None:
        known = self.switches.get(side := self.graph.number(side))
        if side.number is None and (known is None or known.kind < kind):
            self.switches[side] = Switch(kind, cause, side, margin)

    def _add_zeros(self, kind: SwitchKind, cause: str, *values: Value) -> None:
        for value in values:
            for factor in _factors(value):
                self._add(kind, cause, _sign(factor), factor)

    def _add_knots(self, knots: Floats, x: Value) -> None:
        """Add one switch for several knots. Its margin is the distance to the nearest."""
        sides = np.append(-np.inf, knots)
        middles = np.append(-np.inf, (knots[1:] + knots[:-1]) / 2)
        nearest = x.to(TableCell(middles, knots)).to(TableEntry(knots))
        self._add(SwitchKind.STEP, "a table", x.to(TableCell(sides, sides)), x - nearest)

    def apply(self, operation: str, *arguments: Value) -> Value:
        result = super().apply(operation, *arguments)
        a = arguments[0]
        b = arguments[-1]
        match operation:
            case "less" | "less_equal" | "equal" | "not_equal":
                if "less" in operation:
                    self._add(SwitchKind.INEQUALITY, _CONDITION, result, a - b)
                else:  # a test for NaN has no sign
                    self._add(SwitchKind.EQUALITY, "an equality", _sign(a - b) + 3 * result, a - b)
                other = b if a.number == 0 else a - b
                if self.graph.parts(other)[0] in _ZERO_WITH:
                    self._add_zeros(SwitchKind.STEP, _CONDITION, other)
            case TableCell():
                for marks in _landmarks(operation):
                    self._add_knots(marks, a)
            case "sign" | "copysign":
                self._add_zeros(SwitchKind.STEP, operation, b)
            case "arctan2":
                self._add_zeros(SwitchKind.STEP, "the branch cut of atan2", a, b)
            case "floor":
                self._add(SwitchKind.STEP, "floor or ceiling", result, (math.pi * a).to("sin"))
            case "fmod":
                whole = ((a - result) / b + 0.5).to("floor")
                self._add(SwitchKind.STEP, "Mod", whole, (math.pi * a / b).to("sin"))
            case "divide":
                self._add_zeros(SwitchKind.POLE, "a quotient", b)
            case "power" if b.number is None or b.number < 0:
                self._add_zeros(SwitchKind.POLE, "a quotient", a)
            case "tan":
                self._add_zeros(SwitchKind.POLE, "tan", a.to("cos"))
            case "absolute":
                self._add_zeros(SwitchKind.KINK, "Abs", a)
            case "maximum" | "minimum":
                self._add(SwitchKind.KINK, "Max or Min", _sign(a - b), a - b)
            case "exp" | "expm1" | "erf" | "erfc" | "tanh" | "cosh":
                self._add(SwitchKind.FADE, operation, _sign(a), a)
        return result


@lru_cache(maxsize=256)
def _all_switches(program: Program) -> tuple[Switch, ...]:
    listing = _Listing()
    graph = listing.graph
    program.run(listing, lambda array, i: graph.input(array, i, _VARIES.get(array, Varies.BY_PATH)))
    return tuple(listing.switches.values())


def switches_of(program: Program, least: SwitchKind = SwitchKind.KINK) -> list[Switch]:
    """Return a program's switches of at least that kind, inner ones before outer ones."""
    return [switch for switch in _all_switches(program) if switch.kind >= least]

"""Building a program, by arithmetic on values that stand for numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np

from .._base.arrays import FLOAT64
from .on_arrays import OnArrays
from .program import INPUT, LITERAL, Line, Program, operands

# Building takes a few microseconds an operation, so even a refusal comes within a second or two.
MOST_OPERATIONS = 200_000

# Every operation is NumPy's function of that name, but for `chain(slope, tangent)`: their product,
# and zero where the tangent is, whatever the slope. lookups.py has those that read a table.
COMPARISONS = ("less", "less_equal", "equal", "not_equal")
LOGICAL = ("logical_and", "logical_or", "logical_not")
UNARY = (
    *("negative", "absolute", "sign", "floor", "sqrt", "cbrt", "exp", "expm1", "log", "log1p"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc"),
    *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
BINARY = (
    *("add", "subtract", "multiply", "divide", "power", "maximum", "minimum"),
    *("arctan2", "hypot", "fmod", "copysign"),
)
TRUTHS = frozenset(COMPARISONS + LOGICAL)
_SUMS = ("add", "multiply")  # in which the order does not matter
_ON_NUMBERS = OnArrays(np, FLOAT64)


class TooLargeError(ValueError):
    def __init__(self, text: str | None = None) -> None:
        super().__init__(
            text
            or f"a model may take {MOST_OPERATIONS} operations, and this one takes more. "
            "levygpu.solve runs functions of any size on arrays"
        )


class Varies(IntEnum):
    """The rate at which a value changes, which is the fastest of those it is made from."""

    NEVER = 0
    BY_RUN = 1
    BY_STEP = 2
    BY_PATH = 3


def _operators(operation: str) -> tuple[Callable[..., Value], Callable[..., Value]]:
    def forwards(self: Value, other: Any) -> Value:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        return self.graph.apply(operation, self, other)

    def backwards(self: Value, other: Any) -> Value:
        return self.graph.apply(operation, other, self)

    return forwards, backwards


class Value:
    """A line of a graph. ``number`` is set for a literal, and ``truth`` for a condition."""

    __slots__ = ("graph", "index", "number", "truth", "varies")

    def __init__(self, graph: Graph, varies: Varies, truth: bool, number: float | None) -> None:
        self.graph = graph
        self.index = len(graph.lines)
        self.varies = varies
        self.truth = truth
        self.number = number

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __pow__, __rpow__ = _operators("power")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __and__, __rand__ = _operators("logical_and")
    __or__, __ror__ = _operators("logical_or")

    def __neg__(self) -> Value:
        return self.graph.apply("negative", self)

    def __abs__(self) -> Value:
        return self.graph.apply("absolute", self)

    def __bool__(self) -> bool:
        raise TypeError("a program's value is not known while the program is built")

    def equals(self, other: Value | float) -> Value:
        return self.graph.apply("equal", self, other)

    def clip(self, low: float, high: float) -> Value:
        return self.to("maximum", low).to("minimum", high)

    def choose(self, yes: Value | float, no: Value | float) -> Value:
        return self.graph.apply("where", self, yes, no)

    def to(self, operation: str, *others: Value | float) -> Value:
        """Apply an operation by name, so that ``x.to("exp")`` is ``exp(x)``."""
        return self.graph.apply(operation, self, *others)


_OPERANDS: Any = (Value, float, int, np.number, np.bool_)


class Graph:
    """A program being built. Equal lines are kept once, and literals are worked out."""

    def __init__(self, most_operations: float | None = None) -> None:
        self.lines: list[Line] = []
        self._values: dict[Any, Value] = {}
        self._in_order: list[Value] = []
        self.allowance: float = most_operations or MOST_OPERATIONS

    def program(self, outputs: Iterable[Value | float]) -> Program:
        return Program.needed_for(self.lines, [self.number(value).index for value in outputs])

    def input(self, array: str, index: int, varies: Varies = Varies.BY_PATH) -> Value:
        line = (INPUT, (array, index))
        return self._add(line, line, varies)

    def literal(self, number: float) -> Value:
        truth = isinstance(number, bool | np.bool_)
        number = bool(number) if truth else float(number)
        return self._add(repr(number), (LITERAL, (number,)), Varies.NEVER, truth, number)

    def number(self, value: Value | float) -> Value:
        """Return a value as a number, where a condition counts as 1 or 0."""
        value = value if isinstance(value, Value) else self.literal(value)
        return self.apply("where", value, 1.0, 0.0) if value.truth else value

    def condition(self, value: Value | float) -> Value:
        """Return a value as a condition, where a number is true unless it is 0."""
        value = value if isinstance(value, Value) else self.literal(value)
        return value if value.truth else self.apply("not_equal", value, 0.0)

    def combine(self, operation: str, values: Iterable[Value]) -> Value:
        """Fold values by an operation. Those that all paths share meet first, and so once."""
        ordered = sorted(values, key=lambda value: value.varies)
        return reduce(lambda left, right: self.apply(operation, left, right), ordered)

    def apply(self, operation: str, *given: Value | float) -> Value:
        a, b = given[0], given[-1]
        if operation in _SUMS and type(a) is type(b) is Value and not (a.truth or b.truth):
            arguments = [a, b]  # most lines are such, so they take the shortest way
        elif operation in LOGICAL:
            arguments = [self.condition(value) for value in given]
        else:
            first = [self.condition(given[0])] if operation == "where" else []
            arguments = first + [
                value if type(value) is Value and not value.truth else self.number(value)
                for value in given[len(first) :]
            ]
        varies = arguments[0].varies
        for value in arguments:
            varies = value.varies if value.varies > varies else varies
        if not varies and operation != "chain":
            with np.errstate(all="ignore"):
                numbers = (_ON_NUMBERS.literal(value.number) for value in arguments)  # type: ignore[arg-type]
                return self.literal(_ON_NUMBERS.apply(operation, *numbers))
        if (simpler := self._simplify(operation, *arguments)) is not None:
            return simpler
        self.allowance -= 1
        if self.allowance < 0:
            raise TooLargeError
        line = (operation, tuple([value.index for value in arguments]))
        is_turned = operation in _SUMS and line[1][0] > line[1][1]
        key = (operation, line[1][::-1]) if is_turned else line
        return self._add(key, line, varies, operation in TRUTHS)

    def _add(
        self, key: Any, line: Line, varies: Varies, truth: bool = False, number: float | None = None
    ) -> Value:
        if (value := self._values.get(key)) is None:
            value = self._values[key] = Value(self, varies, truth, number)
            self._in_order.append(value)
            self.lines.append(line)
        return value

    def line(self, index: int) -> Value:
        return self._in_order[index]

    def parts(self, value: Value) -> tuple[str, list[Value]]:
        """Return the operation that makes a value, and its arguments."""
        line = self.lines[value.index]
        return line[0], [self._in_order[index] for index in operands(line)]

    def _argument_of_negation(self, value: Value) -> Value | None:
        operation, arguments = self.lines[value.index]
        return self._in_order[arguments[0]] if operation == "negative" else None

    def _simplify(self, operation: str, a: Value, *rest: Value) -> Value | None:
        """Return a simpler equal value, if any. As in SymPy, ``0 * x`` and ``x - x`` are 0."""
        if not rest:
            return self._argument_of_negation(a) if operation == "negative" else None
        b = rest[0]
        match operation:
            case "add" | "multiply" if a.number is not None:
                return self.apply(operation, b, a)
            case "add" | "subtract" if b.number == 0:
                return a
            case "add" if (negated := self._argument_of_negation(b)) is not None:
                return a - negated
            case "subtract" if a is b:
                return self.literal(0.0)
            case "multiply" | "chain" if b.number == 0:
                return b
            case "multiply" | "divide" | "power" if b.number == 1:
                return a
            case "multiply" if b.number == -1:
                return -a
            case "power" if b.number == 0:
                return self.literal(1.0)
            case "chain" if b.number is not None or (
                a.number is not None and math.isfinite(a.number)
            ):
                return a * b
            case "where" if a.number is not None or b is rest[1]:
                return b if a.number else rest[1]
        return None

"""Bounds on a program's outputs while its inputs stay in intervals. NaN stands for no bound."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._programs.graph import COMPARISONS
from ..._programs.lookups import TableCell, TableEntry
from ..._programs.on_arrays import ON_ARRAYS

_SLOPES: dict[str, Callable[[Array], Array]] = {"sin": np.cos, "cos": lambda x: -np.sin(x)}


class Interval(NamedTuple):
    """A lower and an upper bound. A condition's say whether it surely holds, and may hold."""

    low: Array
    high: Array

    @property
    def holds_zero(self) -> Array:
        return ~((self.low > 0) | (self.high < 0))

    def unless(self, unknown: Array, low: Array = np.nan, high: Array = np.nan) -> Interval:
        return Interval(np.where(unknown, low, self.low), np.where(unknown, high, self.high))


def _bounds_from_corners(operation: str, *arguments: Interval) -> Interval:
    """Bound an operation that only rises or only falls in each argument."""
    values = [ON_ARRAYS.apply(operation, *corner) for corner in itertools.product(*arguments)]
    return Interval(reduce(np.minimum, values), reduce(np.maximum, values))


def _absolute(x: Interval) -> Interval:
    ends = _bounds_from_corners("absolute", x)
    return ends._replace(low=np.where(x.holds_zero, 0, ends.low))


def _compare(operation: str, a: Interval, b: Interval) -> Interval:
    if operation in ("equal", "not_equal"):
        same = (a.low == b.high) & (a.high == b.low) | ((a is b) & ~np.isnan(a.low + a.high))
        found = Interval(same, (a.low <= b.high) & (b.low <= a.high))
        found = found if operation == "equal" else Interval(~found.high, ~found.low)
    else:
        found = _bounds_from_corners(operation, a, b)
    return found.unless(reduce(np.logical_or, map(np.isnan, (*a, *b))), False, True)


class Intervals:
    """Interval arithmetic, for lowered programs."""

    def literal(self, number: float) -> Interval:
        value = np.bool_(number) if isinstance(number, bool) else np.float64(number)
        return Interval(value, value)

    def apply(self, operation: str, *arguments: Interval) -> Interval:
        a, b = arguments[0], arguments[-1]
        if operation in COMPARISONS:
            return _compare(operation, a, b)
        if operation in ("absolute", "cosh", "hypot"):
            return _bounds_from_corners(operation, *map(_absolute, arguments))
        if operation == "copysign":
            return _bounds_from_corners(operation, _absolute(a), b)
        found = _bounds_from_corners(operation, *arguments)
        width = a.high - np.float64(a.low)
        match operation:
            case TableCell(numbers=knots):
                return found.unless(np.isnan(width), 0, knots.size - 1)
            case TableEntry(numbers=numbers):
                return found.unless(width != 0, numbers.min(), numbers.max())
            case "sin" | "cos":
                first, last = (_SLOPES[operation](end) > 0 for end in a)
                found = found.unless(first & ~last, found.low, 1)
                return found.unless(last & ~first, -1, found.high).unless(~(width < np.pi), -1, 1)
            case "tan":
                return found.unless(~(width < np.pi) | (np.cos(a.low) * np.cos(a.high) <= 0))
            case "divide":
                return found.unless(b.holds_zero)
            case "power" | "arctan2":
                return found.unless(a.holds_zero & (width > 0))
            case "fmod":
                whole = [np.rint((x - np.fmod(x, y)) / y) for x, y in itertools.product(a, b)]
                return found.unless(reduce(np.minimum, whole) != reduce(np.maximum, whole))
        return found

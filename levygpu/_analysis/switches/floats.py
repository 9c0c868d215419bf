"""Floats, one by one, and how far rounding may have moved a result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats
from ..._programs.graph import TRUTHS
from ..._programs.lookups import Lookup
from ..._programs.on_arrays import ON_ARRAYS, Points
from ..._programs.program import Program


def _ordered_bits(bits: Array) -> Array:
    return np.where(bits < 0, np.int64(-(2**63)) - bits, bits)


def sections(low: Floats, high: Floats, count: int) -> Floats:
    """Cut intervals into sections that hold as many floats each, along a new last axis.

    So cutting an interval of any scale down to two neighbours takes 64 bits' worth of cuts.
    """
    first, last = (_ordered_bits(end.view(np.int64))[..., None] for end in (low, high))
    step = np.maximum(last // count - first // count, 1)
    places = np.minimum(first + step * np.arange(count + 1), last)
    places[..., -1:] = last
    return _ordered_bits(places).view(np.float64)


class Rounded(NamedTuple):
    value: Array
    error: Array


class _Rounding:
    def __init__(self, unit: float) -> None:
        self._unit = unit

    def literal(self, number: Array) -> Rounded:
        value: Array = number if isinstance(number, bool) else np.asarray(number, np.float64)
        return Rounded(value, self._unit * abs(value))

    def apply(self, operation: str, *arguments: Rounded) -> Rounded:
        values = [argument.value for argument in arguments]
        value = ON_ARRAYS.apply(operation, *values)
        if operation in TRUTHS or operation == "floor":
            return Rounded(value, 0.0)
        if operation == "where":
            return Rounded(value, np.where(values[0], arguments[1].error, arguments[2].error))
        error = self._unit * abs(value)
        if isinstance(operation, Lookup):
            return Rounded(value, error)
        if operation == "fmod":
            return Rounded(value, arguments[0].error + self._unit * abs(values[0]))
        if operation in ("sin", "cos", "tan"):  # a difference could span whole turns
            return Rounded(value, error + arguments[0].error * (1 + value * value))
        for k, (own, by) in enumerate(arguments):
            moved = ON_ARRAYS.apply(operation, *values[:k], own + by, *values[k + 1 :])
            error = error + np.fmax(abs(moved - value), 0)  # it may have left its domain
        return Rounded(value, error)


def evaluate_with_errors(program: Program, points: Points, unit: float) -> list[Rounded]:
    """Return a program's outputs, and their errors if every number is off by that share."""
    rounding = _Rounding(unit)
    return program.run(rounding, lambda *place: rounding.literal(points[place]))

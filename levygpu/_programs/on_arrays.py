"""Running a program with NumPy or CuPy. Operations have NumPy's names and meanings."""

from __future__ import annotations

import importlib
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._base.arrays import FLOAT64
from .._base.types import Array, DType
from .lookups import Lookup
from .program import INPUT, LITERAL, Place, Program, Reader, operands


@dataclass(frozen=True)
class OnArrays:
    xp: Any
    dtype: DType

    def literal(self, number: float) -> Array:
        return number if isinstance(number, bool) else self.dtype.type(number)

    def apply(self, operation: str, *arguments: Array) -> Array:
        on_host = self.xp is np or all(isinstance(x, bool | np.generic) for x in arguments)
        if isinstance(operation, Lookup):
            return operation.on_arrays(np if on_host else self.xp, self.dtype, *arguments)
        if on_host:
            result = _function(np, operation)(*arguments)
            return result[()] if operation == "where" else result  # a scalar, from scalars
        return _function(self.xp, operation)(*arguments)


def _function(xp: Any, operation: str) -> Any:
    if operation in ("erf", "erfc"):
        xp = importlib.import_module("scipy.special" if xp is np else "cupyx.scipy.special")
    return getattr(xp, operation)


ON_ARRAYS = OnArrays(np, FLOAT64)
Points = Mapping[Place, Array]
# On NumPy's scalars an operator gives what its function does, in a tenth of the time.
_QUICK: dict[str, Any] = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}
_QUICK |= {"divide": operator.truediv, "negative": operator.neg}


@lru_cache(maxsize=256)
def _as_calls(program: Program) -> list[tuple[Any, Any, tuple[int, ...]]]:
    """Return each line's function and arguments, and the lines that are not needed after it."""
    calls: list[tuple[Any, Any, tuple[int, ...]]] = []
    for index, line in enumerate(program.lines):
        operation, arguments = line
        spent = tuple(k for k in operands(line) if program.last_uses[k] == index)
        if operation == LITERAL:
            calls.append((LITERAL, ON_ARRAYS.literal(*arguments), spent))
        else:
            function = _QUICK.get(operation) or partial(ON_ARRAYS.apply, operation)
            calls.append((INPUT if operation == INPUT else function, arguments, spent))
    return calls


def _run_on_the_host(program: Program, read: Reader) -> list[Array]:
    """Do what `Program.run` does with `ON_ARRAYS`, several times as fast on small arrays."""
    values: list[Array] = []
    for function, arguments, spent in _as_calls(program):
        if function is LITERAL:
            values.append(arguments)
        elif function is INPUT:
            value = read(*arguments)
            values.append(value if hasattr(value, "dtype") else np.asarray(value)[()])
        elif len(arguments) == 2:
            values.append(function(values[arguments[0]], values[arguments[1]]))
        else:
            values.append(function(*map(values.__getitem__, arguments)))
        for earlier in spent:
            values[earlier] = None  # it may be a large array
    return [values[index] for index in program.outputs]


def evaluate_at(program: Program, points: Points) -> list[Array]:
    """Return a lowered program's outputs in float64, given each input by its place."""
    return _run_on_the_host(program, lambda *place: points[place])


@np.errstate(all="ignore")
def evaluate(program: Program, named_arrays: Mapping[str, Any], xp: Any = np) -> list[Array]:
    """Return a lowered program's outputs in float64, with NaN for what is not a number."""
    run = (
        partial(_run_on_the_host, program)
        if xp is np
        else partial(program.run, OnArrays(xp, FLOAT64))
    )
    return run(lambda array, index: named_arrays[array][index])

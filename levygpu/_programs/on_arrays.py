"""Running a program with NumPy or CuPy. Operations have NumPy's names and meanings."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import FLOAT64
from .._base.types import Array, DType
from .lookups import Lookup
from .program import Place, Program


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


def evaluate_at(program: Program, points: Points) -> list[Array]:
    """Return a lowered program's outputs in float64, given each input by its place."""
    return program.run(ON_ARRAYS, lambda *place: points[place])


def evaluate(program: Program, named_arrays: Mapping[str, Any], xp: Any = np) -> list[Array]:
    """Return a lowered program's outputs in float64, with NaN for what is not a number."""
    with np.errstate(all="ignore"):
        return program.run(OnArrays(xp, FLOAT64), lambda array, index: named_arrays[array][index])

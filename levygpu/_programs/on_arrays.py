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
from .program import Program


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


def evaluate(program: Program, banks: Mapping[str, Any], xp: Any = np) -> list[Array]:
    """A lowered program's outputs, in float64. What is not a number gives NaN quietly."""
    with np.errstate(all="ignore"):
        return program.run(OnArrays(xp, FLOAT64), lambda bank, index: banks[bank][index])

"""The 32 cells in which a GPU finds most planar quantiles. See kernels/levygpu/bulk.h."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import FLOAT32
from .._base.resources import TABLES
from .._base.types import Array, DType, Floats

# As in kernels/levygpu/bulk.h.
LEAST_TAIL = 2.0**-9
LOGIT_OFFSET = 30.0
_DEGREES = {"float64": 10, "float32": 4}
_HIGHEST_POWER = 9


class Axis(NamedTuple):
    """Cells whose centres lie where ``x scale + shift`` is a whole number."""

    cells: int
    scale: float
    shift: float

    def value_at(self, position: Array) -> Floats:
        return (position - self.shift) / self.scale


ROWS = Axis(4, 64.25, -8.234375)  # in t = 1 / sqrt(y^2 + LOGIT_OFFSET)
COLUMNS = Axis(8, 15.96875, -0.4921875)  # in v = 1 / (2 + a2)


def powers(dtype: DType) -> Array:
    """Return the powers of the two local variables for a cell's terms, in their stored order.

    The terms that a float32 cell has come first. A float64 cell holds its others as floats.
    """
    falling = range(_HIGHEST_POWER, -1, -1)
    terms = [(i, j) for i in falling for j in falling if i + j <= _DEGREES[dtype.name]]
    return np.array(sorted(terms, key=lambda term: sum(term) > _DEGREES["float32"]))


@cache
def cells(dtype: DType) -> Floats:
    """Return the coefficients by cell, row after row, and then by term."""
    with np.load(TABLES / "quantile_bulk.npz") as stored:
        return stored[dtype.name]


def packed(dtype: DType) -> Array:
    """Return the cells by words of 4 bytes and then by cell, with a line of zeros at the end."""
    large, small = np.hsplit(cells(dtype), [len(powers(FLOAT32))])
    parts = (np.array(large, dtype), np.array(small, FLOAT32), np.zeros((len(large), 1), FLOAT32))
    return np.hstack([part.view(np.uint32) for part in parts]).T.ravel().view(dtype)

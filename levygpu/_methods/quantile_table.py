"""The quantile table: its cells, its layout in memory, and its evaluation in NumPy."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import aligned_empty
from .._base.resources import TABLES
from .._base.types import Array, DType
from . import bulk_table

ROWS = 27
# As in kernels/levygpu/quantile.h.
SMALLEST_TAIL = 2.0**-56
HEADER = 32
SCALE_UNIT = 512
_GROUP = 4


def row_edge(row: Array) -> Array:
    """Return where a row starts in ``y``. Rows are eighths of octaves of ``y + 4``."""
    return np.ldexp(8 + row % 8, row // 8 - 1) - 4


class Table(NamedTuple):
    scales: Array  # row r has columns 0 to scales[r], centred on s = column / scales[r]
    cells: Array  # [cell, power of the column variable, power of the row variable]
    distance: float

    @property
    def first_cells(self) -> Array:
        return np.cumsum(self.scales + 1) - (self.scales + 1)


@cache
def table(dtype: DType) -> Table:
    with np.load(TABLES / f"quantile_{dtype.name}.npz") as stored:
        return Table(stored["scales"], stored["cells"].astype(dtype), float(stored["distance"]))


@cache
def packed(dtype: DType) -> Array:
    """Return the table as the kernels read it: a GPU's bulk, an entry for each row, and the cells.

    Each row of a cell lies within one cache line.
    """
    source = table(dtype)
    rows = np.pad(source.first_cells + source.scales / SCALE_UNIT, (0, HEADER - ROWS))
    parts = [bulk_table.packed(dtype), rows.astype(dtype), source.cells.ravel()]
    return np.concatenate(parts, out=aligned_empty((sum(map(len, parts)),), dtype))


@cache
def _numpy_layout(dtype: DType) -> Array:
    """Return the cells in groups of 32 bytes, which ``take`` moves as fast as 8."""
    cells = table(dtype).cells
    groups = cells.reshape(*cells.shape[:2], -1, _GROUP)
    return np.ascontiguousarray(groups.transpose(2, 1, 0, 3), np.float64)


def scaled_quantile(dtype: DType, tail: Array, s: Array) -> Array:
    """Return the upper quantile for a tail probability, in units of ``h sqrt(1 + a2)``."""
    source = table(dtype)
    y = np.log1p((1 - 2 * tail) / tail)
    row_bits = (y + 4).view(np.int64) >> 49
    x = y - ((row_bits << 49).view(np.float64) - 4)
    row = row_bits - (np.float64(4).view(np.int64) >> 49)
    position = s * source.scales[row]
    column = np.rint(position)
    cell = source.first_cells[row] + column.astype(np.intp)
    v = position - column

    v = np.repeat(v, _GROUP).reshape(-1, _GROUP)
    result = np.zeros_like(y)
    sums = np.empty_like(v)
    spare = np.empty_like(v)
    for highest, *lower in _numpy_layout(dtype)[::-1, ::-1]:
        highest.take(cell, axis=0, out=sums, mode="clip")  # any mode but "raise" spares a copy
        for coefficients in lower:
            sums *= v
            sums += coefficients.take(cell, axis=0, out=spare, mode="clip")
        for coefficient in sums.T[::-1]:
            result *= x
            result += coefficient
    return y * result

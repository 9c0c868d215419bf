"""The quantile table: its cells, its two layouts in memory, and its evaluation in NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._base.arrays import aligned_empty
from .._base.resources import TABLES
from .._base.types import Array, DType

ROWS = 27
# As in kernels/levygpu/quantile.h and cell.h.
SMALLEST_TAIL = 2.0**-56
HEADER, CELL_CAPACITY, SCALE_UNIT = 32, 1024, 512
_GROUP = 4


def row_edge(row: Array) -> Array:
    """Where a row starts in ``y``: rows are eighths of octaves of ``y + 4``."""
    return np.ldexp(8 + row % 8, row // 8 - 1) - 4


@dataclass(frozen=True)
class Table:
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
def packed(dtype: DType, for_device: bool) -> Array:
    """The table as the kernels read it, aligned so that a row of a cell is in one cache line."""
    source = table(dtype)
    body = source.cells
    if for_device:
        groups = body.reshape(len(body), -1, 16 // dtype.itemsize)
        body = np.zeros((groups.shape[1], CELL_CAPACITY, groups.shape[2]), dtype)
        body[:, : len(groups)] = groups.transpose(1, 0, 2)
    flat = aligned_empty((HEADER + body.size,), dtype)
    flat[:HEADER] = 0
    flat[:ROWS] = source.first_cells + source.scales / SCALE_UNIT
    flat[HEADER:] = body.ravel()
    return flat


@cache
def _in_groups(dtype: DType) -> Array:
    """``[group of x's powers, power of v, cell]``: ``take`` moves 32 bytes as fast as 8."""
    cells = table(dtype).cells
    groups = cells.reshape(*cells.shape[:2], -1, _GROUP)
    return np.ascontiguousarray(groups.transpose(2, 1, 0, 3), np.float64)


def scaled_quantile(dtype: DType, tail: Array, s: Array) -> Array:
    """The upper quantile for a tail probability, in units of ``h sqrt(1 + a2)``."""
    source = table(dtype)
    y = np.log1p((1 - 2 * tail) / tail)
    row_bits = (y + 4).view(np.int64) >> 49
    x = y - ((row_bits << 49).view(np.float64) - 4)
    row = row_bits - (np.float64(4).view(np.int64) >> 49)
    position = s * source.scales[row]
    column = np.rint(position)
    cell, v = source.first_cells[row] + column.astype(np.intp), position - column

    v = np.repeat(v, _GROUP).reshape(-1, _GROUP)
    result, sums, spare = np.zeros_like(y), np.empty_like(v), np.empty_like(v)
    for highest, *lower in _in_groups(dtype)[::-1, ::-1]:
        highest.take(cell, axis=0, out=sums, mode="clip")  # any mode but "raise" spares a copy
        for coefficients in lower:
            sums *= v
            sums += coefficients.take(cell, axis=0, out=spare, mode="clip")
        for coefficient in sums.T[::-1]:
            result *= x
            result += coefficient
    return y * result

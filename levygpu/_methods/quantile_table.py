"""The quantile table: its cells, its two layouts in memory, and its evaluation in NumPy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .._base.arrays import FLOAT64, aligned_empty
from .._base.resources import TABLES
from .._base.types import Array, DType

ROWS = 27
# As in kernels/levygpu/quantile.h and cell.h.
SMALLEST_TAIL = 2.0**-56
HEADER = 32
CELL_CAPACITY = 1024
SCALE_UNIT = 512
_DEGREE_IN_DOUBLE, _HIGHEST_DEGREE = 5, 10
_GROUP = 4


def row_edge(row: Array) -> Array:
    """Return where a row starts in ``y``. Rows are eighths of octaves of ``y + 4``."""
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


def _to_chebyshev(terms: int, low: float, high: float) -> Array:
    """Return the matrix from powers of a variable to its Chebyshev series on that interval."""
    series = (Polynomial.basis(n).convert([low, high], Chebyshev).coef for n in range(terms))
    return np.column_stack([np.pad(each, (0, terms - len(each))) for each in series])


def centred_cells() -> Array:
    """Return the float64 cells in powers of ``x`` less half its row, less the top degrees.

    Those are taken from the Chebyshev series, in which they are below rounding.
    """
    source = table(FLOAT64)
    terms = table(FLOAT64).cells.shape[1]
    kept = np.add.outer(range(terms), range(terms)) <= _HIGHEST_DEGREE
    cells = source.cells.copy()
    conversion = cache(partial(_to_chebyshev, terms))
    for row, (first, scale) in enumerate(zip(source.first_cells, source.scales, strict=True)):
        width = row_edge(row + 1) - row_edge(row)
        from_x = conversion(0, width)
        to_x = np.linalg.inv(conversion(-width / 2, width / 2))
        for start, stop, *span in (
            (0, 1, 0, 0.5),
            (1, scale, -0.5, 0.5),
            (scale, scale + 1, -0.5, 0),
        ):
            some = cells[first + start : first + stop]
            from_v = conversion(*span)
            some[...] = np.linalg.inv(from_v) @ (kept * (from_v @ some @ from_x.T)) @ to_x.T
    return cells


def _gpu_layout(dtype: DType) -> Array:
    """Return the cells by groups of 16 bytes, then by cell, as cell.h reads them."""
    cells = centred_cells() if dtype == FLOAT64 else table(dtype).cells
    powers = np.arange(cells.shape[1])[::-1]
    in_order = cells[:, ::-1, ::-1].transpose(0, 2, 1)
    degrees = np.add.outer(powers, powers)
    parts = [in_order.reshape(len(cells), -1)]
    if dtype == FLOAT64:
        large = degrees <= _DEGREE_IN_DOUBLE
        small = in_order[:, ~large & (degrees <= _HIGHEST_DEGREE)]
        parts = [in_order[:, large], small.astype(np.float32)]
    groups = []
    for part in parts:
        size = 16 // part.itemsize
        padded = np.pad(part, ((0, CELL_CAPACITY - len(part)), (0, -part.shape[1] % size)))
        by_group = padded.reshape(CELL_CAPACITY, -1, size).transpose(1, 0, 2)
        groups.append(np.ascontiguousarray(by_group).view(dtype))
    return np.concatenate(groups)


@cache
def packed(dtype: DType, for_device: bool) -> Array:
    """Return the table as the kernels read it, with each row of a cell in one cache line."""
    source = table(dtype)
    body = _gpu_layout(dtype) if for_device else source.cells
    flat = aligned_empty((HEADER + body.size,), dtype)
    flat[:HEADER] = 0
    flat[:ROWS] = source.first_cells + source.scales / SCALE_UNIT
    flat[HEADER:] = body.ravel()
    return flat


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

"""The table of three noises' radius: its axes, its cells, and its evaluation in NumPy.

docs/three-noises.md says what it holds. kernels/levygpu/radius.h reads it in the kernels.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import aligned_empty
from .._base.resources import TABLES
from .._base.types import Array, DType, Floats

# As in kernels/levygpu/radius.h.
DEGREES = {1: 3, 2: 9}  # of a cell's polynomial, for each value of `terms`
MOST_ROWS = 16
LARGEST_G2, LARGEST_E = 204.0, 102.0  # as far as three normals of 53 bits reach
LARGEST_A2 = 1e30
_DEGREE_IN_DOUBLE = 3
_TEAMS = {1: 4, 2: 8}  # the threads that share a cell, as in kernels/levygpu/radius_team.h
_AT_ONCE = 512  # samples, whose cells NumPy then holds in the processor's cache


class Axis(NamedTuple):
    """Cells from 0 to ``end``, evenly spaced in ``log((x + near) / (x + far))``."""

    near: Array
    far: Array
    end: float
    cells: Array

    def _warp(self, x: Array) -> Array:
        return np.log((1 + x / self.near) / (1 + x / self.far))

    @property
    def scale(self) -> Array:
        """The number of cells in a unit of that logarithm."""
        return self.cells / self._warp(self.end)

    def position_of(self, x: Array) -> Array:
        return self.scale * self._warp(x)

    def value_at(self, position: Array) -> Array:
        growth = np.expm1(position / self.scale)
        return growth / (1 / self.near - (1 + growth) / self.far)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Return the cell of each ``x``, and its place there, from -1/2 to 1/2."""
        position = self.position_of(np.fmin(x, self.end))
        cell = np.minimum(position, self.cells - 1).astype(np.intp)
        return cell, position - cell - 0.5

    def in_rows(self, rows: Array) -> Axis:
        """Return the axis of each of these rows, given one that has an entry for every row."""
        return self._replace(near=self.near[rows], cells=self.cells[rows])


def powers(degree: int) -> Array:
    """Return the powers of the three local variables for a cell's terms, in their stored order.

    Terms come in blocks of eight: a power of the variables' squares, times each product of the
    variables themselves. Blocks are stored by falling powers.
    """
    half = degree // 2
    falling = itertools.product(range(half, -1, -1), repeat=3)
    blocks = np.array([block for block in falling if sum(block) <= half])
    odd = np.arange(8)[:, None] >> np.arange(3) & 1
    return (2 * blocks[:, None] + odd).reshape(-1, 3)


def in_double(degree: int) -> Array:
    """Return which terms are held in double: the large table's blocks that have a low degree."""
    lowest = (powers(degree) // 2).sum(axis=1) <= _DEGREE_IN_DOUBLE // 2
    return lowest & (degree > _DEGREE_IN_DOUBLE)


@dataclass(frozen=True)
class Table:
    """Rows in ``g2``, each with its own grid of cells in E and ``a2``."""

    g2: Axis
    E: Axis
    a2: Axis
    cells: Array  # [cell, term], by row, then by E, then by a2
    distance: float

    @property
    def first_cells(self) -> Array:
        counts = self.E.cells * self.a2.cells
        return np.cumsum(counts) - counts


@cache
def table(terms: int) -> Table:
    with np.load(TABLES / f"radius_degree{DEGREES[terms]}.npz") as stored:
        g2, E, a2 = (
            Axis(stored[f"{name}_near"], stored[f"{name}_far"], end, stored[f"{name}_cells"])
            for name, end in (("g2", LARGEST_G2), ("E", LARGEST_E), ("a2", LARGEST_A2))
        )
        doubles = in_double(DEGREES[terms])
        cells = np.empty((len(stored["floats"]), doubles.size))
        cells[:, doubles] = stored["doubles"]
        cells[:, ~doubles] = stored["floats"]
        return Table(g2, E, a2, cells, float(stored["distance"]))


@cache
def packed(terms: int, dtype: DType, for_gpu: bool) -> Array:
    """Return the table as the kernels read it: the lines of ``RadiusLine``, and then the cells."""
    source = table(terms)
    g2, E, a2 = source.g2, source.E, source.a2
    shared = [terms, 1 / g2.near, g2.scale, g2.cells, 1 / g2.far, 1 / E.far, 1 / a2.far]
    lines = [shared, source.first_cells]
    for axis in (E, a2):
        lines += [1 / axis.near, axis.scale, axis.cells]
    header = np.concatenate([np.pad(line, (0, MOST_ROWS - len(line))) for line in lines])
    doubles = in_double(DEGREES[terms])[::8]
    team = _TEAMS[terms] if for_gpu else 1
    by_block = source.cells.reshape(len(source.cells), -1, team, 8 // team).swapaxes(0, 1)
    blocks = [
        np.ascontiguousarray(block, dtype if wide else np.float32).view(np.uint32)
        for block, wide in zip(by_block, doubles, strict=True)
    ]
    # A team reads a cell's shares side by side, in groups of 16 bytes.
    shares = np.concatenate(blocks, axis=2)
    shares = np.pad(shares, [(0, 0), (0, 0), (0, -shares.shape[2] % 4)])
    cells = shares.reshape(len(shares), team, -1, 4).swapaxes(1, 2).ravel().view(dtype)
    flat = aligned_empty((header.size + cells.size,), dtype)
    flat[: header.size] = header
    flat[header.size :] = cells
    return flat


def radius_ratio(terms: int, g2: Floats, E: Floats, a2: Floats) -> Floats:
    """Return the radius over ``sqrt(2 E (1 + a2))``, at ``h = 1``.

    ``g2`` is the square of the normal along the increment.
    """
    source = table(terms)
    row, in_row = source.g2.locate(g2)
    band, in_band = source.E.in_rows(row).locate(E)
    column, in_column = source.a2.in_rows(row).locate(a2)
    cell = source.first_cells[row] + band * source.a2.cells[row] + column

    local = np.stack([in_row, in_band, in_column])
    block_powers = powers(DEGREES[terms])[::8] // 2
    squares = np.ones((DEGREES[terms] // 2 + 1, *local.shape))
    for n in range(1, len(squares)):
        squares[n] = squares[n - 1] * local**2
    weights = squares[block_powers, range(3)].prod(axis=1).T[:, None]
    sums = np.empty((len(cell), 1, 8))
    for start in range(0, len(cell), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        sums[some] = weights[some] @ source.cells[cell[some]].reshape(-1, len(block_powers), 8)
    folded = sums[:, 0].T
    for variable in local:
        folded = folded[0::2] + variable * folded[1::2]
    return folded[0]

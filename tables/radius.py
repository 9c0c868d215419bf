"""The two tables of three noises' radius: cells of polynomials, fitted to exact_radius.py.

Each row in ``g2`` takes the grid in E and ``a2`` for which its mean-square error, plus a price for
each cell, is least. So cells go where draws are likely and the ratio bends.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev, legendre
from scipy import special, stats

from levygpu._base.types import Floats
from levygpu._methods.radius_table import LARGEST_A2, LARGEST_E, LARGEST_G2, Axis, in_double, powers

from .exact_radius import Ratio, exact_values

_E_FAR, _A2_FAR = 32.0, 12.0


class Setting(NamedTuple):
    degree: int
    g2: Axis
    price: float  # of a cell, as a mean-square error
    least_chance: float  # that a cell is taken to have, which keeps the far tails accurate


SETTINGS = (
    Setting(3, Axis(4.0, 60.0, LARGEST_G2, 16), 6e-16, 2e-10),
    Setting(9, Axis(8.0, 100.0, LARGEST_G2, 12), 2.2e-27, 1e-20),
)


class Grid(NamedTuple):
    """A row's axes. Each ``near`` is the root of two to the power given."""

    E_near: int
    E_cells: int
    a2_near: int
    a2_cells: int

    @property
    def E(self) -> Axis:
        return Axis(2 ** (self.E_near / 2), _E_FAR, LARGEST_E, self.E_cells)

    @property
    def a2(self) -> Axis:
        return Axis(2 ** (self.a2_near / 2), _A2_FAR, LARGEST_A2, self.a2_cells)

    def neighbours(self) -> Iterator[Grid]:
        for (name, value), step in product(self._asdict().items(), (-1, 1)):
            grid = self._replace(**{name: value + step})
            if all(axis.cells and axis.near < axis.far for axis in (grid.E, grid.a2)):
                yield grid


class Fit(NamedTuple):
    cells: Floats
    mean_square: float  # of the radius's error, at the worst a2
    cost: float


class Cell:
    """The points at which a cell of some degree is fitted and checked, from 0 to 1."""

    def __init__(self, degree: int) -> None:
        count = degree + 3
        nodes = chebyshev.chebpts1(count)
        self.nodes = (nodes + 1) / 2
        self.to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        self.to_powers = np.zeros((count, count))
        for n in range(count):
            polynomial = Chebyshev.basis(n, [-0.5, 0.5]).convert(kind=Polynomial)
            self.to_powers[: n + 1, n] = polynomial.coef
        gauss, weights = legendre.leggauss(count)
        self.gauss, self.weights = (gauss + 1) / 2, weights / 2


def _along_each_axis(matrices: Sequence[Floats], cells: Floats) -> Floats:
    for matrix in matrices:
        cells = np.tensordot(cells, matrix, (2, 1))
    return cells


class Row:
    """One row in ``g2``, which fits any grid. Terms are cut from each cell's Chebyshev series."""

    def __init__(self, exact: Ratio, setting: Setting, number: int) -> None:
        self._setting = setting
        self._cell = Cell(setting.degree)
        g = np.sqrt(setting.g2.value_at(number + self._cell.nodes))
        self._ratio = exact.given(special.log_ndtr(g) - special.log_ndtr(-g))
        low, high = np.sqrt(setting.g2.value_at(number + np.arange(2)))
        g = low + (high - low) * self._cell.gauss
        self._chances = (high - low) * self._cell.weights * 2 * stats.norm.pdf(g)
        # Errors are averaged over g and E, and taken at their peaks in a2.
        peaks = (1 + chebyshev.chebpts2(2 * setting.degree + 3)) / 2
        points = (setting.g2.position_of(g**2) - number, self._cell.gauss, peaks)
        self._to_checks = [chebyshev.chebvander(2 * each - 1, g.size - 1) for each in points]

    def fit(self, grid: Grid) -> Fit:
        cell, setting = self._cell, self._setting
        count = cell.nodes.size
        E, a2 = (
            axis.value_at(np.add.outer(range(axis.cells), cell.nodes).ravel())
            for axis in (grid.E, grid.a2)
        )
        values = self._ratio(E, a2).reshape(count, grid.E_cells, count, grid.a2_cells, count)
        series = _along_each_axis([cell.to_series] * 3, values.transpose(1, 3, 0, 2, 4))
        terms = (..., *powers(setting.degree).T)
        kept = np.zeros_like(series)
        kept[terms] = series[terms]
        cells = _along_each_axis([cell.to_powers] * 3, kept)[terms]
        cells = np.where(in_double(setting.degree), cells, cells.astype(np.float32))
        kept[terms] = cells
        kept = _along_each_axis([np.linalg.inv(cell.to_powers)] * 3, kept)  # as rounded
        cells = cells.reshape(grid.E_cells * grid.a2_cells, -1)

        E = grid.E.value_at(np.add.outer(range(grid.E_cells), cell.gauss))
        weights = cell.weights / (grid.E.scale * (1 / (E + grid.E.near) - 1 / (E + grid.E.far)))
        squares = _along_each_axis(self._to_checks, series - kept) ** 2  # [band, column, g, E, a2]
        squares *= 2 * E[:, None, None, :, None]  # from the ratio's errors to the radius's
        by_a2 = np.einsum("bcgea,g,be->ca", squares, self._chances, weights * np.exp(-E))
        in_tails = setting.least_chance * squares.max(axis=(1, 2, 3, 4)).sum()
        return Fit(cells, by_a2.max(), by_a2.max() + in_tails + setting.price * len(cells))


def _best_grid(row: Row, grid: Grid) -> tuple[Grid, Fit]:
    """Improve a grid until none of its neighbours is better."""
    fit = cache(row.fit)
    while better := next((g for g in grid.neighbours() if fit(g).cost < fit(grid).cost), None):
        grid = better
    return grid, fit(grid)


def write_table(folder: Path, exact: Ratio, setting: Setting) -> None:
    grid = Grid(E_near=2, E_cells=16, a2_near=-3, a2_cells=10)
    rows = []
    for number in range(setting.g2.cells):
        grid, fit = _best_grid(Row(exact, setting, number), grid)
        rows.append((grid, fit))
    grids, fits = zip(*rows, strict=True)
    cells = np.concatenate([fit.cells for fit in fits])
    distance = np.sqrt(sum(fit.mean_square for fit in fits))
    np.savez(
        folder / f"radius_degree{setting.degree}.npz",
        g2_near=setting.g2.near,
        g2_far=setting.g2.far,
        g2_cells=setting.g2.cells,
        E_near=[grid.E.near for grid in grids],
        E_far=_E_FAR,
        E_cells=[grid.E_cells for grid in grids],
        a2_near=[grid.a2.near for grid in grids],
        a2_far=_A2_FAR,
        a2_cells=[grid.a2_cells for grid in grids],
        doubles=cells[:, in_double(setting.degree)],
        floats=cells[:, ~in_double(setting.degree)].astype(np.float32),
        distance=distance,
    )
    print(f"radius, degree {setting.degree}: {len(cells)} cells, distance {distance:.1e}")


def write(folder: Path) -> None:
    exact = Ratio(exact_values())
    for setting in SETTINGS:
        write_table(folder, exact, setting)

"""The table of the planar area's conditional quantile, in float64 and in float32.

It holds ``q(y, s) / y``, where ``q`` is the upper quantile in units of ``h sqrt(1 + a2)``,
``y = |logit u|`` and ``s = 1 / sqrt(1 + a2)``. Dividing by ``y`` makes the median exactly 0.

Rows widen with ``y``, where the function straightens. Columns narrow with ``y``, where it bends
near the normal law (``s = 0``) and the logistic one (``s = 1``). Columns are centred on multiples
of ``1 / scale``, so those two get half-width cells. Each row takes the fewest columns that meet the
limit, which keeps the cells that most samples use within a level-1 cache.

Values come from `levygpu._law.inversion` in double precision, good to a few units of 1e-15.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev, polynomial
from scipy import special

from levygpu._base.types import Floats
from levygpu._law import inversion
from levygpu._methods.quantile_table import ROWS, SCALE_UNIT, row_edge

# Powers of each variable, the largest error allowed before rounding, and its growth with y. In
# float32 it grows as the quantile's own rounding does.
SETTINGS = {"float64": (8, 7e-13, 0.0), "float32": (4, 2e-7, 1e-7)}


def true_ratio(y: Floats, s: Floats) -> Floats:
    y, s = np.broadcast_arrays(y, s)
    return inversion.quantile(y.ravel(), s.ravel()).reshape(y.shape) / np.sqrt(12) / y


def nodes(count: int, low: float, high: float) -> Floats:
    return low + (high - low) * (1 + chebyshev.chebpts1(count)) / 2


def fitting_matrices(terms: int, low: float, high: float) -> tuple[Floats, Floats]:
    """From a truncated Chebyshev series to powers, and from values at the nodes to that series."""
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(terms + 2), terms + 1))
    to_powers = np.zeros((terms, terms))
    for n in range(terms):
        to_powers[: n + 1, n] = Chebyshev.basis(n, [low, high]).convert(kind=Polynomial).coef
    return to_powers, to_chebyshev[:terms]


def fit_cell(row: int, scale: int, column: int, terms: int) -> tuple[Floats, Floats, Floats]:
    """Return a cell's coefficients, and its errors and their ``y`` on a grid with its edges."""
    start, width = row_edge(row), row_edge(row + 1) - row_edge(row)
    low, high = -0.5 * (column > 0), 0.5 * (column < scale)
    values = true_ratio(
        start + nodes(terms + 2, 0, width), (column + nodes(terms + 2, low, high)[:, None]) / scale
    )
    v_powers, v_fit = fitting_matrices(terms, low, high)
    x_powers, x_fit = fitting_matrices(terms, 0, width)
    cell = v_powers @ (v_fit @ values @ x_fit.T) @ x_powers.T

    peaks = (1 + chebyshev.chebpts2(terms + 1)) / 2  # where the first dropped term is largest
    v, x = low + (high - low) * peaks, np.maximum(width * peaks, 1e-3 * (row == 0))
    error = polynomial.polygrid2d(v, x, cell) - true_ratio(start + x, (column + v[:, None]) / scale)
    return cell, np.abs(error).max(axis=0) * (start + x), start + x


def fit_row(row: int, scale: int, terms: int, limit: float) -> tuple[int, list[Floats], float]:
    """Return the least scale from ``scale`` up that meets the limit, its cells and their error."""
    for tried in range(scale, SCALE_UNIT // 2):
        fits = {}
        for column in dict.fromkeys([tried - 1, tried, 1, *range(tried + 1)]):  # hardest first
            fits[column] = fit_cell(row, tried, column, terms)
            if fits[column][1].max() > limit:
                break
        else:
            worst = np.max([error for _, error, _ in fits.values()], axis=0)
            y = fits[0][2]
            square = np.trapezoid(worst**2 * 2 * special.expit(y) * special.expit(-y), y)
            return tried, [fits[column][0] for column in range(tried + 1)], float(square)
    raise ArithmeticError(f"row {row} cannot reach {limit:g}")


def write(folder: Path) -> None:
    for name, (terms, least, growth) in SETTINGS.items():
        scales, cells, mean_square = [], [], 0.0
        for row in range(ROWS):
            limit = least + growth * row_edge(row)
            scale, fitted, square = fit_row(row, scales[-1] - 1 if row else 4, terms, limit)
            scales.append(scale)
            cells += fitted
            mean_square += square
        distance = np.sqrt(mean_square)  # an upper estimate: it takes each y's worst s
        np.savez(
            folder / f"quantile_{name}.npz",
            scales=np.array(scales, np.int64),
            cells=np.array(cells, name),
            distance=distance,
        )
        print(f"quantile_{name}: {len(cells)} cells, distance {distance:.1e}, scales {scales}")

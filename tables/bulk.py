"""The cells for the bulk of the planar area's quantile, which a GPU reads.

They hold the upper quantile at ``h = 1`` over ``y sqrt(2 + a2)``, where ``y = |logit u|``. That is
so smooth in ``t = 1 / sqrt(y^2 + 30)`` and ``v = 1 / (2 + a2)`` that 32 even cells serve. Each is
fitted for the least largest error in the quantile, by Lawson's reweighted least squares. Values
come from `levygpu._law.inversion`.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from levygpu._base.types import DType, Floats
from levygpu._methods.bulk_table import COLUMNS, LEAST_TAIL, LOGIT_OFFSET, ROWS, Axis, powers

from .quantile import SETTINGS, true_ratio

_NODES, _ROUNDS = 21, 12
_LEAST_Y = 1e-3  # the ratio is 0 / 0 at the median
_FARTHEST = float(special.logit(1 - LEAST_TAIL))


def _nodes(axis: Axis, cell: int, low: float, high: float) -> tuple[Floats, Floats]:
    """Return points across the part of a cell that is used, and their local variable."""
    ends = np.clip(axis.value_at(cell + np.array([-0.5, 0.5])), low, high)
    points = np.interp(chebyshev.chebpts2(_NODES), [-1, 1], ends)
    return points, points * axis.scale + axis.shift - cell


def fit_cell(row: int, column: int, dtype: DType) -> tuple[Floats, float]:
    """Return a cell's coefficients, and its largest error over that allowed to a fine cell."""
    ends = 1 / np.sqrt(np.square([_FARTHEST, _LEAST_Y]) + LOGIT_OFFSET)
    (t, local_t), (v, local_v) = _nodes(ROWS, row, *ends), _nodes(COLUMNS, column, 0, 0.5)
    y = np.sqrt(t[:, None] ** -2 - LOGIT_OFFSET)
    values = (true_ratio(y, np.sqrt(v / (1 - v))) * np.sqrt(1 - v)).ravel()
    # Doubled, the variables reach 1, and their powers are of one size.
    terms = [np.outer((2 * local_t) ** i, (2 * local_v) ** j).ravel() for i, j in powers(dtype)]
    matrix = np.column_stack(terms)
    _, least, growth = SETTINGS[dtype.name]
    # Below y = 1 the error is held relative, so that small quantiles keep their digits.
    importance = (np.maximum(y, 1) / np.sqrt(1 - v) / (least + growth * y)).ravel()
    found, weights = np.zeros(len(terms)), np.ones(values.size)
    for _ in range(_ROUNDS):
        scales = importance * np.sqrt(weights)
        found += np.linalg.lstsq(scales[:, None] * matrix, scales * (values - matrix @ found))[0]
        errors = importance * abs(values - matrix @ found)
        weights = weights * errors / errors.max() + 1e-9
    return found * 2.0 ** powers(dtype).sum(axis=1), float(errors.max())


def write(folder: Path) -> None:
    tables = {}
    for name in SETTINGS:
        fits = [fit_cell(*cell, np.dtype(name)) for cell in np.ndindex(ROWS.cells, COLUMNS.cells)]
        tables[name] = np.array([cell for cell, _ in fits], name)
        if (worst := max(error for _, error in fits)) > 1:
            raise ArithmeticError(f"the bulk in {name} is {worst:.2f} times as far off as allowed")
        print(f"bulk in {name}: {tables[name].shape[1]} terms, {worst:.2f} of the error allowed")
    np.savez(folder / "quantile_bulk.npz", **tables)

"""Time grids and the times to save."""

from __future__ import annotations

import numpy as np

from .._base.arrays import as_real, to_host
from .._base.types import Array, Floats

PATH_BITS = 36
MOST_PATHS, MOST_STEPS = 2**PATH_BITS, 2 ** (64 - PATH_BITS)
# Times that differ by less than this, relative to the largest, are one time rounded two ways,
# even if one way was float32.
_ROUNDING = 1e-6
_PIECE = 1 << 16  # times to compare at once


def first_index(step: Array, first_path: int) -> Array:
    """A step's noise is that of `increments` at this offset, one element a path."""
    return (step << PATH_BITS) + first_path


def check_grid(t: object) -> Floats:
    """It may be ``t`` itself, so copy it to keep it."""
    grid = to_host(as_real("t", t))
    if grid.ndim != 1 or not 2 <= grid.size <= MOST_STEPS + 1:
        raise ValueError(
            f"t must list from 2 to {MOST_STEPS + 1} times, but has shape {grid.shape}"
        )
    grid = grid.astype(np.float64, copy=False)
    pieces = (grid[first : first + _PIECE + 1] for first in range(0, grid.size, _PIECE))
    if not (np.isfinite(grid[[0, -1]]).all() and all((p[1:] > p[:-1]).all() for p in pieces)):
        raise ValueError("t must be finite and strictly increasing")
    return grid


def slack(grid: Floats, lengths: Floats) -> Floats:
    """For steps of these lengths, how far a length or an end may be off by rounding."""
    return np.minimum(_ROUNDING * np.abs(grid[[0, -1]]).max(), lengths / 4)


def saved_steps(grid: Floats, save: Array) -> Array:
    """The index in the grid of each time to save."""
    if save is None:
        return np.array([grid.size - 1])
    if isinstance(save, str):
        if save != "all":
            raise ValueError(f"save must be None, 'all' or times of the grid, not {save!r}")
        return np.arange(grid.size)
    times = np.atleast_1d(to_host(as_real("save", save))).astype(np.float64)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"save must list at least one time, but has shape {times.shape}")
    step = np.clip(np.searchsorted(grid, times) - 1, 0, grid.size - 2)
    nearest = step + (times - grid[step] > grid[step + 1] - times)
    if (off := ~(np.abs(grid[nearest] - times) <= slack(grid, grid[step + 1] - grid[step]))).any():
        raise ValueError(
            f"save has time {times[off][0]}, which is not in t; the nearest is "
            f"{grid[nearest[off][0]]}"
        )
    if (np.diff(nearest) <= 0).any():
        raise ValueError("save must be strictly increasing")
    return nearest

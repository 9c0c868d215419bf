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


def first_index(step: Array, first_path: int) -> Array:
    """A step's noise is that of `increments` at this offset, one element a path."""
    return (step << PATH_BITS) + first_path


def check_grid(t: object) -> Floats:
    grid = to_host(as_real("t", t))
    if grid.ndim != 1 or not 2 <= grid.size <= MOST_STEPS + 1:
        raise ValueError(
            f"t must list from 2 to {MOST_STEPS + 1} times, but has shape {grid.shape}"
        )
    grid = grid.astype(np.float64)
    if not (np.isfinite(grid).all() and (np.diff(grid) > 0).all()):
        raise ValueError("t must be finite and strictly increasing")
    return grid


def slack(grid: Floats) -> Floats:
    """For each step, how far its length or its ends may be off by rounding."""
    return np.minimum(_ROUNDING * np.abs(grid[[0, -1]]).max(), np.diff(grid) / 4)


def saved_steps(grid: Floats, save: Array) -> list[int]:
    """The index in the grid of each time to save."""
    if save is None:
        return [grid.size - 1]
    if isinstance(save, str):
        if save != "all":
            raise ValueError(f"save must be None, 'all' or times of the grid, not {save!r}")
        return list(range(grid.size))
    times = np.atleast_1d(to_host(as_real("save", save))).astype(np.float64)
    if times.ndim != 1 or not times.size:
        raise ValueError(f"save must list at least one time, but has shape {times.shape}")
    step = np.clip(np.searchsorted(grid, times) - 1, 0, grid.size - 2)
    nearest = step + (times - grid[step] > grid[step + 1] - times)
    if (off := ~(np.abs(grid[nearest] - times) <= slack(grid)[step])).any():
        raise ValueError(
            f"save has time {times[off][0]}, which is not in t; the nearest is "
            f"{grid[nearest[off][0]]}"
        )
    if (np.diff(nearest) <= 0).any():
        raise ValueError("save must be strictly increasing")
    return nearest.tolist()

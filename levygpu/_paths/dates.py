"""Putting the dates of functionals and the times to save on a grid."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._base.arrays import as_real, to_host
from .._base.types import Array, Floats
from .._loops.grid import saved_steps

SAME_DATE = 1e-6  # of the time so far


def with_dates(grid: Floats, dates: list[float], may_add: bool) -> tuple[Floats, list[float]]:
    """Return a grid that has the dates, and each date as the grid has it."""
    found = []
    for date in dates:
        try:
            nearest = grid[saved_steps(grid, [date])[0]]
        except ValueError:
            nearest = np.nan
        inside = grid[0] < date < grid[-1]
        if may_add and inside and not abs(nearest - date) <= SAME_DATE * (date - grid[0]):
            grid = np.insert(grid, grid.searchsorted(date), date)
            nearest = date
        if np.isnan(nearest):
            span = f"but paths run from {grid[0]} to {grid[-1]}"
            raise ValueError(f"at has the time {date}, {'which is not in t' if inside else span}")
        found.append(nearest)
    return grid, found


def with_saved(grid: Floats, save: Array, may_add: bool) -> tuple[Floats, Floats | None]:
    """Return a grid that has the times to save, and each as the grid has it."""
    if save is None:
        return grid, None
    if not may_add or isinstance(save, str):
        return grid, grid[saved_steps(grid, save)]
    times = np.atleast_1d(to_host(as_real("save", save))).astype(np.float64)
    return _with_saved(grid.tobytes(), times.tobytes(), times.shape)


@lru_cache(maxsize=1)  # a calibration asks for the same times again and again
def _with_saved(given: bytes, saved: bytes, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    grid, times = np.frombuffer(given), np.frombuffer(saved)
    after = np.clip(grid.searchsorted(times), 1, grid.size - 1)
    gaps = np.minimum(times - grid[after - 1], grid[after] - times)
    slack = SAME_DATE * np.minimum(times - grid[0], grid[after] - grid[after - 1])
    if (outside := ~(gaps >= -SAME_DATE * np.ptp(grid))).any():
        raise ValueError(
            f"save has the time {times[outside][0]}, but paths run from {grid[0]} to {grid[-1]}"
        )
    grid = np.union1d(grid, times[gaps > np.maximum(slack, 0)])
    return grid, grid[saved_steps(grid, times.reshape(shape))]

"""Time grids and the times to save."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.arrays import as_real, to_host
from .._base.resources import PATH_BITS
from .._base.types import Array, Floats

MOST_PATHS = 2**PATH_BITS
MOST_STEPS = 2 ** (64 - PATH_BITS)
# Times that differ by less than this share of the grid's span are one time written two ways.
_OF_THE_SPAN = 1e-6
_OF_THE_TIME_SO_FAR = 1e-3  # for a sum of steps, which rounding leads astray by more
_PIECE = 1 << 16  # times to compare at once


def first_index(step: Array, first_path: int) -> Array:
    """Return the offset at which `increments` gives a step's noise, one element a path."""
    return (step << PATH_BITS) + first_path


@dataclass(frozen=True)
class Refined:
    """A grid with each step halved ``level`` times, which is indexed without being stored."""

    base: Floats
    level: int

    @property
    def size(self) -> int:
        return ((self.base.size - 1) << self.level) + 1

    def __getitem__(self, index: Array) -> Array:
        index = np.arange(*index.indices(self.size)) if isinstance(index, slice) else index
        step, part = divmod(index, 1 << self.level)
        start = self.base[step]
        end = self.base[np.where(part > 0, step + 1, step)]
        return start + (end - start) * (part / (1 << self.level))


def cut(grid: Floats, pieces: Array) -> Floats:
    """Return the grid with each interval cut into so many equal pieces, or left whole."""
    chosen = np.flatnonzero(pieces > 1)
    added = [np.linspace(grid[k], grid[k + 1], int(pieces[k]) + 1) for k in chosen]
    return np.unique(np.concatenate([grid, *added])) if added else grid


def check_grid(t: object) -> Floats:
    """Check a time grid. The result may be ``t`` itself, so copy it to keep it."""
    grid = to_host(as_real("t", t))
    if grid.ndim != 1 or not 2 <= grid.size <= MOST_STEPS + 1:
        raise ValueError(
            f"t must list from 2 to {MOST_STEPS + 1} times, but has shape {grid.shape}"
        )
    grid = grid.astype(np.float64, copy=False)
    pieces = (grid[first : first + _PIECE + 1] for first in range(0, grid.size, _PIECE))
    if not (np.isfinite(grid[[0, -1]]).all() and all((p[1:] > p[:-1]).all() for p in pieces)):
        raise ValueError("t must be finite and strictly increasing")
    if float(grid[-1]) - float(grid[0]) == np.inf:
        raise ValueError("t spans more than the largest float. Use a larger unit of time")
    return grid


def _fits_float32(times: Floats) -> Array:
    with np.errstate(over="ignore"):
        return times.astype(np.float32) == times


def _rounding(times: Array, single: Array) -> Array:
    """Return how far off these times may be, if they came in float32 or else in float64."""
    return np.abs(times) * np.where(single, 2.0**-23, 2.0**-50)


def _slack(grid: Floats, rounding: Floats | float, lengths: Floats) -> Floats:
    return np.minimum(_OF_THE_SPAN * (grid[-1] - grid[0]) + rounding, lengths / 4)


def has_steps(grid: Floats, h: Floats) -> bool:
    """Return whether ``h``, with a row for each step or one for all, holds the grid's steps."""
    lengths = np.diff(grid)[:, None]
    rounding = 2 * _rounding(np.abs(grid[[0, -1]]).max(), _fits_float32(grid).all())
    errors = h - lengths
    elapsed = (grid[1:] - grid[0])[:, None]
    slack = _slack(grid, rounding, lengths)
    return bool(
        (np.abs(errors) <= slack).all()
        and (
            np.abs(errors.cumsum(axis=0)) <= slack + rounding + _OF_THE_TIME_SO_FAR * elapsed
        ).all()
    )


def saved_steps(grid: Floats, save: Array) -> Array:
    """Return the index in the grid of each time to save."""
    if save is None:
        return np.array([grid.size - 1])
    if isinstance(save, str):
        if save != "all":
            raise ValueError(f"save must be None, 'all' or times of the grid, not {save!r}")
        return np.arange(grid.size)
    times = np.atleast_1d(to_host(as_real("save", save)))
    if times.ndim != 1 or not 1 <= times.size <= grid.size:
        raise ValueError(
            f"save must list at least one time, and at most the {grid.size} of t, but has shape "
            f"{times.shape}"
        )
    times = times.astype(np.float64)
    step = np.clip(np.searchsorted(grid, times) - 1, 0, grid.size - 2)
    nearest = np.where(times - grid[step] > grid[step + 1] - times, step + 1, step)
    ends = _fits_float32(grid[step]) & _fits_float32(grid[step + 1])
    slack = _slack(grid, _rounding(times, _fits_float32(times) | ends), grid[step + 1] - grid[step])
    if (off := ~(np.abs(grid[nearest] - times) <= slack)).any():
        raise ValueError(
            f"save has time {times[off][0]}, which is not in t; the nearest is "
            f"{grid[nearest[off][0]]}"
        )
    if (np.diff(nearest) <= 0).any():
        raise ValueError("save must be strictly increasing")
    return nearest

"""The coarsest grid of an estimate: even over the span, and finer where a stiff equation needs it.

A long implicit step keeps a fast coordinate's law, but hardly forgets its value. So the start would
linger, and fine and coarse paths would never meet. A step near the coordinate's own time forgets.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.types import Array, Floats
from ..decay import Decay

RATIO = 4  # between steps: of any rate between theirs, a run of them leaves a sixteenth at most
_FEWEST_STEPS = 16  # so that the short steps do not outnumber the others


def _cut(grid: Floats, pieces: Array) -> Floats:
    """Return the grid with each interval cut into so many equal pieces, or left whole."""
    cut = np.flatnonzero(pieces > 1)
    added = [np.linspace(grid[k], grid[k + 1], int(pieces[k]) + 1) for k in cut]
    return np.unique(np.concatenate([grid, *added])) if added else grid


def even_out(grid: Floats) -> Floats:
    """Cut the intervals that are far longer than the mean, which at most doubles their number.

    A level halves every step, so one long step would decide how short all the others must be.
    """
    lengths = np.diff(grid)
    return _cut(grid, np.floor(lengths / lengths.mean() + 0.4))


def grade(grid: Floats, dates: Floats, decay: Decay) -> Floats:
    """Add steps that grow away from the start, and shrink towards each of the dates.

    A time after which the rate drops is such a date too, since what is not forgotten by then stays.
    """
    dates = np.union1d(dates[dates > grid[0]], decay.times[1:][decay.drops])
    grid = np.union1d(grid, dates)
    span = np.ptp(grid)
    grid = _cut(grid, np.ceil(np.diff(grid) * (_FEWEST_STEPS - 0.01) / span))
    rates = np.append(decay.most[decay.times.searchsorted(dates) - 1], decay.at_start)
    rates = rates.clip(1 / span, 1e15 / span)[:, None]  # a time has no more digits
    distances = 2 / rates * float(RATIO) ** np.arange(math.log(rates.max() * span, RATIO))
    ends = grid.searchsorted(dates)
    room = (grid[ends] - grid[ends - 1])[:, None] / 2
    before = (grid[ends, None] - distances[:-1])[distances[:-1] < room]
    after = grid[0] + distances[-1][distances[-1] < (grid[1] - grid[0]) / 2]
    return np.unique(np.concatenate([grid, before, after]))

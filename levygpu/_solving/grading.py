"""A coarsest grid for a stiff estimate.

A long implicit step keeps a fast coordinate's law, but hardly forgets its value. So the start would
linger, and fine and coarse paths would never meet. A step near the coordinate's own time forgets.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Floats

_RATIO = 4  # between steps: of any rate between theirs, a run of them leaves a sixteenth at most
_FEWEST_STEPS = 16  # so that the short steps do not outnumber the others


def graded(grid: Floats, dates: Floats, rate: float) -> Floats:
    """With steps that grow away from the start, and shrink towards each of the dates."""
    pieces = np.ceil(np.diff(grid) * (_FEWEST_STEPS - 0.01) / np.ptp(grid)).astype(int)
    added = [np.linspace(grid[k], grid[k + 1], pieces[k] + 1) for k in np.flatnonzero(pieces > 1)]
    grid = np.unique(np.concatenate([grid, *added]))
    rate = min(rate, 1e15 / np.ptp(grid))  # a time has no more digits
    distances = 2 / rate * float(_RATIO) ** np.arange(math.log(rate * np.ptp(grid), _RATIO))
    ends = grid.searchsorted(dates[dates > grid[0]])
    room = (grid[ends] - grid[ends - 1])[:, None] / 2
    before = (grid[ends, None] - distances)[distances < room]
    after = grid[0] + distances[distances < (grid[1] - grid[0]) / 2]
    return np.unique(np.concatenate([grid, before, after]))

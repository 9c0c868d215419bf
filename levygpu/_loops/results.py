"""Gathering a run's output from blocks of paths, which may be on several threads."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np

from .._base.arrays import namespace, to_host
from .._base.types import Array, Floats
from .noise import NoiseSource
from .progress import Progress
from .run import Run


class Failure(NamedTuple):
    time: int  # the index in the grid at which it is first not finite
    path: int
    coordinate: int
    value: float
    before: Floats  # the path's state a step earlier


def _first_failure(time: int, first_path: int, before: list[Array], after: list[Array]) -> Failure:
    xp = namespace(after[0])
    if time == 1 and not xp.isfinite(before[0]).all():
        time, after = 0, before
    path = int(xp.isfinite(xp.concatenate(after)).all(axis=0).argmin())
    earlier, later = (np.array([to_host(y[:, path]) for y in states]) for states in (before, after))
    which, coordinate = np.argwhere(~np.isfinite(later))[0]
    value = float(later[which, coordinate])
    return Failure(time, first_path + path, int(coordinate), value, earlier[which])


class Results:
    """A run's output. States come as ``(n, paths)`` arrays: the fine, then any coarse."""

    def __init__(self, run: Run, noise: NoiseSource, stops: bool = False, records: int = 0) -> None:
        self._run = run
        self.noise = noise
        self._lock = threading.Lock()
        xp = run.backend.xp
        shape = (len(run.saved), run.paths, run.y0.shape[1] + records)
        self.outputs = [xp.empty(shape, run.dtype) for _ in range(2 if run.factor else 1)]
        # For each output, whether each path stopped, and when it ended.
        kinds = (bool, run.dtype) if stops else ()
        self.stops = [[xp.empty(run.paths, kind) for kind in kinds] for _ in self.outputs]
        self.lost = 0
        self.failure: Failure | None = None
        self.progress = Progress(run.progress, run.paths * run.steps)

    def record(self, time: int, paths: slice, states: list[Array]) -> None:
        """Save the states, if the grid's time of that index is to be saved."""
        if (slot := int(self._run.slots(time, time)[0])) >= 0:
            for output, y in zip(self.outputs, states, strict=True):
                output[slot, paths] = y.T

    @np.errstate(all="ignore")
    def count_lost(self, states: list[Array]) -> int:
        xp = self._run.backend.xp
        # A sum is the quickest look, though it can also overflow.
        if np.isfinite(float(sum(y.sum() for y in states))):
            return 0
        # On the host, since CuPy takes seconds to compile a sum of booleans.
        return int(np.count_nonzero(~to_host(xp.isfinite(xp.concatenate(states)).all(axis=0))))

    @property
    def first_failure_time(self) -> int:
        """The index of the time after which no failure need be looked into."""
        return max(self.failure.time, 1) if self.failure else self._run.steps

    def failed(self, time: int, paths: slice, before: list[Array], after: list[Array]) -> None:
        """Record that the step which ends at this time is the first to lose one of these paths."""
        failure = _first_failure(time, paths.start, before, after)
        with self._lock:
            self.failure = min(failure, self.failure or failure, key=lambda f: (f.time, f.path))

    def ended(self, lost: int) -> None:
        with self._lock:
            self.lost += lost

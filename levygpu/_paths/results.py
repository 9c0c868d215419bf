"""Gathering a run's output from blocks of paths, which may be on several threads."""

from __future__ import annotations

import threading
from types import TracebackType

import numpy as np
from tqdm import tqdm

from .._base.types import Array
from .._base.warn import warn
from .._sampling.increments import Increments
from .run import Run, Solution


class BlowUpWarning(RuntimeWarning):
    """Some paths ended as NaN or infinity. The others are unaffected."""


class Results:
    """States come as a list of ``(n, paths)`` arrays: the fine one, then any coarse one."""

    def __init__(self, run: Run) -> None:
        self._run, self._lock, self._lost = run, threading.Lock(), 0
        shape = (len(run.saved), *run.y0.shape)
        self.outputs = [
            run.backend.xp.empty(shape, run.dtype) for _ in range(2 if run.factor else 1)
        ]
        total = run.paths * run.steps
        self._bar = None
        if run.options.progress:
            self._bar = tqdm(total=total, unit=" path-steps", unit_scale=total >= 10_000)

    def __enter__(self) -> Results:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()

    def slots(self, first: int, last: int) -> Array:
        """For the grid's times from ``first`` to ``last``, where each is saved, or -1."""
        saved, slots = self._run.saved, np.full(last + 1 - first, -1)
        low, high = saved.searchsorted([first, last + 1])
        slots[saved[low:high] - first] = np.arange(low, high)
        return slots

    def record(self, time: int, paths: slice, states: list[Array]) -> None:
        """Save the states, if the grid's time of that index is to be saved."""
        if (slot := int(self.slots(time, time)[0])) >= 0:
            for output, y in zip(self.outputs, states, strict=True):
                output[slot, paths] = y.T

    def advanced(self, path_steps: int) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(path_steps)

    def ended(self, states: list[Array]) -> None:
        xp = self._run.backend.xp
        lost = int((~xp.isfinite(xp.concatenate(states)).all(axis=0)).sum())
        with self._lock:
            self._lost += lost

    def solutions(self, noise: Increments | None) -> list[Solution]:
        run = self._run
        if self._lost:
            warn(
                f"{self._lost} of {run.paths} paths blew up, and ended as NaN or infinity",
                BlowUpWarning,
            )
        noises = [noise, noise.coarsen(run.factor) if noise and run.factor else None]
        return [
            Solution(run.grid[run.saved], run.restore(y), used)
            for y, used in zip(self.outputs, noises, strict=False)
        ]

"""Gathering a run's output from blocks of paths, which may be on several threads."""

from __future__ import annotations

import threading
from types import TracebackType

from tqdm import tqdm

from .._base.types import Array
from .._base.warn import warn
from .._sampling.increments import Increments
from .blow_up import BlowUpWarning, Failure, explanation, first_failure
from .run import Run, Solution
from .step import Step


class Results:
    """States come as a list of ``(n, paths)`` arrays: the fine one, then any coarse one."""

    def __init__(self, run: Run, stops: bool = False) -> None:
        self._run, self._lock, self._lost = run, threading.Lock(), 0
        shape = (len(run.saved), *run.y0.shape)
        self.outputs = [
            run.backend.xp.empty(shape, run.dtype) for _ in range(2 if run.factor else 1)
        ]
        xp = run.backend.xp
        self._stops = [xp.empty(run.paths, kind) for kind in (bool, run.dtype)] if stops else []
        total = run.paths * run.steps
        self._failure: Failure | None = None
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

    def record(self, time: int, paths: slice, states: list[Array]) -> None:
        """Save the states, if the grid's time of that index is to be saved."""
        if (slot := int(self._run.slots(time, time)[0])) >= 0:
            for output, y in zip(self.outputs, states, strict=True):
                output[slot, paths] = y.T

    def record_stops(self, paths: slice, step: Step, rows: Array) -> None:
        """From these paths' rows at the end."""
        if self._stops:
            self._stops[0][paths] = rows[step.rows_of("alive").start] == 0
            self._stops[1][paths] = rows[step.rows_of("time so far").start]

    def advanced(self, path_steps: int) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(path_steps)

    def count_lost(self, states: list[Array]) -> int:
        xp = self._run.backend.xp
        return int((~xp.isfinite(xp.concatenate(states)).all(axis=0)).sum())

    @property
    def first_failure_time(self) -> int:
        """No later failure need be looked into."""
        return max(self._failure.time, 1) if self._failure else self._run.steps

    def failed(self, time: int, paths: slice, before: list[Array], after: list[Array]) -> None:
        """The step that ends at this time is the first to lose one of these paths."""
        failure = first_failure(time, paths.start, before, after)
        with self._lock:
            self._failure = min(failure, self._failure or failure, key=lambda f: (f.time, f.path))

    def ended(self, lost: int) -> None:
        with self._lock:
            self._lost += lost

    def solutions(self, noise: Increments | None) -> list[Solution]:
        run = self._run
        if self._lost:
            warn(explanation(run, self._lost, self._failure), BlowUpWarning)
        noises = [noise, noise.coarsen(run.factor) if noise and run.factor else None]
        return [
            Solution(run.grid[run.saved], run.restore(y), used, *map(run.restore, self._stops))
            for y, used in zip(self.outputs, noises, strict=False)
        ]

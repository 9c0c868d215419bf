"""Handing batches to whatever runs them, and counting the work."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from types import TracebackType

from tqdm import tqdm

from .batches import Batch, Runner
from .moments import Moments
from .problem import Problem


class Meter:
    def __init__(self, runner: Runner, progress: bool) -> None:
        self._runner, self._lock = runner, threading.Lock()
        self._bar = tqdm(unit=" path-steps", unit_scale=True) if progress else None
        self.path_steps = self.cost = 0.0

    def __enter__(self) -> Meter:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar is not None:
            if error is None:
                self._bar.total = self._bar.n = round(self.path_steps)
            self._bar.close()

    def expect(self, path_steps: float) -> None:
        """That many more, as far as is known."""
        if self._bar is not None:
            self._bar.total = round(self.path_steps + path_steps) + 1

    def _advanced(self, batch: Batch, paths: float) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(paths * batch.steps)

    def run(self, problem: Problem, batches: Sequence[Batch]) -> list[Moments]:
        self.path_steps += sum(len(batch.paths) * batch.steps for batch in batches)
        self.cost += sum(len(batch.paths) * batch.cost for batch in batches)
        if self._bar is not None and self._bar.total is not None:
            self._bar.total = max(self._bar.total, round(self.path_steps) + 1)
        return self._runner(problem, batches, self._advanced)

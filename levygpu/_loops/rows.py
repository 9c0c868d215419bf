"""Blocks of a model's paths as rows, and taking them to the states that are saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from .._base.arrays import FLOAT64, namespace, to_namespace
from .._base.blocks import checkpoint, for_each_block
from .._base.caching import cached_property, shallow_copy
from .._base.types import Array
from .._equations.parameters import Parameters
from .._programs.on_arrays import OnArrays, evaluate
from .._steps.step import END_TIME, MOST_KEPT, Step
from .noise import NoiseSource
from .results import Results
from .run import Run

# It takes a block's rows, in place, from one of the grid's times to a later one. It gives the
# `BLOCK_SUMS` of what a step reports on the way, or on a GPU the reports themselves, or else None.
# It leaves the last reports in the rows.
Advance = Callable[[Array, int, int], Array]


@lru_cache(maxsize=MOST_KEPT)
def _latest_start(step: Step) -> list[tuple[object, Array]]:
    """Return a place for a step's latest start and its rows, which an estimate's levels share."""
    return [(None, None)]


class RowLoop(ABC):
    """A loop over blocks of paths and windows of steps, which bound memory and let Ctrl-C in."""

    def __init__(
        self, run: Run, step: Step, parameters: Parameters, noise: NoiseSource, threads: int
    ) -> None:
        self.run = run
        self.step = step
        self.parameters = parameters
        self.noise, self.threads = noise, threads
        self._first_time = run.grid[0]
        self._forget()

    def _forget(self) -> None:
        """Clear whatever depends on the key, the start or the parameters."""
        self._first_report: Array = None
        self.keeps_rows = False  # at the last time, where a step that reports need not
        vars(self).pop("_shared_start", None)

    def again(self, run: Run, parameters: Parameters) -> Self:
        """Return this loop for a run that differs only in its paths, key, start and parameters."""
        loop = shallow_copy(self)
        loop.run, loop.parameters, loop.noise = run, parameters, self.noise.again(run)
        loop._forget()
        return loop

    @abstractmethod
    def sizes(self, threads: int) -> tuple[int, int]:
        """Return the paths in a block, and the steps in a window."""

    @abstractmethod
    def advancer(self, paths: slice, outputs: Sequence[Array] = ()) -> Advance:
        """Return what advances one block, and saves its states or its reports in ``outputs``."""

    def compile_ahead(self) -> None:  # noqa: B027
        """Start on whatever its first launch would wait for."""

    def saved_in(self, rows: Array) -> list[Array]:
        """Return the state and the records of the fine paths, and then of any coarse ones."""
        n = self.step.n
        return [rows[k * n : (k + 1) * n] for k in range(2 if self.run.factor else 1)]

    def states_in(self, rows: Array) -> list[Array]:
        return [each[: len(each) - self.step.records] for each in self.saved_in(rows)]

    def _starting_rows(self, paths: slice, xp: Any) -> Array:
        y0 = to_namespace(xp, self.run.y0[paths]).T
        program, targets = self.step.start
        own = {i: to_namespace(xp, values[paths]) for i, values in self.parameters.by_path.items()}
        rows = xp.zeros((self.step.rows, y0.shape[1]), self.run.dtype)
        for state in self.states_in(rows):
            state[...] = y0[: len(state)]
        for row, values in enumerate(own.values(), len(rows) - len(own)):
            rows[row] = values
        if targets:
            named_arrays = {"y0": y0.astype(FLOAT64), "time": [self._first_time], "zero": [0.0]}
            named_arrays["own"] = {index: values.astype(FLOAT64) for index, values in own.items()}
            named_arrays["parameter"] = self.parameters.shared
            for row, value in zip(targets, evaluate(program, named_arrays, xp), strict=True):
                rows[row] = value
        return rows

    @property
    def start_is_shared(self) -> bool:
        same_y0 = len(self.run.y0) == 1 or not self.run.y0.strides[0]
        return bool(self.step.start.rows) and same_y0 and not self.parameters.by_path

    @cached_property
    def _shared_start(self) -> Array:
        """What every path carries at the start. It is on the host if ``y0`` is."""
        if (xp := namespace(self.run.y0)) is not np:
            return self._starting_rows(slice(1), xp)
        numbers = (
            self.run.y0[0].astype(FLOAT64).tobytes(),
            self._first_time,
            self.parameters.shared.tobytes(),
        )
        latest = _latest_start(self.step)
        if (kept := latest[0])[0] != numbers:
            kept = latest[0] = numbers, self._starting_rows(slice(1), np)
        return kept[1]

    def first_rows(self, paths: slice) -> Array:
        """Return what these paths carry at the start, as ``(rows, paths)``."""
        xp = self.run.backend.xp
        if not self.start_is_shared:
            return self._starting_rows(paths, xp)
        rows = xp.empty((self.step.rows, paths.stop - paths.start), self.run.dtype)
        rows[...] = self.run.backend.placed([self._shared_start])[0]
        return rows

    def first_report(self, paths: slice) -> Array:
        """Return these paths' reports at the start, on the host. Equal paths share a column."""
        if self._first_report is None or not self.start_is_shared:
            rows = self._starting_rows(slice(1) if self.start_is_shared else paths, np)
            self._update("report", rows, 0, 0, {})
            self._first_report = report = rows[: self.step.reports]
            return report
        return self._first_report

    def _update(self, name: str, rows: Array, first: int, last: int, noise: Array) -> None:
        """Apply one of the step's updates to the rows, with NumPy or CuPy."""
        step = self.step
        grid = self.run.grid
        real = self.run.dtype.type
        constants, clock = step.shared_values(
            grid[first], grid[last], self.parameters.shared, self.noise.cov
        )
        before = rows.copy()  # an output may be a view of another's row

        def read(array: str, index: int) -> Array:
            if array == "row":
                return before[index]
            if array in noise:
                return noise[array][index]
            return real((constants if array == "constant" else clock)[index])

        program, targets = step.updates[name]
        with np.errstate(all="ignore"):
            outputs = program.run(OnArrays(namespace(rows), self.run.dtype), read)
        for row, values in zip(targets, outputs, strict=True):
            rows[row] = values


def save_paths(loop: RowLoop, results: Results) -> None:
    run = loop.run
    step = loop.step
    states_in = loop.states_in
    saved = 0  # the paths that are finished, if they run in order, as on a GPU

    def task(steps: int, earlier: int, start: int, stop: int) -> None:
        nonlocal saved
        paths = slice(earlier + start, earlier + stop)
        advance = loop.advancer(paths, results.outputs)

        def advance_copy(before: Array, first: int, last: int) -> tuple[Array, int]:
            """Return a copy of the rows at a later time, and how many paths are lost by then."""
            advance(after := before.copy(), first, last)
            return after, results.count_lost(states_in(after))

        def find_failure(before: Array, first: int, last: int) -> None:
            """Find the first lost path by halving the window, whose steps give the same again."""
            while first < (last := min(last, results.first_failure_time)):
                middle = (first + last + 1) // 2
                rows, lost = advance_copy(before, first, middle)
                if not lost:
                    before, first = rows, middle
                elif middle == first + 1:
                    results.failed(middle, paths, states_in(before), states_in(rows))
                    return
                else:
                    last = middle

        rows = loop.first_rows(paths)
        lost = 0
        results.record(0, paths, loop.saved_in(rows))
        for first in range(0, run.steps, steps):
            checkpoint()
            last = min(first + steps, run.steps)
            before = rows
            lost_before = lost
            # Counting also keeps a GPU's queue from running ahead of Ctrl-C and the progress bar.
            rows, lost = advance_copy(before, first, last)
            if lost and not lost_before:
                find_failure(before, first, last)
            results.progress.advance((stop - start) * (last - first))
        for which, row in enumerate(step.live_rows):
            stopped, times = results.stops[which]
            stopped[paths] = rows[row] == 0
            times[paths] = rows[step.layout.index((END_TIME, which))]
        results.ended(lost)
        saved = paths.stop

    def save_the_rest() -> None:
        block, steps = loop.sizes(loop.threads)
        for_each_block(run.paths - saved, block, loop.threads, partial(task, steps, saved))

    loop.compile_ahead()
    run.backend.within_memory(save_the_rest)

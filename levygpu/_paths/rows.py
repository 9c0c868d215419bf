"""A block of a model's paths as rows, from its start to its results."""

from __future__ import annotations

from .._base.arrays import namespace, to_namespace
from .._base.blocks import checkpoint, for_each_block, usable_cpus
from .._base.types import Array
from .kernel_loop import KernelLoop
from .parameters import Parameters
from .results import Results
from .run import Run
from .step import Advance, Step


def set_own_parameters(rows: Array, paths: slice, parameters: Parameters) -> None:
    for row, values in enumerate(parameters.by_path.values(), len(rows) - len(parameters.by_path)):
        rows[row] = to_namespace(namespace(rows), values[paths])


def _states_in(rows: Array, step: Step) -> list[Array]:
    return [rows[k * step.n : (k + 1) * step.n] for k in range(len(step.updates))]


def _first_rows(run: Run, paths: slice, step: Step, parameters: Parameters) -> Array:
    """What these paths carry at the start, as ``(rows, paths)``."""
    rows = run.backend.xp.zeros((step.rows, paths.stop - paths.start), run.dtype)
    for state in _states_in(rows, step):
        state[...] = run.start(paths)
    for row in step.rows_of("alive"):
        rows[row] = 1
    set_own_parameters(rows, paths, parameters)
    return rows


class RowWalker:
    """For the loop that takes a step at a time."""

    def __init__(
        self, run: Run, paths: slice, step: Step, parameters: Parameters, advance: Advance
    ) -> None:
        self._step, self._advance = step, advance
        self.rows = _first_rows(run, paths, step, parameters)

    def states(self) -> list[Array]:
        return _states_in(self.rows, self._step)

    def advance(self, step: int) -> None:
        self.rows = self.rows.copy()  # the caller holds the earlier states
        self._advance(self.rows, step, step + 1)


def walk_in_windows(
    run: Run,
    step: Step,
    parameters: Parameters,
    loop: KernelLoop,
    results: Results,
    threads: int | None,
) -> None:
    if not run.paths:
        return
    threads = 1 if run.backend.on_device else threads or usable_cpus()
    block, steps = loop.sizes(threads)

    def task(start: int, stop: int) -> None:
        paths = slice(start, stop)
        advance = loop.advancer(paths, results.outputs)

        def advanced(before: Array, first: int, last: int) -> tuple[Array, int]:
            """The later rows, and how many paths are lost by then."""
            advance(after := before.copy(), first, last)
            return after, results.count_lost(_states_in(after, step))

        def find_failure(before: Array, first: int, last: int) -> None:
            """By halving the window. Its steps, taken again, write what they wrote before."""
            while first < (last := min(last, results.first_failure_time)):
                middle = (first + last + 1) // 2
                rows, lost = advanced(before, first, middle)
                if not lost:
                    before, first = rows, middle
                elif middle == first + 1:
                    results.failed(middle, paths, _states_in(before, step), _states_in(rows, step))
                    return
                else:
                    last = middle

        rows, lost = _first_rows(run, paths, step, parameters), 0
        results.record(0, paths, _states_in(rows, step))
        for first in range(0, run.steps, steps):
            checkpoint()
            last, before, lost_before = min(first + steps, run.steps), rows, lost
            # Counting also keeps a GPU's queue from running ahead of Ctrl-C and the progress bar.
            rows, lost = advanced(before, first, last)
            if lost and not lost_before:
                find_failure(before, first, last)
            results.advanced((stop - start) * (last - first))
        results.record_stops(paths, step, rows)
        results.ended(lost)

    for_each_block(run.paths, block, threads, task)

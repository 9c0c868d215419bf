"""Running a level's paths, and keeping only their moments."""

from __future__ import annotations

from collections.abc import Callable

from .._base.blocks import checkpoint, for_each_block
from .moments import Moments
from .rows import RowLoop

_MOST_HOST_NUMBERS = 1 << 17  # in a block's rows, so that they are still in cache to be summed
_BLOCKS_POOLED = 1024


def average(loop: RowLoop, count: int, watched: int, advanced: Callable[[float], None]) -> Moments:
    """Of the first ``count`` rows, of which ``watched`` can lose paths. Threads change nothing.

    ``advanced`` is told of each piece that is done, in paths.
    """
    run, step, backend = loop.run, loop.step, loop.run.backend
    (block, window), alive = loop.sizes(1), step.rows_of("alive")
    if backend.compiled and not backend.on_device:
        block = min(block, max(_MOST_HOST_NUMBERS // step.rows // 64, 1) * 64)
    if run.sobol:  # each starts with the first scrambling
        block += -block % 64

    def of_block(paths: slice) -> Moments:
        advance, rows, first = loop.advancer(paths), loop.first_rows(paths), 0
        while first < run.steps:
            checkpoint()
            last = min(first + window, run.steps)
            advance(rows, first, last)
            backend.wait()  # or a GPU's queue would run ahead of Ctrl-C
            if alive and last < run.steps and not (rows[alive.start : alive.stop] > 0).any():
                last = run.steps
                advance(rows, last - 1, last)  # for the report
            advanced(rows.shape[1] * (last - first) / run.steps)
            first = last
        return Moments.of(rows[:count], watched, run.sobol)

    def of_blocks(start: int, stop: int) -> Moments:
        parts: dict[int, Moments] = {}

        def task(low: int, high: int) -> None:
            parts[low] = of_block(slice(start + low, start + high))

        for_each_block(stop - start, block, loop.threads, task)
        return Moments.pooled([parts[low] for low in sorted(parts)])

    stretch = block * _BLOCKS_POOLED
    total = of_blocks(0, min(stretch, run.paths))
    for start in range(stretch, run.paths, stretch):
        total = Moments.pooled([total, of_blocks(start, min(start + stretch, run.paths))])
    return total

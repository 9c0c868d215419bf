"""Running levels' paths, and keeping only their moments."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from .._base.blocks import for_each_block
from .._base.resources import SCRAMBLINGS
from .device_round import average_on_a_gpu
from .kernel_loop import KernelLoop
from .moments import BLOCK_SUMS, Block, Interrupted, Moments, folded
from .walking import Average, reports_of

_MOST_POOLED = 1 << 14  # variables in all, of the blocks that wait to be pooled in their order


def _run_block(average: Average, paths: slice, window: int) -> Block:
    loop, watched, _ = average
    parts = []
    lost = 0
    for part, reported in reports_of(average, paths, window):
        parts.append(folded(part))
        by_report = part.reshape(-1, loop.step.reports, BLOCK_SUMS)
        if not np.isfinite(by_report[:, watched.start : watched.stop, : 2 + SCRAMBLINGS]).all():
            values = reported[watched.start : watched.stop]
            lost = max(lost, int((~np.isfinite(values)).sum(axis=1).max()), 1)
    return Block(paths.stop - paths.start, np.concatenate(parts) if parts[1:] else parts[0], lost)


class _Pooling:
    """Blocks that wait to be pooled in their order, each group into one average's moments."""

    def __init__(self, found: list[Moments | None], sobol: bool) -> None:
        self.found, self._sobol = found, sobol
        self._waiting: list[tuple[int, list[Block]]] = []
        self._columns = 0

    def add(self, blocks: list[Block]) -> None:
        """Add a group of blocks to the last average."""
        self._waiting.append((len(self.found) - 1, blocks))
        self._columns += len(blocks) * (len(blocks[0].sums) + 64)
        if self._columns > _MOST_POOLED // 2:
            self.flush()

    def flush(self) -> None:
        groups, self._waiting, self._columns = self._waiting, [], 0
        blocks = [block for _, group in groups for block in group]
        moments = iter(Moments.of_blocks(blocks, self._sobol) if blocks else ())
        for index, group in groups:
            parts = [*filter(None, [self.found[index]]), *islice(moments, len(group))]
            self.found[index] = Moments.pooled(parts)


def _on_the_host(average: Average, pooling: _Pooling) -> None:
    """Run an average's blocks, and pool them alike whatever the threads."""
    loop = average.loop
    run = loop.run
    block, window = loop.sizes(1)
    if run.sobol:  # each starts with the first scrambling
        block += -block % 64
    together = max(_MOST_POOLED // (average.columns + 64), 1)
    stretch = block * together * -(-loop.threads // together)
    parts: dict[int, Block] = {}

    def task(low: int, high: int) -> None:
        parts[low] = _run_block(average, slice(start + low, start + high), window)

    pooling.found.append(None)
    for start in range(0, run.paths, stretch):
        try:
            for_each_block(min(stretch, run.paths - start), block, loop.threads, task)
        finally:
            done = [*map(parts.pop, sorted(parts))]
            for k in range(0, len(done), together):
                pooling.add(done[k : k + together])


def take_averages(averages: Sequence[Average]) -> list[Moments | None]:
    """Return each average's moments. Ctrl-C raises `Interrupted`, with those found by then."""
    found: list[Moments | None] = []
    try:
        if averages and averages[0].loop.run.backend.on_device:
            average_on_a_gpu(averages, found)
        elif averages:
            KernelLoop.share_first_windows((each.loop, each.loop.sizes(1)[1]) for each in averages)
            pooling = _Pooling(found, averages[0].loop.run.sobol)
            try:
                for average in averages:
                    _on_the_host(average, pooling)
            finally:
                pooling.flush()
    except KeyboardInterrupt:
        raise Interrupted(found) from None
    return found

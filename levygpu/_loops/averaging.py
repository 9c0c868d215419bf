"""Running a level's paths, and keeping only their moments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from .._base.arrays import to_host
from .._base.blocks import checkpoint, for_each_block
from .._base.types import Array
from .moments import Interrupted, Moments
from .rows import RowLoop

_MOST_POOLED = 1 << 16  # variables in all, of the blocks that wait to be pooled in their order


def _moments_of_block(
    loop: RowLoop, paths: slice, window: int, watched: range, advanced: Callable[[float], None]
) -> Moments:
    run = loop.run
    step = loop.step
    count = paths.stop - paths.start
    advance = loop.advancer(paths)
    rows = loop.first_rows(paths)
    alive = step.rows_of("alive")
    first = 0
    end = int(run.saved[-1])
    parts = []
    lost = 0

    def add(part: Moments, reported: Array) -> None:
        nonlocal lost
        parts.append(part)
        if not np.isfinite(part.mean.reshape(-1, step.reports)[:, watched]).all():
            values = to_host(reported[watched.start : watched.stop])
            lost = max(lost, int((~np.isfinite(values)).any(axis=0).sum()), 1)

    if run.saved[0] == 0:
        values = np.broadcast_to(loop.first_report(paths), (step.reports, count))
        add(Moments.of(values, run.sobol), values)
    while first < end:
        checkpoint()
        last = min(first + window, end)
        if part := advance(rows, first, last):
            add(part, rows)
        if alive and last < end and not (to_host(rows[alive.start : alive.stop]) > 0).any():
            # Only reports are left.
            last = int(run.saved[run.saved.searchsorted(last, "right")]) - 1
        advanced(count * (last - first) / end)
        first = last
    return replace(Moments.concatenate(parts), lost=lost)


def average(loop: RowLoop, watched: range, advanced: Callable[[float], None]) -> Moments:
    """Return the moments of a step's reports at each saved time, whatever the threads.

    The ``watched`` ones can lose paths. ``advanced`` is told of each piece that is done, in paths.
    """
    run = loop.run
    block, window = loop.sizes(1)
    if run.sobol:  # each starts with the first scrambling
        block += -block % 64
    waiting = max(_MOST_POOLED // (len(run.saved) * loop.step.reports + 64), loop.threads)
    stretch = block * waiting
    total: list[Moments] = []
    parts: dict[int, Moments] = {}

    def pool_so_far() -> list[Moments]:
        done = total + [parts[k] for k in sorted(parts)]
        return [reduce(lambda a, b: Moments.pooled([a, b]), done)] if done else []

    def task(low: int, high: int) -> None:
        parts[low] = _moments_of_block(
            loop, slice(start + low, start + high), window, watched, advanced
        )

    try:
        for start in range(0, run.paths, stretch):
            for_each_block(min(stretch, run.paths - start), block, loop.threads, task)
            total = pool_so_far()
            parts = {}
    except KeyboardInterrupt:
        raise Interrupted(pool_so_far()) from None
    return total[0]

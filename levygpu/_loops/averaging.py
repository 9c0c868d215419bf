"""Running levels' paths, and keeping only their moments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.blocks import for_each_block
from .device_round import average_on_a_gpu
from .moments import Interrupted, Moments
from .walking import Average, reports_of

_MOST_POOLED = 1 << 16  # variables in all, of the blocks that wait to be pooled in their order


def _moments_of_block(average: Average, paths: slice, window: int) -> Moments:
    loop, watched, _ = average
    parts = []
    lost = 0
    for part, reported in reports_of(average, paths, window):
        parts.append(part)
        if not np.isfinite(part.mean.reshape(-1, loop.step.reports)[:, watched]).all():
            values = reported[watched.start : watched.stop]
            lost = max(lost, int((~np.isfinite(values)).sum(axis=1).max()), 1)
    return replace(Moments.concatenate(parts), lost=lost)


def _on_the_host(average: Average, found: list[Moments | None]) -> None:
    """Append an average's moments, whatever the threads. After Ctrl-C they are those so far."""
    loop = average.loop
    run = loop.run
    block, window = loop.sizes(1)
    if run.sobol:  # each starts with the first scrambling
        block += -block % 64
    together = max(_MOST_POOLED // (average.columns + 64), 1)
    stretch = block * together * -(-loop.threads // together)
    parts: dict[int, Moments] = {}

    def task(low: int, high: int) -> None:
        parts[low] = _moments_of_block(average, slice(start + low, start + high), window)

    found.append(None)
    for start in range(0, run.paths, stretch):
        try:
            for_each_block(min(stretch, run.paths - start), block, loop.threads, task)
        finally:
            done = [*map(parts.pop, sorted(parts))]
            for k in range(0, len(done), together):
                found[-1] = Moments.pooled([*filter(None, found[-1:]), *done[k : k + together]])


def take_averages(averages: Sequence[Average]) -> list[Moments | None]:
    """Return each average's moments. Ctrl-C raises `Interrupted`, with those found by then."""
    found: list[Moments | None] = []
    try:
        if averages and averages[0].loop.run.backend.on_device:
            average_on_a_gpu(averages, found)
        else:
            for average in averages:
                _on_the_host(average, found)
    except KeyboardInterrupt:
        raise Interrupted(found) from None
    return found

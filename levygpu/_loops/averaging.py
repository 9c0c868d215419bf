"""Running levels' paths, and keeping only their moments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import to_host
from .._base.blocks import checkpoint, for_each_block
from .._base.types import Array
from . import device_sums
from .moments import Interrupted, Moments
from .rows import RowLoop

_MOST_POOLED = 1 << 16  # variables in all, of the blocks that wait to be pooled in their order


class Average(NamedTuple):
    """An average to take, of a step's reports at each saved time."""

    loop: RowLoop
    watched: range  # the reports that can lose paths
    advanced: Callable[[float], None]  # told of each piece that is done, in paths


def _reports(average: Average, paths: slice, window: int) -> Iterator[tuple[Array, Array]]:
    """Run a block. Yield what each window reports, with the last reports of each path."""
    loop = average.loop
    run = loop.run
    count = paths.stop - paths.start
    advance = loop.advancer(paths)
    rows = loop.first_rows(paths)
    alive = loop.step.rows_of("alive")
    first = 0
    end = int(run.saved[-1])
    if run.saved[0] == 0:
        values = run.backend.xp.broadcast_to(loop.first_report(paths), (loop.step.reports, count))
        yield values.copy() if run.backend.on_device else Moments.of(values, run.sobol), values
    while first < end:
        checkpoint()
        last = min(first + window, end)
        if (part := advance(rows, first, last)) is not None:
            yield part, rows
            del part  # on a GPU it is large
        # A look makes a GPU wait, so it is taken only where it may spare many windows.
        worth_a_look = end - last > (8 * window if run.backend.on_device else 0)
        if alive and worth_a_look and not (to_host(rows[alive.start : alive.stop]) > 0).any():
            # Only reports are left.
            last = int(run.saved[run.saved.searchsorted(last, "right")]) - 1
        average.advanced(count * (last - first) / end)
        first = last


def _moments_of_block(average: Average, paths: slice, window: int) -> Moments:
    loop, watched, _ = average
    parts = []
    lost = 0
    for part, reported in _reports(average, paths, window):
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
    together = max(_MOST_POOLED // (len(run.saved) * loop.step.reports + 64), 1)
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


def _on_a_gpu(averages: Sequence[Average], found: list[Moments | None]) -> None:
    """Queue every average, and then append their moments. After Ctrl-C they are those so far."""
    totals, places = device_sums.room_for([each.loop for each in averages])
    try:
        for average, rows in zip(averages, places, strict=True):
            sums = device_sums.DeviceSums(average.loop, totals[rows])
            block, window = average.loop.sizes(1)
            for first in range(0, (paths := average.loop.run.paths), block):
                for samples, _ in _reports(
                    average, slice(first, min(first + block, paths)), window
                ):
                    sums.add(samples)
                    del samples  # so that the next launch reuses its memory
    finally:
        totals = to_host(totals)
        for (loop, watched, _), rows in zip(averages, places, strict=True):
            found.append(device_sums.moments_of_totals(loop, totals[rows], watched))


def take_averages(averages: Sequence[Average]) -> list[Moments | None]:
    """Return each average's moments. Ctrl-C raises `Interrupted`, with those found by then."""
    found: list[Moments | None] = []
    try:
        if averages and averages[0].loop.run.backend.on_device:
            _on_a_gpu(averages, found)
        else:
            for average in averages:
                _on_the_host(average, found)
    except KeyboardInterrupt:
        raise Interrupted(found) from None
    return found

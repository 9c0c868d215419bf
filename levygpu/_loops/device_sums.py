"""Averaging on a GPU, where a whole round of batches is queued and then downloaded once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import FLOAT64
from .._base.resources import CHUNK_PATHS, THREADS_PER_BLOCK
from .._base.types import Array, Floats
from .moments import SUMS, Moments
from .rows import RowLoop

_LOST, _COUNT, _TOTALS = range(SUMS, SUMS + 3)  # as in kernels/cuda/totals.cuh


class DeviceSums:
    """The running sums of a loop's reports, with a row for each at each saved time."""

    def __init__(self, loop: RowLoop, totals: Array) -> None:
        self._loop, self._totals = loop, totals
        self._next = loop.run.backend.xp.zeros_like(totals)
        self._row = 0

    def add(self, samples: Array) -> None:
        """Add a block's next reports, as ``(reports, paths)``. It counts once all have come."""
        run = self._loop.run
        backend, xp = run.backend, run.backend.xp
        columns, paths = samples.shape
        chunks = -(-paths // CHUNK_PATHS)
        parts = xp.empty((columns, chunks, _TOTALS))
        before, after = (k[self._row : self._row + columns] for k in (self._totals, self._next))
        threads = columns * chunks * THREADS_PER_BLOCK
        backend.launch("sum_reports", run.dtype, threads, samples, np.int64(paths), before, parts)
        backend.launch("pool_sums", FLOAT64, after.size, parts, np.int64(chunks), before, after)
        self._row = (self._row + columns) % len(self._totals)
        if not self._row:
            self._totals.data.copy_from_device_async(self._next.data, self._next.nbytes)


def room_for(loops: Sequence[RowLoop]) -> tuple[Array, list[slice]]:
    """Return one array for all the loops' totals, and each one's rows of it."""
    ends = np.cumsum([0, *(len(loop.run.saved) * loop.step.reports for loop in loops)]).tolist()
    return loops[0].run.backend.xp.zeros((ends[-1], _TOTALS)), [*map(slice, ends, ends[1:])]


def moments_of_totals(loop: RowLoop, totals: Floats, watched: range) -> Moments | None:
    if not (count := int(totals[0, _COUNT])):
        return None
    lost = totals[:, _LOST].reshape(-1, loop.step.reports)[:, watched].max()
    found = Moments.of_sums(np.array([count]), totals[None, :, :SUMS], loop.run.sobol)
    return replace(found, lost=int(lost))

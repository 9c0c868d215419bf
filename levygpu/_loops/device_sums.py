"""The sums of reports on a GPU: kernels/cuda/sum_reports.cu, and then pool_sums.cu."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._backends import Backend
from .._base.arrays import FLOAT64
from .._base.resources import CHUNK_PATHS, THREADS_PER_BLOCK
from .._base.types import Array, Floats
from .moments import SUMS, Moments
from .rows import RowLoop

_LOST, _COUNT, TOTALS = range(SUMS, SUMS + 3)  # as in kernels/cuda/totals.cuh

Shape = tuple[int, int]  # of one batch's reports: their columns, and their paths


@lru_cache(maxsize=64)
def batch_table(shapes: tuple[Shape, ...]) -> Array:
    """Return a ``Batch`` of totals.cuh for each shape. A last one has the sizes of them all."""
    columns, paths = np.array([*shapes, (0, 0)], np.int64).T
    sizes = np.column_stack([columns, columns * -(-paths // CHUNK_PATHS), columns * paths])
    return np.column_stack([sizes.cumsum(axis=0) - sizes, paths])


def add_reports(
    backend: Backend, samples: Array, shapes: Sequence[Shape], before: Array, after: Array
) -> None:
    """Write to ``after`` the totals in ``before``, with these batches' samples added.

    The samples are one batch's after another's, and the totals have a row for each column.
    """
    table = batch_table(tuple(shapes))
    parts = backend.xp.empty((table[-1, 1], TOTALS))
    (batches,) = backend.placed([table])
    threads = len(parts) * THREADS_PER_BLOCK
    backend.launch("sum_reports", samples.dtype, threads, samples, batches, before, parts)
    backend.launch("pool_sums", FLOAT64, after.size, parts, batches, before, after)


def moments_of_totals(loop: RowLoop, totals: Floats, watched: range) -> Moments | None:
    if not (count := int(totals[0, _COUNT])):
        return None
    lost = totals[:, _LOST].reshape(-1, loop.step.reports)[:, watched].max()
    found = Moments.of_sums(np.array([count]), totals[None, :, :SUMS], loop.run.sobol)
    return replace(found, lost=int(lost))

"""A round of averages on a GPU. It is uploaded once, queued whole, and downloaded once."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from .._backends.cuda import CudaBackend
from .._base.arrays import FLOAT64, to_host
from .._base.types import Array
from . import device_sums
from .device_sums import TOTALS
from .kernel_loop import KernelLoop
from .moments import Moments
from .run import Run
from .walking import Average, reports_of

_BYTES_OF_A_COLUMN = 2 * TOTALS * FLOAT64.itemsize  # its totals, before and after a block
_SHARE = 1 / 4  # of the room, for the totals, and again for the reports that wait together


class _Sized(NamedTuple):
    """An average, with the paths in each of its blocks and the steps in each window."""

    average: Average
    block: int
    window: int
    rows: slice  # of the round's totals

    @property
    def run(self) -> Run:
        return self.average.loop.run

    @property
    def shape(self) -> device_sums.Shape:
        """The columns and the paths of all its reports."""
        return self.average.columns, self.run.paths

    @property
    def waiting_bytes(self) -> float:
        """The size of its reports, if one block makes them all and can leave them to wait."""
        can_wait = isinstance(self.average.loop, KernelLoop) and self.run.paths <= self.block
        return math.prod(self.shape) * self.run.dtype.itemsize if can_wait else math.inf


def _first_that_fit(averages: Sequence[Average], room: int) -> Iterator[_Sized]:
    """Yield the first average, and as many more as have room for their totals."""
    start = 0
    for average in averages:
        end = start + average.columns
        if start and end * _BYTES_OF_A_COLUMN > _SHARE * room:
            return
        yield _Sized(average, *average.loop.sizes(1), slice(start, end))
        start = end


def _grouped(averages: list[_Sized], room: int) -> list[list[_Sized]]:
    """Return the averages in order. Small ones come together, for one launch to sum them all."""
    groups = [averages[:1]]
    for each in averages[1:]:
        fits = sum(k.waiting_bytes for k in (*groups[-1], each)) <= _SHARE * room
        if fits and each.run.dtype == groups[-1][0].run.dtype:
            groups[-1].append(each)
        else:
            groups.append([each])
    return groups


def _upload_ahead(backend: CudaBackend, groups: list[list[_Sized]]) -> None:
    """Upload in one piece what each average's first launch and each group's sums will read."""
    arrays = [device_sums.batch_table(tuple(each.shape for each in group)) for group in groups]
    KernelLoop.share_first_windows((each.average.loop, each.window) for each in chain(*groups))
    for each in chain(*groups):
        if isinstance(loop := each.average.loop, KernelLoop):
            arrays += loop.first_arguments(each.window)
    backend.placed(arrays)


def _queue_together(backend: CudaBackend, group: list[_Sized], totals: Array) -> None:
    """Queue averages that are each one block, and then the sums of them all."""
    shapes = [each.shape for each in group]
    samples = backend.xp.empty(sum(map(math.prod, shapes)), group[0].run.dtype)
    start = 0
    for each in group:
        own = samples[start : start + math.prod(each.shape)].reshape(each.shape)
        start += own.size
        for _ in reports_of(each.average, slice(0, each.run.paths), each.window, [own]):
            pass
    device_sums.add_reports(backend, samples, shapes, backend.xp.zeros_like(totals), totals)


def _queue_in_blocks(backend: CudaBackend, sized: _Sized, totals: Array) -> None:
    """Queue an average of any size. A block counts once all its windows have been summed."""
    after = backend.xp.zeros_like(totals)
    for first in range(0, sized.run.paths, sized.block):
        paths, done = slice(first, min(first + sized.block, sized.run.paths)), 0
        for samples, _ in reports_of(sized.average, paths, sized.window):
            rows = slice(done, done + len(samples))
            device_sums.add_reports(backend, samples, [samples.shape], totals[rows], after[rows])
            done = rows.stop
            del samples  # so that the next launch reuses its memory
        totals.data.copy_from_device_async(after.data, after.nbytes)


def _take_some(
    backend: CudaBackend, averages: Sequence[Average], found: list[Moments | None]
) -> None:
    """Append the moments of the first averages, as many as there is room for."""
    taken = [*_first_that_fit(averages, backend.allowance.room)]
    groups = _grouped(taken, backend.allowance.room)
    _upload_ahead(backend, groups)
    totals = backend.xp.zeros((taken[-1].rows.stop, TOTALS))

    def download() -> None:
        sums = to_host(totals)
        for (loop, watched, _), _, _, rows in taken:
            found.append(device_sums.moments_of_totals(loop, sums[rows], watched))

    try:
        for group in groups:
            own = totals[group[0].rows.start : group[-1].rows.stop]
            if len(group) > 1:
                _queue_together(backend, group, own)
            else:
                _queue_in_blocks(backend, group[0], own)
    except KeyboardInterrupt:
        download()
        raise
    download()


def average_on_a_gpu(averages: Sequence[Average], found: list[Moments | None]) -> None:
    """Append each average's moments. After Ctrl-C they are those so far."""
    backend = averages[0].loop.run.backend
    assert isinstance(backend, CudaBackend)
    for average in averages:  # side by side, and not in another thread's time
        average.loop.compile_ahead()
    while len(found) < len(averages):
        backend.within_memory(partial(_take_some, backend, averages[len(found) :], found))

"""Walking a batch in blocks of consecutive elements: bounded memory, threads and Ctrl-C."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

from .types import Array, DType


class Rows:
    """An array of any strides, byte order and real dtype, seen as contiguous rows in C order."""

    def __init__(self, xp: Any, array: Array, batch_ndim: int, dtype: DType) -> None:
        self._xp, self._dtype = xp, dtype
        self._row = array.shape[batch_ndim:]
        flags = array.flags
        # Whether a kernel can use the array as it is.
        self._direct = (
            flags.c_contiguous and getattr(flags, "aligned", True) and array.dtype == dtype
        )
        self.scratch = 0 if self._direct else math.prod(self._row)  # the numbers in a row's copy
        if batch_ndim == 0:
            array = array[None]
        elif batch_ndim > 1 and flags.c_contiguous:
            array = array.reshape((math.prod(array.shape[:batch_ndim]), *self._row))
        self._array = array

    def read(self, start: int, stop: int) -> Array:
        if self._direct:
            return self._array[start:stop]
        block = self.blank(start, stop)
        for piece, copy in self._pair(block, start, stop):
            copy[...] = piece
        return block

    def blank(self, start: int, stop: int) -> Array:
        """Return an array in which to compute these rows, to be handed to `write`."""
        if self._direct:
            return self._array[start:stop]
        return self._xp.empty((stop - start, *self._row), self._dtype)

    def write(self, start: int, stop: int, block: Array) -> None:
        if not self._direct:
            for piece, copy in self._pair(block, start, stop):
                piece[...] = copy

    def _pair(self, block: Array, start: int, stop: int) -> Iterator[tuple[Array, Array]]:
        flat = block.reshape(-1)
        used = 0
        for piece in self._pieces(self._array, start, stop):
            yield piece, flat[used : used + piece.size].reshape(piece.shape)
            used += piece.size

    def _pieces(self, array: Array, start: int, stop: int) -> Iterator[Array]:
        """Yield views that together hold rows ``start`` to ``stop``, at most two an axis."""
        inner = math.prod(array.shape[1 : array.ndim - len(self._row)])
        while start < stop:
            index, within = divmod(start, inner)
            if not within and stop - start >= inner:
                end = stop - stop % inner
                yield array[index : end // inner]
            else:
                end = min(stop, (index + 1) * inner)
                yield from self._pieces(array[index], within, end - index * inner)
            start = end


def usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_this_thread = threading.local()


def checkpoint() -> None:
    """Give up a long block if another thread has failed or has seen Ctrl-C."""
    if getattr(_this_thread, "failures", None):
        raise InterruptedError


def for_each_block(
    count: int, rows: int, threads: int | None, task: Callable[[int, int], None]
) -> None:
    """Call ``task(start, stop)`` over ``range(count)``.

    Threads last for this call alone, so a fork inherits no pool. The caller's thread works too,
    and so sees Ctrl-C between its blocks.
    """
    if count <= rows:
        if count:
            task(0, count)
        return
    starts = range(0, count, rows)
    threads = min(threads or usable_cpus(), len(starts))
    # Each thread has a stretch of its own, and then takes from the far end of the longest one left.
    # Side by side, they would wait on each other's faults in the same fresh pages.
    stretches = [
        starts[len(starts) * k // threads : len(starts) * (k + 1) // threads]
        for k in range(threads)
    ]
    lock = threading.Lock()
    failures: list[BaseException] = []

    def take(own: int) -> int | None:
        with lock:
            if stretches[own]:
                start = stretches[own][0]
                stretches[own] = stretches[own][1:]
                return start
            longest = max(range(threads), key=lambda k: len(stretches[k]))
            rest = stretches[longest]
            stretches[longest] = stretches[longest][:-1]
            return rest[-1] if rest else None

    def work(own: int) -> None:
        try:
            while not failures and (start := take(own)) is not None:
                task(start, min(start + rows, count))
        except BaseException as error:
            failures.append(error)

    def help_out(own: int) -> None:
        _this_thread.failures = failures
        work(own)

    helpers = [threading.Thread(target=help_out, args=(k,)) for k in range(1, threads)]
    try:
        for helper in helpers:
            helper.start()
        work(0)
        for helper in helpers:
            helper.join()
    except BaseException as error:  # Ctrl-C while waiting, or no more threads
        failures.append(error)
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if failures:
        raise failures[0]

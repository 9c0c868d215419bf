"""The tasks behind Dask arrays of samples. A chunk's values depend on where it is, and no more."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _backends
from .._base.arrays import namespace, placed
from .._base.types import Array
from .options import Options

Sampler = Callable[[Array, Array, Options], Array]

# A call costs about as much as this many planar areas, so shorter runs are merged before sampling.
SHORTEST_RUN = 4096

# The GPU that `levygpu.dask.assign_gpus` gave this process.
assigned_gpu: int | None = None


def on_tasks_gpu(backend: str, *arrays: Array) -> AbstractContextManager[Any]:
    """Return a context for the GPU of a task's arrays, or else for this worker's.

    A worker's thread stays there. It starts on GPU 0, and going back would make a context on that.
    """
    device = placed(*arrays)
    if isinstance(device, nullcontext) and backend == "cuda" and assigned_gpu is not None:
        device = _backends.get("cuda").xp.cuda.Device(assigned_gpu)
    if hasattr(device, "use") and threading.current_thread() is not threading.main_thread():
        device.use()
    return device


def with_long_runs(array: Array) -> Array:
    """Rechunk an array so that its last axis is whole, and consecutive elements run long."""
    batch = array.shape[:-1]
    wanted = {array.ndim - 1: -1}
    for axis in range(len(batch) - 1, 0, -1):
        size = -(-SHORTEST_RUN // max(math.prod(batch[axis + 1 :]), 1))
        if max(array.chunks[axis]) < min(size, batch[axis]):
            wanted |= dict.fromkeys(range(axis), "auto") | {axis: size}  # type: ignore[arg-type]
        elif len(array.chunks[axis]) > 1:
            break
        if size < batch[axis] and axis in wanted:
            break
    return array.rechunk(wanted)


def runs(
    batch: tuple[int, ...], location: list[tuple[int, int]]
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield each run of consecutive elements in a chunk, as its index and its overall offset."""
    sizes = [stop - start for start, stop in location]
    axis = max((k for k, size in enumerate(sizes) if size != batch[k]), default=0)
    strides = [math.prod(batch[k + 1 :]) for k in range(len(batch))]
    corner = sum(int(start) * stride for (start, _), stride in zip(location, strides, strict=True))
    for index in np.ndindex(*sizes[:axis]):
        yield index, corner + sum(i * stride for i, stride in zip(index, strides, strict=False))


def sample_chunk(
    values: Array,
    h: Array,
    *,
    sample: Sampler,
    batch: tuple[int, ...],
    row: tuple[int, ...],
    real: Any,
    options: Options,
    block_info: Any = None,
) -> Array:
    """Apply ``sample(values, h, options)`` to each run of one chunk, keeping its last axis."""
    with on_tasks_gpu(options.backend, values, h):
        result = namespace(values).empty((*values.shape[:-1], *row), real)
        for index, first in runs(batch, block_info[0]["array-location"][:-1]):
            step = h if isinstance(h, float) else h[index][..., 0]
            from_here = replace(options, offset=options.offset + first)
            result[index] = sample(values[index], step, from_here)
    return result if row else result[..., None]

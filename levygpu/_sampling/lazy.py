"""Building Dask graphs of samples. Dask is imported already by whoever has a lazy array."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from .. import _backends
from .._base.arguments import Key, check_choice, draw_key
from .._base.arrays import as_real, namespace, placed, real_dtype
from .._base.interchange import is_lazy
from .._base.types import Array, DType
from . import chunks
from .job import Job
from .options import Options

_Options = TypeVar("_Options", bound=Options)


def dask_array() -> Any:
    return importlib.import_module("dask.array")


def lazy_real(name: str, value: Array) -> Array:
    if not is_lazy(value):
        with placed(value):  # Dask copies it, so later changes to the original do not matter
            return dask_array().from_array(as_real(name, value), asarray=False)
    if np.isnan(value.shape).any():
        raise ValueError(f"{name} has unknown chunk sizes; call its compute_chunk_sizes() first")
    as_real(name, np.empty(0, value.dtype))
    return value


def steps_like(h: Array, values: Array) -> Array:
    """Return ``h`` as a float, or in the chunks of ``values`` with a last axis of length 1."""
    if isinstance(h, float):
        return h
    steps = dask_array().broadcast_to(lazy_real("h", h), values.shape[:-1])
    return steps[..., None].rechunk((*values.chunks[:-1], (1,)))


def checked_on_host(options: _Options) -> _Options:
    """Return options for the checks that need no data or GPU, and so no worker."""
    check_choice("backend", options.backend, ("auto", *_backends.NAMES))
    return replace(options, backend="numpy")


def checked_job(values: Array, dim: int, dtype: DType, h: Array, options: Options) -> Job:
    shape_only = np.broadcast_to(1.0, lazy_real("h", h).shape) if is_lazy(h) else h
    return checked_on_host(options).job(values.shape[:-1], dim, dtype, shape_only)


def map_runs(
    sample: chunks.Sampler,
    values: Array,
    h: Array,
    row: tuple[int, ...],
    job: Job,
    options: Options,
) -> Array:
    """Apply ``sample`` lazily to each run of consecutive elements, each giving a ``row``."""
    work = chunks.with_long_runs(values)
    last = values.ndim - 1
    fixed = replace(
        options,
        rng=Key(draw_key(options.rng)),
        offset=job.offset,
        threads=job.threads or 1,
        cov=job.cov and job.cov.matrix,
    )
    task = partial(
        chunks.sample_chunk, sample=sample, batch=job.batch, row=row, real=job.dtype, options=fixed
    )
    # To drop the last axis, Dask would copy each chunk, and CuPy to whichever GPU is current.
    axes = row or (1,)
    result = dask_array().map_blocks(
        task,
        work,
        steps_like(h if is_lazy(h) else job.h, work),
        new_axis=list(range(last + 1, last + len(axes))) or None,
        chunks=(*work.chunks[:-1], *((size,) for size in axes)),
        meta=namespace(values._meta).empty((0,) * (last + len(axes)), job.dtype),
    )
    return (result if row else result[..., 0]).rechunk(dict(enumerate(values.chunks[:-1])))


def _placed(task: Callable[..., Array], *arrays: Array) -> Array:
    with chunks.on_tasks_gpu("auto", *arrays):
        return task(*arrays)


def map_with_steps(
    task: Callable[..., Array], h: Array, values: Array, *others: Array, **layout: Any
) -> Array:
    """Apply ``task(steps, values, *others)`` lazily, in the chunks of ``values``."""
    alike = (lazy_real("noise", array).rechunk((*values.chunks[:-1], -1)) for array in others)
    meta = namespace(values._meta).empty((0,) * len(layout["chunks"]), real_dtype(values))
    arrays = (steps_like(h, values), values, *alike)
    return dask_array().map_blocks(partial(_placed, task), *arrays, meta=meta, **layout)


def columns(packed: Array, start: int, stop: int) -> Array:
    """Slice columns lazily with no copy, which CuPy would put on whichever GPU is current."""
    take = itemgetter((..., slice(start, stop)))
    chunks = (*packed.chunks[:-1], (stop - start,))
    return packed.map_blocks(take, chunks=chunks, meta=packed._meta)

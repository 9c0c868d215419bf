"""Sampling and solving on a Dask cluster. It needs the extra ``dask``.

`levygpu.levy_area` and its siblings take Dask arrays as they are. Here are the functions that have
no array to follow. The key is drawn when the graph is built, so results do not depend on chunks,
workers or retries. Each task uses one thread unless ``threads`` says otherwise.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _backends, _chunks, _sampling
from ._arguments import Key, check_choice, check_dtype, check_integer, check_shape, draw_key
from ._arrays import as_real, namespace, real_dtype, to_host
from ._extras import import_extra
from ._increments import Increments
from ._interchange import is_lazy
from ._job import Job
from ._paths import solve as _solve
from ._paths.arguments import check_run
from ._paths.model import Model
from ._paths.run import Solution
from ._plan import plan
from ._types import Array, DType, Seed

__all__ = ["assign_gpus", "increments", "solve", "solve_model"]

_da = import_extra("dask.array", "dask", "levygpu.dask")


def _lazy_real(name: str, value: Array) -> Array:
    if not is_lazy(value):
        return _da.from_array(as_real(name, value), asarray=False)
    if np.isnan(value.shape).any():
        raise ValueError(f"{name} has unknown chunk sizes; call its compute_chunk_sizes() first")
    as_real(name, np.empty(0, value.dtype))
    return value


def _steps_like(h: Array, values: Array) -> Array:
    """A float, or steps in the chunks of ``values`` with a last axis of length 1."""
    if isinstance(h, float):
        return h
    steps = _da.broadcast_to(_lazy_real("h", h), values.shape[:-1])
    return steps[..., None].rechunk((*values.chunks[:-1], (1,)))


def _checked(values: Array, dim: int, dtype: DType, h: Array, setting: dict[str, Any]) -> Job:
    """Every check that needs no data and no GPU, so that it fails here and not on a worker."""
    check_choice("backend", setting["backend"], ("auto", *_backends.NAMES))
    shape_only = np.broadcast_to(1.0, _lazy_real("h", h).shape) if is_lazy(h) else h
    on_host: dict[str, Any] = setting | {"backend": "numpy"}
    return _sampling.checked_job(values.shape[:-1], dim, dtype, shape_only, **on_host)


def _map_runs(
    sample: Callable[..., Array],
    values: Array,
    h: Array,
    row: tuple[int, ...],
    job: Job,
    rng: Seed,
    setting: dict[str, Any],
) -> Array:
    work, last = _chunks.with_long_runs(values), values.ndim - 1
    threads = job.threads or 1
    task = partial(
        _chunks.sample_chunk,
        sample=partial(
            sample, rng=Key(draw_key(rng)), cov=job.cov and job.cov.matrix, threads=threads
        ),
        batch=job.batch,
        row=row,
        real=job.dtype,
        offset=job.offset,
        backend=setting["backend"],
    )
    result = _da.map_blocks(
        task,
        work,
        _steps_like(h if is_lazy(h) else job.h, work),
        drop_axis=last,
        new_axis=list(range(last, last + len(row))) or None,
        chunks=(*work.chunks[:-1], *((size,) for size in row)),
        meta=namespace(values._meta).empty((0,) * (last + len(row)), job.dtype),
    )
    return result.rechunk(dict(enumerate(values.chunks[:-1])))


def _given_chunk(
    dW: Array, h: Array, *, form: Any, accuracy: Any, rng: Seed, **setting: Any
) -> Array:
    return _sampling.given_increments(dW, h, form, None, rng, accuracy, **setting)


def _given(
    dW: Array, h: Array, form: Any, out: Array, rng: Seed, accuracy: Any, setting: dict[str, Any]
) -> Array:
    if out is not None:
        raise TypeError("out cannot be used with a Dask array; use dask.array.store")
    dW = _lazy_real("dW", dW)
    dim, dtype = _sampling.check_dimension(dW.shape, form), real_dtype(dW)
    plan(dim=dim, dtype=dtype, **accuracy)
    sample, row = (
        partial(_given_chunk, form=form, accuracy=accuracy),
        () if form is None else (dim, dim),
    )
    return _map_runs(sample, dW, h, row, _checked(dW, dim, dtype, h, setting), rng, setting)


def _side_by_side(noise: Increments) -> Array:
    fields = [noise.dW, noise.area] + ([] if noise.space_time is None else [noise.space_time])
    return (_da if is_lazy(noise.dW) else namespace(noise.dW)).concatenate(fields, axis=-1)


def _split(packed: Array, dim: int, h: Array, cov: Array) -> Increments:
    end = dim * (dim + 1) // 2
    space_time = packed[..., end:] if packed.shape[-1] > end else None
    return Increments(packed[..., :dim], packed[..., dim:end], h, space_time, cov)


def _increments_chunk(template: Array, h: Array, **options: Any) -> Array:
    return to_host(_side_by_side(_sampling.increments(template.shape[:-1], h, **options)))


def increments(
    shape: int | Sequence[int],
    h: Array,
    *,
    chunks: Any = "auto",
    dim: int = 2,
    space_time: bool = False,
    dtype: DTypeLike = "float64",
    rng: Seed = None,
    offset: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    cov: Array | None = None,
    **accuracy: Any,
) -> Increments:
    """`levygpu.increments` with lazy fields, whose chunks are NumPy arrays on any backend.

    ``chunks`` divides ``shape``, in any form that ``dask.array`` takes.
    """
    batch, real = check_shape(shape), check_dtype(dtype)
    law = {"dim": dim, "space_time": space_time, "dtype": real, **accuracy}
    plan(**law)
    width = dim * (dim + 1) // 2 + space_time * dim
    sizes = _da.core.normalize_chunks(
        chunks, batch, dtype=np.dtype((np.void, width * real.itemsize))
    )
    template = _da.zeros((*batch, width), chunks=(*sizes, (width,)), dtype=real)  # takes no memory
    setting = {"cov": cov, "offset": offset, "backend": backend, "threads": threads}
    job = _checked(template, dim, real, h, setting)
    packed = _map_runs(partial(_increments_chunk, **law), template, h, (width,), job, rng, setting)
    return _split(packed, dim, h if is_lazy(h) else job.h, job.cov and job.cov.matrix)


def _method_chunk(
    packed: Array, h: Array, *, dim: int, cov: Array, method: str, argument: Any
) -> Array:
    noise = _split(packed, dim, h if isinstance(h, float) else h[..., 0], cov)
    result = getattr(noise, method)(argument)
    return _side_by_side(result) if isinstance(result, Increments) else result


def _map_method(
    noise: Increments, packed: Array, method: str, argument: Any, **layout: Any
) -> Array:
    task = partial(
        _method_chunk, dim=noise.dW.shape[-1], cov=noise.cov, method=method, argument=argument
    )
    meta = np.empty((0,) * len(layout["chunks"]), real_dtype(packed))
    return _da.map_blocks(task, packed, _steps_like(noise.h, packed), meta=meta, **layout)


def _iterated_integrals(noise: Increments, calculus: str) -> Array:
    packed, side = _side_by_side(noise).rechunk({-1: -1}), (noise.dW.shape[-1],)
    layout = {"chunks": (*packed.chunks[:-1], side, side), "new_axis": packed.ndim}
    return _map_method(noise, packed, "iterated_integrals", calculus, **layout)


def _coarsen(noise: Increments, factor: int) -> Increments:
    packed = _side_by_side(noise)
    packed = packed.rechunk({0: factor * max(packed.chunksize[0] // factor, 1), -1: -1})
    chunks = (tuple(size // factor for size in packed.chunks[0]), *packed.chunks[1:])
    h = (
        noise.h * factor
        if isinstance(noise.h, float)
        else _da.coarsen(np.sum, _steps_like(noise.h, packed), {0: factor})[..., 0]
    )
    return _split(
        _map_method(noise, packed, "coarsen", factor, chunks=chunks),
        noise.dW.shape[-1],
        h,
        noise.cov,
    )


def _paths_chunk(
    y0: Array, *, run: Callable[..., Solution], offset: int, backend: str, block_info: Any = None
) -> Array:
    first = int(block_info[0]["array-location"][0][0])
    with _chunks.on_assigned_gpu(backend):
        return to_host(run(y0, offset=offset + first, backend=backend).y)


def _spread(
    solver: Callable[..., Solution], y0: Array, t: Array, chunk_paths: int, options: dict[str, Any]
) -> Solution:
    if options.get("noise") is not None or options.get("keep_noise") or options.get("progress"):
        raise ValueError("noise, keep_noise and progress are not available on a cluster")
    start, backend = _lazy_real("y0", y0), options.pop("backend", "auto")
    check_choice("backend", backend, ("auto", *_backends.NAMES))
    general = {
        name: value for name, value in options.items() if name not in ("jacobian", "parameters")
    }
    run = check_run(np.broadcast_to(np.zeros((), start.dtype), start.shape), t, None, **general)
    size = check_integer("chunk_paths", chunk_paths, 1, 2**63 - 1)
    if start.ndim == 1:
        start = _da.broadcast_to(start.rechunk(-1), run.y0.shape, chunks=(size, -1))
    start = start.rechunk((size, -1))
    fixed = {"threads": 1} | options | {"t": run.grid, "rng": Key(draw_key(run.rng)), "paths": None}
    task = partial(_paths_chunk, run=partial(solver, **fixed), offset=run.offset, backend=backend)
    chunks = ((len(run.saved),), *start.chunks)
    y = _da.map_blocks(task, start, new_axis=0, chunks=chunks, meta=np.empty((0, 0, 0), run.dtype))
    return Solution(run.grid[run.saved], y)


def solve(
    drift: Any, diffusion: Any, y0: Array, t: Array, *, chunk_paths: int = 65536, **options: Any
) -> Solution:
    """`levygpu.solve` with a lazy ``y``, as one task for each ``chunk_paths`` paths.

    The functions see one chunk of paths at a time. ``y0`` may be a Dask array.
    """
    return _spread(partial(_solve.solve, drift, diffusion), y0, t, chunk_paths, options)


def solve_model(
    model: Model, y0: Array, t: Array, *, chunk_paths: int = 65536, **options: Any
) -> Solution:
    """`levygpu.Model.solve` with a lazy ``y``. GPUs want a ``chunk_paths`` near 1e6."""
    return _spread(model.solve, y0, t, chunk_paths, options)


def _count_gpus() -> int:
    return _backends.get("cuda").xp.cuda.runtime.getDeviceCount()


def _share_out(workers: dict[str, dict[str, Any]], counts: dict[str, int]) -> dict[Any, int]:
    devices, taken = {}, Counter[str]()
    for address, worker in sorted(workers.items()):
        devices[worker["name"]] = taken[worker["host"]] % counts[address]
        taken[worker["host"]] += 1
    return devices


def assign_gpus(client: Any) -> dict[Any, int]:
    """Give the workers on each host one GPU each, in turn, for tasks with ``backend="cuda"``.

    It returns the device of each worker, by name. A worker that restarts under its name keeps its
    device; call it again after adding workers. A dask-cuda cluster has done this already.
    """
    distributed = import_extra("distributed", "dask", "assign_gpus")
    workers = client.run_on_scheduler(
        lambda dask_scheduler: {
            address: {"name": w.name, "host": w.host}
            for address, w in dask_scheduler.workers.items()
        }
    )
    devices = _share_out(workers, client.run(_count_gpus))

    class AssignGpu(distributed.WorkerPlugin):  # type: ignore[misc, name-defined]
        def setup(self, worker: Any) -> None:
            _chunks.assigned_gpu = devices.get(worker.name)

    client.register_plugin(AssignGpu(), name="levygpu-gpus")
    return devices

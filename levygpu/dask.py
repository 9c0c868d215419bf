"""Sampling and solving on a Dask cluster. It needs the extra ``dask``.

`levygpu.levy_area` and its siblings take Dask arrays as they are. Here are the functions that have
no array to follow. The key is drawn when the graph is built, so results do not depend on chunks,
workers or retries. Each task uses one thread unless ``threads`` says otherwise.
"""

from __future__ import annotations

import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _backends
from ._base.arguments import Key, check_count, check_dtype, check_shape, draw_key
from ._base.arrays import as_real, to_host
from ._base.extras import import_extra
from ._base.interchange import is_lazy
from ._base.types import Array, DType, Seed
from ._equations.stop import translate_stop
from ._estimation.problem import SECOND, Advanced, Batch
from ._estimation.result import Estimate
from ._loops.moments import Moments
from ._loops.run import RunOptions
from ._model import Model, estimate_with, names_of, values_for
from ._paths import solve as _solve
from ._paths.arguments import check_areas, check_run
from ._paths.solution import Solution
from ._questions.batches import moments_of
from ._questions.problem import ModelProblem
from ._questions.request import EstimateRequest
from ._sampling import chunks as _chunks
from ._sampling import lazy
from ._sampling.increments import Increments, pack_columns, unpack_columns
from ._sampling.options import Options
from ._sampling.samplers import draw_increments

__all__ = ["assign_gpus", "estimate", "increments", "solve", "solve_model"]

_da = import_extra("dask.array", "dask", "levygpu.dask")
_dask = import_extra("dask", "dask", "levygpu.dask")

# An estimate's tasks: their greatest counted cost, on a CPU and on a GPU; how many a round should
# have, to share out well; and how many go in one graph.
_TASK_COST = {False: 2 * SECOND, True: 200 * SECOND}
_FEWEST_TASKS, _MOST_TASKS = 256, 4096


def _increments_chunk(
    dim: int, dtype: DType, space_time: bool, template: Array, h: Array, options: Options
) -> Array:
    drawn = draw_increments(template.shape[:-1], h, options, dim, dtype, space_time)
    return to_host(pack_columns(drawn))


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
    """Sample as `levygpu.increments` does, into lazy fields whose chunks are NumPy arrays.

    Parameters
    ----------
    chunks : int, tuple or str
        How to divide ``shape``, in any form that ``dask.array`` takes.
    shape, h, dim, space_time, dtype, rng, offset, backend, threads, cov
        As in `levygpu.increments`.
    **accuracy
        Its ``method``, ``tol``, ``terms``, ``tail`` and ``fast``.
    """
    batch = check_shape(shape)
    real = check_dtype(dtype)
    options = Options(rng=rng, offset=offset, backend=backend, threads=threads, cov=cov, **accuracy)
    options.plan(dim, real, space_time)
    width = dim * (dim + 1) // 2 + (dim if space_time else 0)
    sizes = _da.core.normalize_chunks(
        chunks, batch, dtype=np.dtype((np.void, width * real.itemsize))
    )
    template = _da.zeros((*batch, width), chunks=(*sizes, (width,)), dtype=real)  # takes no memory
    job = lazy.checked_job(template, dim, real, h, options)
    sample = partial(_increments_chunk, dim, real, space_time)
    packed = lazy.map_runs(sample, template, h, (width,), job, options)
    return unpack_columns(
        packed, dim, h if is_lazy(h) else job.own_steps(), job.cov and job.cov.matrix
    )


def _paths_chunk(
    y0: Array,
    *by_path: Array,
    solver: Callable[..., Solution],
    options: RunOptions,
    block_info: Any = None,
) -> Array:
    first = options.offset + int(block_info[0]["array-location"][0][0])
    with _chunks.on_tasks_gpu(options.backend, y0, *by_path):
        found = solver(y0, *by_path, **vars(options) | {"offset": first})
        y = to_host(found.y)
        if found.stopped is None:
            return y
        # As two more saved times, so that one task gives all three.
        stops = np.stack([to_host(found.stopped), to_host(found.stop_time)])
        return np.concatenate([y, np.broadcast_to(stops[..., None], (2, *y.shape[1:]))])


def _spread(
    solver: Callable[..., Solution],
    y0: Array,
    t: Array,
    chunk_paths: int,
    options: RunOptions,
    by_path: Mapping[str, Array],
    n: int | None = None,
    stops: bool = False,
) -> Solution:
    """Solve lazily. ``solver`` takes a chunk of ``y0``, then a column of each of ``by_path``."""
    if options.noise is not None or options.keep_noise or options.progress:
        raise ValueError("noise, keep_noise and progress are not available on a cluster")
    start = lazy.lazy_real("y0", y0)
    columns = {name: lazy.lazy_real(name, values)[:, None] for name, values in by_path.items()}
    shape_only = np.broadcast_to(np.zeros((), start.dtype), start.shape)
    counts = {name: len(column) for name, column in columns.items()}
    run = check_run(shape_only, t, None, lazy.checked_on_host(options), counts, n=n)
    size = check_count("chunk_paths", chunk_paths, 1, 2**63 - 1)
    if start.ndim < 2:
        start = _da.broadcast_to(start.reshape(-1).rechunk(-1), run.y0.shape, chunks=(size, -1))
    arrays = [array.rechunk((size, -1)) for array in (start, *columns.values())]
    times = run.grid[run.saved]
    threads = 1 if options.threads is None else options.threads
    # Copies, since the tasks run later, and by then the caller may have changed the originals.
    cov = None if options.cov is None else to_host(as_real("cov", options.cov)).copy()
    save = options.save if isinstance(options.save, str | None) else times.copy()
    fixed = replace(options, paths=None, offset=run.offset, threads=threads, cov=cov, save=save)
    fixed.rng = Key(draw_key(options.rng))
    task = partial(_paths_chunk, solver=partial(solver, t=run.grid.copy()), options=fixed)
    chunks = ((len(times) + (2 if stops else 0),), *arrays[0].chunks)
    y = _da.map_blocks(
        task, *arrays, new_axis=0, chunks=chunks, meta=np.empty((0, 0, 0), run.dtype)
    )
    if stops:
        return Solution(times, y[:-2], None, y[-2, :, 0] > 0, y[-1, :, 0])
    return Solution(times, y)


def _model_chunk(
    model: Model,
    shared: dict[str, float],
    names: list[str],
    y0: Array,
    *columns: Array,
    **options: Any,
) -> Solution:
    own = {name: column[:, 0] for name, column in zip(names, columns, strict=True)}
    return model.solve(y0, parameters=shared | own, **options)


def solve(
    drift: Any, diffusion: Any, y0: Array, t: Array, *, chunk_paths: int = 65536, **options: Any
) -> Solution:
    """Run `levygpu.solve` with a lazy ``y``, as one task for each ``chunk_paths`` paths.

    Parameters
    ----------
    chunk_paths : int
        The paths in a task. The functions see one such chunk at a time.
    drift, diffusion, y0, t, **options
        As in `levygpu.solve`. ``y0`` may be a Dask array.
    """
    drift, diffusion = (f if callable(f) else deepcopy(f) for f in (drift, diffusion))
    solver = partial(_solve.solve, drift, diffusion, jacobian=options.pop("jacobian", None))
    return _spread(solver, y0, t, chunk_paths, RunOptions.from_keywords(options), {})


def solve_model(
    model: Model, y0: Array, t: Array, *, chunk_paths: int = 65536, **options: Any
) -> Solution:
    """Run `levygpu.Model.solve` with a lazy ``y``, ``stopped`` and ``stop_time``.

    Parameters
    ----------
    model : Model
        The equation.
    chunk_paths : int
        The paths in a task. A GPU wants about a million.
    y0, t, **options
        As in `levygpu.Model.solve`.
    """
    values = values_for(model, options.pop("parameters", None), lazily=True)
    by_path = {values.names[index]: array for index, array in values.by_path.items()}
    shared = dict(zip(values.names, values.shared.tolist(), strict=True))
    if (stop := options.pop("stop", None)) is not None:
        translate_stop(names_of(model), stop)  # to refuse a wrong one now
    areas = options.pop("areas", "all")
    solver = partial(_model_chunk, model, shared, list(by_path), stop=stop, areas=areas)
    described = {f"parameter {name!r}": array for name, array in by_path.items()}
    check_areas(areas, checked := RunOptions.from_keywords(options))
    return _spread(
        solver, y0, t, chunk_paths, checked, described, model._equation.n, stop is not None
    )


def _batch_moments(task: Callable[[], list[Moments]], backend: str) -> Moments:
    with _chunks.on_tasks_gpu(backend):
        return task()[0]


def _run_on_workers(
    problem: ModelProblem, batches: Sequence[Batch], advanced: Advanced
) -> list[Moments]:
    """Run batches as Dask tasks, each of which can be run again if its worker dies."""
    question = problem.question
    backend = question.options.backend
    size = _TASK_COST[question.on_gpu]
    cost = sum(len(batch.paths) * batch.cost for batch in batches)
    pieces = [
        (index, batch._replace(paths=batch.paths[first : first + count]))
        for index, batch in enumerate(batches)
        for count in [
            math.ceil(min(max(cost / _FEWEST_TASKS, size / 20), size) / batch.cost / 64) * 64
        ]
        for first in range(0, len(batch.paths), count)
    ]
    parts: list[list[Moments]] = [[] for _ in batches]
    for first in range(0, len(pieces), _MOST_TASKS):
        some = pieces[first : first + _MOST_TASKS]
        tasks = [
            partial(
                moments_of, question.of_paths(slice(piece.paths.start, piece.paths.stop)), [piece]
            )
            for _, piece in some
        ]
        calls = [_dask.delayed(_batch_moments)(task, backend) for task in tasks]
        for (index, piece), moments in zip(some, _dask.compute(*calls), strict=True):
            parts[index] = [Moments.pooled([*parts[index], moments])]
            advanced(piece, len(piece.paths))
    return [moments for (moments,) in parts]


def estimate(model: Model, quantity: Any, y0: Array, t: Array, **options: Any) -> Estimate:
    """Run `levygpu.Model.estimate`, with each round's paths spread over Dask's scheduler.

    It waits for the answer, which is that of one machine, to rounding.

    Parameters
    ----------
    model : Model
        The equation.
    quantity, y0, t, **options
        As in `levygpu.Model.estimate`.
    """
    given = inspect.signature(model.estimate).bind(quantity, y0, t, **options)
    given.apply_defaults()
    request = EstimateRequest.among(given.arguments)
    if request.threads is None:
        request = replace(request, threads=1)
    others = {name: given.arguments[name] for name in ("parameters", "rng", "progress")}
    return estimate_with(model, request, _run_on_workers, **others)


def _count_gpus() -> int:
    return _backends.get("cuda").xp.cuda.runtime.getDeviceCount()


def _share_out(workers: dict[str, dict[str, Any]], counts: dict[str, int]) -> dict[Any, int]:
    devices = {}
    taken = Counter[str]()
    for address, worker in sorted(workers.items()):
        devices[worker["name"]] = taken[worker["host"]] % counts[address]
        taken[worker["host"]] += 1
    return devices


def assign_gpus(client: Any) -> dict[Any, int]:
    """Give the workers on each host one GPU each, in turn, for tasks with ``backend="cuda"``.

    ``client`` is a ``dask.distributed.Client``. It returns the device of each worker, by name. A
    worker that restarts under its name keeps its device; call this again after adding workers. A
    dask-cuda cluster has done this already.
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

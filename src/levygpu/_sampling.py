"""The public samplers: one argument check, one plan, one job."""

from __future__ import annotations

import math
from collections.abc import Sequence

from numpy.typing import DTypeLike

from . import _backends
from ._arguments import (
    check_dtype,
    check_offset,
    check_out,
    check_shape,
    check_step,
    check_threads,
    draw_key,
)
from ._arrays import as_real, on_device, real_dtype, to_host
from ._increments import Increments
from ._job import Job
from ._methods import Block
from ._plan import plan
from ._types import Array, DType, Seed


def levy_area(
    dW: Array,
    h: Array,
    *,
    rng: Seed = None,
    method: str = "auto",
    tol: float | None = None,
    terms: int | None = None,
    tail: bool = True,
    offset: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    out: Array | None = None,
) -> Array:
    dW = as_real("dW", dW)
    if dW.shape[-1:] != (2,):
        raise ValueError(f"dW must have shape (..., 2), not {dW.shape}")
    batch, dtype = dW.shape[:-1], real_dtype(dW)
    job = Job(
        _backends.choose(backend, on_device(dW)),
        plan(tol=tol, method=method, terms=terms, tail=tail, dtype=dtype),
        batch,
        2,
        dtype,
        check_step(h, batch, dtype),
        check_offset(offset, math.prod(batch)),
        check_threads(threads),
    )
    if out is not None:
        check_out(out, batch, dtype, dW, job.h)
    with job.backend.placed(dW, job.h, out):
        direct = out is not None and on_device(out) == job.backend.on_device
        result = out if direct else job.empty()
        job.run(draw_key(rng), job.here(dW), result)
    if out is None:
        return result if on_device(dW) else to_host(result)
    if not direct:
        out[...] = to_host(result)
    return out


def increments(
    shape: int | Sequence[int],
    h: Array,
    *,
    dim: int = 2,
    space_time: bool = False,
    dtype: DTypeLike = "float64",
    rng: Seed = None,
    method: str = "auto",
    tol: float | None = None,
    terms: int | None = None,
    tail: bool = True,
    offset: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> Increments:
    batch, real = check_shape(shape), check_dtype(dtype)
    job = Job(
        _backends.choose(backend, on_device(h)),
        plan(
            dim=dim,
            tol=tol,
            method=method,
            terms=terms,
            tail=tail,
            dtype=real,
            space_time=space_time,
        ),
        batch,
        2,
        real,
        check_step(h, batch, real),
        check_offset(offset, math.prod(batch)),
        check_threads(threads),
    )
    with job.backend.placed(job.h):
        dW, area = job.empty(2), job.empty(1)
        job.run(draw_key(rng), dW, area, draw=True)
    return Increments(dW, area, job.h)


def wiener_increments(
    count: int,
    h: float,
    dim: int,
    dtype: DType,
    *,
    rng: Seed,
    offset: int,
    backend: str,
    threads: int | None,
) -> Array:
    """The ``dW`` of `increments` alone, for arguments that are already checked."""
    chosen, key = _backends.choose(backend, False), draw_key(rng)
    dW = chosen.xp.empty((count, dim), dtype)

    def task(start: int, stop: int) -> None:
        Block(chosen, dW[start:stop], h, None, None, key, offset + start).draw_wiener()

    chosen.for_each_block(count, dim, check_threads(threads), task)
    return dW

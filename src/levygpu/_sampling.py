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
from ._plan import plan
from ._types import Array, Seed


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
        result = job.empty() if out is None else out
        job.run(draw_key(rng), job.here(dW), result)
    return result if on_device(dW) else to_host(result)


def increments(
    shape: int | Sequence[int],
    h: Array,
    *,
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
        plan(tol=tol, method=method, terms=terms, tail=tail, dtype=real),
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

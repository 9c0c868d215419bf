"""The public samplers: one argument check, one plan, one job."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import DTypeLike

from . import _backends
from ._arguments import (
    check_dtype,
    check_integer,
    check_offset,
    check_out,
    check_shape,
    check_step,
    check_threads,
)
from ._arrays import as_real, on_device, real_dtype, to_host
from ._covariance import check_covariance
from ._increments import Increments
from ._interchange import is_lazy, restorer
from ._job import Job
from ._matrices import Form, check_calculus
from ._plan import LARGEST_DIM, plan
from ._types import Array, DType, Seed


def checked_job(
    batch: tuple[int, ...],
    dim: int,
    dtype: DType,
    h: Array,
    *,
    resident: bool = False,
    cov: Array | None = None,
    offset: int = 0,
    backend: str = "auto",
    threads: int | None = None,
) -> Job:
    dim = check_integer("dim", dim, 1, LARGEST_DIM)
    return Job(
        _backends.choose(backend, resident),
        batch,
        dim,
        dtype,
        check_step(h, batch, dtype),
        check_offset(offset, math.prod(batch)),
        check_threads(threads),
        check_covariance(cov, dim),
    )


def check_dimension(shape: tuple[int, ...], form: Form | None) -> int:
    if form is None and shape[-1:] != (2,):
        raise ValueError(
            f"dW must have shape (..., 2), not {shape}; levy_area_matrix takes any dimension"
        )
    if not (shape and 1 <= shape[-1] <= LARGEST_DIM):
        raise ValueError(f"dW must have shape (..., d) with d from 1 to {LARGEST_DIM}, not {shape}")
    return shape[-1]


def given_increments(
    dW: Array,
    h: Array,
    form: Form | None,
    out: Array | None,
    rng: Seed,
    accuracy: dict[str, Any],
    **setting: Any,
) -> Array:
    """Areas given increments: planar ones, or matrices of a ``form``."""
    if is_lazy(dW) or is_lazy(h):
        from .dask import _given

        return _given(dW, h, form, out, rng, accuracy, setting)
    restore, dW = restorer(dW), as_real("dW", dW)
    batch, dim, dtype = dW.shape[:-1], check_dimension(dW.shape, form), real_dtype(dW)
    row = () if form is None else (dim, dim)
    chosen = plan(dim=dim, dtype=dtype, **accuracy)
    job = checked_job(batch, dim, dtype, h, resident=on_device(dW), **setting)
    target = None if out is None else check_out(out, (*batch, *row), dtype, dW, job.h)
    with job.backend.placed(dW, job.h, target):
        direct = target is not None and on_device(target) == job.backend.on_device
        result = target if direct else job.empty(*row)
        job.sample(chosen, rng, dW, result, form)
        if target is None:
            return restore(result if on_device(dW) else to_host(result))
        if not direct:
            target[...] = to_host(result)
        restorer(out)(target)  # handing it back makes its owner's stream wait for ours
    return out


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
    cov: Array | None = None,
) -> Array:
    """Sample the Lévy area of a planar Brownian motion, given its increments.

    Parameters
    ----------
    dW : array of shape (..., 2)
        The increments; never written to. float32 gives float32, and anything else float64. A row
        that is not finite gives NaN.
    h : float or array
        The step, at least 0. It broadcasts to ``dW.shape[:-1]``.
    rng : None, int, SeedSequence or Generator
        An int gives the same values at every call. A ``Generator`` gives up a key and moves on.
    method : str
        ``"auto"``, or one of the methods in docs/methods.md.
    tol : float, optional
        The Wasserstein-2 distance from the true law, in units of ``h * sqrt(1 + |dW|^2 / h)``.
        The default is 1e-12 in float64 and 1e-6 in float32.
    terms : int, optional
        The truncation of a named method, in place of ``tol``.
    tail : bool
        ``False`` drops a series' normal tail term.
    offset : int
        Element ``i``, in C order, depends only on the key, ``offset + i`` and its own inputs.
    backend : str
        ``"cuda"``, ``"native"``, ``"numpy"``, or ``"auto"``, which follows ``dW``.
    threads : int, optional
        CPU threads: by default every usable core, or one on ``"numpy"``. Values do not change.
    out : array, optional
        Where to put the result.
    cov : array of shape (d, d) or (d,), optional
        The noise's covariance per unit time, or its eigenvalues. It may be singular.

    Returns
    -------
    array of shape (...)
        Of the same kind as ``dW``, and on the same device.

    Examples
    --------
    >>> import numpy as np
    >>> area = levy_area(np.ones((100_000, 2)), 1.0, rng=0)
    >>> round(float(area.var()), 2)  # (1 + a2) h^2 / 12
    0.25
    """
    accuracy = {"method": method, "tol": tol, "terms": terms, "tail": tail}
    return given_increments(
        dW, h, None, out, rng, accuracy, cov=cov, offset=offset, backend=backend, threads=threads
    )


def levy_area_matrix(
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
    cov: Array | None = None,
) -> Array:
    """Sample the antisymmetric matrix of Lévy areas, ``(..., d) -> (..., d, d)``.

    The arguments are those of `levy_area`, with ``d`` from 1 to 4096.

    Examples
    --------
    >>> A = levy_area_matrix([0.1, -0.2, 0.3], 0.01, rng=0)
    >>> bool((A == -A.T).all())
    True
    """
    accuracy = {"method": method, "tol": tol, "terms": terms, "tail": tail}
    setting = {"cov": cov, "offset": offset, "backend": backend, "threads": threads}
    return given_increments(dW, h, Form.AREA_MATRIX, out, rng, accuracy, **setting)


def iterated_integrals(
    dW: Array,
    h: Array,
    *,
    calculus: str = "ito",
    rng: Seed = None,
    method: str = "auto",
    tol: float | None = None,
    terms: int | None = None,
    tail: bool = True,
    offset: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    out: Array | None = None,
    cov: Array | None = None,
) -> Array:
    """Sample ``I[i, j] = ∫∫_{s<t} dW_i(s) dW_j(t)``, ``(..., d) -> (..., d, d)``.

    ``calculus`` is ``"ito"`` or ``"stratonovich"``. The other arguments are those of `levy_area`.

    Examples
    --------
    >>> iterated_integrals([1.0, 3.0], 0.5, rng=0).diagonal()  # (dW^2 - h) / 2
    array([0.25, 4.25])
    """
    accuracy = {"method": method, "tol": tol, "terms": terms, "tail": tail}
    setting = {"cov": cov, "offset": offset, "backend": backend, "threads": threads}
    return given_increments(dW, h, check_calculus(calculus), out, rng, accuracy, **setting)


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
    cov: Array | None = None,
) -> Increments:
    """Sample Wiener increments together with their areas.

    The areas are those that `levy_area_matrix` gives for these increments and this ``rng``.

    Parameters
    ----------
    shape : int or tuple of int
        The batch. For paths, use ``(steps, paths)``.
    dim : int
        The number of noises, from 1 to 4096.
    space_time : bool
        Also sample the space-time area ``H``, jointly.
    dtype : float64 or float32
    backend : str
        ``"cuda"`` returns CuPy arrays. ``"auto"`` is the CPU, unless ``h`` is on a GPU.

    The other arguments are those of `levy_area`.

    Examples
    --------
    >>> noise = increments((256, 1000), 1 / 256, dim=3, rng=0)
    >>> noise.dW.shape, noise.area.shape
    ((256, 1000, 3), (256, 1000, 3))
    """
    real = check_dtype(dtype)
    chosen = plan(
        dim=dim, tol=tol, method=method, terms=terms, tail=tail, dtype=real, space_time=space_time
    )
    restore = restorer(h)
    h = h if isinstance(h, float) else as_real("h", h).copy()  # the result keeps it
    job = checked_job(
        check_shape(shape),
        dim,
        real,
        h,
        resident=on_device(h),
        cov=cov,
        offset=offset,
        backend=backend,
        threads=threads,
    )
    with job.backend.placed(job.h):
        dW, area, H = job.empty(dim), job.empty(job.pairs), job.empty(dim) if space_time else None
        job.sample(chosen, rng, dW, area, None, H, draw=True)
    return Increments(restore(dW), restore(area), job.h, restore(H), job.cov and job.cov.matrix)

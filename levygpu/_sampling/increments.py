"""Wiener increments with their areas."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.arguments import check_integer
from .._base.arrays import as_real, namespace, on_device, placed, real_dtype, to_namespace
from .._base.interchange import as_like, is_lazy, restorer, tracing_library
from .._base.types import Array
from . import lazy
from .chen import merged
from .job import Job
from .matrices import check_calculus, traced_area_matrix, with_symmetric_part
from .options import Options


@dataclass(frozen=True, eq=False)
class Increments:
    """Wiener increments over steps, with their Lévy areas.

    `increments` and `from_uniforms` make them; you can also build one from arrays of your own.

    Attributes
    ----------
    dW : array of shape ``shape + (dim,)``
        The Wiener increments.
    area : array of shape ``shape + (dim * (dim - 1) // 2,)``
        The upper triangle of the area matrix, row by row.
    h : float or array that broadcasts to ``shape``
        The steps.
    space_time : array of shape ``shape + (dim,)``, or None
        ``H = (1/h) ∫ (W(s) - s dW / h) ds``.
    cov : array or None
        The covariance of the noise per unit time, if it is not the identity.
    """

    dW: Array
    area: Array
    h: Array
    space_time: Array | None = None
    cov: Array | None = None

    def __post_init__(self) -> None:
        for name in ("dW", "area", "space_time"):
            value = getattr(self, name)
            if not hasattr(value, "shape") and (value is not None or name != "space_time"):
                object.__setattr__(self, name, as_real(name, value))
        if not self.dW.shape:
            raise ValueError("dW must have shape (..., dim), not ()")
        *batch, dim = self.dW.shape
        for name, width in (("area", dim * (dim - 1) // 2), ("space_time", dim)):
            value = getattr(self, name)
            if value is not None and tuple(value.shape) != (*batch, width):
                raise ValueError(
                    f"{name} must have shape {(*batch, width)} to go with dW, not {value.shape}"
                )

    def _job(self, dW: Array) -> Job:
        batch = dW.shape[:-1]
        dim = dW.shape[-1]
        return Options(cov=self.cov).job(batch, dim, real_dtype(dW), self.h, on_device(dW))

    def iterated_integrals(self, calculus: str = "ito") -> Array:
        """Return ``I[..., i, j]``, the double integral with ``dW_i`` inside.

        ``calculus`` is ``"ito"`` or ``"stratonovich"``.
        """
        form = check_calculus(calculus)
        if xp := tracing_library(self.dW, self.area, self.h):
            dW = as_like(xp, self.dW)
            variances = [1.0] * dW.shape[-1] if self.cov is None else self.cov
            area, h, cov = (as_like(xp, value, dW) for value in (self.area, self.h, variances))
            return with_symmetric_part(xp, traced_area_matrix(xp, dW, area), dW, h, cov, form)
        if is_lazy(self.dW):
            return _lazy_integrals(self, calculus)
        with placed(self.dW, self.area, self.h):
            dW, area = as_real("dW", self.dW), as_real("area", self.area)
            return restorer(self.dW)(self._job(dW).assemble(dW, area, form))

    def coarsen(self, factor: int) -> Increments:
        """Return the same path over longer steps: each ``factor`` along axis 0 become one.

        It is exact, by Chen's relation, and the steps need not be equal.

        Examples
        --------
        >>> import levygpu
        >>> coarse = levygpu.increments((8, 100), 0.125, dim=3, rng=0).coarsen(4)
        >>> coarse.area.shape, coarse.h
        ((2, 100, 3), 0.5)
        """
        factor = check_integer("factor", factor, 1, 2**63 - 1)
        batch = tuple(self.dW.shape[:-1])
        if not batch or batch[0] % factor:
            raise ValueError(f"factor {factor} does not divide the steps along axis 0 of {batch}")
        if xp := tracing_library(self.dW, self.area, self.h, self.space_time):
            dW = as_like(xp, self.dW)
            h = self.h if isinstance(self.h, (int, float)) else as_like(xp, self.h, dW)
            fields = [as_like(xp, field, dW) for field in _fields(self)]
            return Increments(*_coarsen(xp, factor, h, *fields), self.cov)
        if is_lazy(self.dW):
            return _coarsen_lazily(self, factor)
        with placed(self.dW, self.area, self.h, self.space_time), np.errstate(all="ignore"):
            names = ("dW", "area", "space_time")
            fields = [as_real(*pair) for pair in zip(names, _fields(self), strict=False)]
            job = self._job(fields[0])
            xp = namespace(fields[0])
            restore = restorer(self.dW)
            job.check_memory(job.dim, "dW")
            fields = [field.astype(job.dtype, copy=False) for field in fields]
            h = job.h if isinstance(job.h, float) else to_namespace(xp, job.h).astype(np.float64)
            dW, area, longer, H = _coarsen(xp, factor, h, *fields)
            if not (isinstance(job.h, float) or _varies_by_step(job.h, fields[0])):
                longer = job.h * float(factor)  # where it was, and in its own type
            return Increments(restore(dW), restore(area), longer, restore(H), self.cov)


def _varies_by_step(h: Array, dW: Array) -> bool:
    return getattr(h, "ndim", 0) == dW.ndim - 1 and h.shape[0] > 1


def _coarsen(
    xp: Any, factor: int, h: Array, dW: Array, area: Array, H: Array = None
) -> tuple[Array, Array, Array, Array]:
    def grouped(array: Array) -> Array:
        return array.reshape(array.shape[0] // factor, factor, *array.shape[1:])

    longer = h * float(factor)
    shares = 1 / factor
    if _varies_by_step(h, dW):
        longer = grouped(h).sum(1)
        shares = as_like(xp, grouped(h) / xp.where(longer > 0, longer, 1)[:, None], dW)[..., None]
    dW, area, H = merged(xp, grouped(dW), grouped(area), None if H is None else grouped(H), shares)
    return dW, area, longer, H


def scaled_to(xp: Any, noise: Increments) -> Increments:
    """Scale noise that was drawn for unit steps to its own ``h``, differentiably."""
    h = xp.where(noise.h >= 0, noise.h, float("nan"))[..., None]
    H = None if noise.space_time is None else xp.sqrt(h) * noise.space_time
    return Increments(xp.sqrt(h) * noise.dW, h * noise.area, noise.h, H, noise.cov)


def _fields(noise: Increments) -> list[Array]:
    return [noise.dW, noise.area] + ([] if noise.space_time is None else [noise.space_time])


def pack_columns(noise: Increments) -> Array:
    """Join the arrays of some noise into one, so that a Dask task can return them together."""
    with placed(noise.dW):
        return namespace(noise.dW).concatenate(_fields(noise), axis=-1)


def unpack_columns(packed: Array, dim: int, h: Array, cov: Array) -> Increments:
    """Split a Dask array from `pack_columns` into `Increments`."""
    end = dim * (dim + 1) // 2
    width = packed.shape[-1]
    space_time = lazy.columns(packed, end, width) if width > end else None
    return Increments(
        lazy.columns(packed, 0, dim), lazy.columns(packed, dim, end), h, space_time, cov
    )


def _method_of_chunk(
    method: str, argument: object, cov: Array, h: Array, dW: Array, area: Array, H: Array = None
) -> Array:
    noise = Increments(dW, area, h if isinstance(h, float) else h[..., 0], H, cov)
    result = getattr(noise, method)(argument)
    return pack_columns(result) if isinstance(result, Increments) else result


def _lazy_integrals(noise: Increments, calculus: str) -> Array:
    dW = noise.dW.rechunk({-1: -1})
    task = partial(_method_of_chunk, "iterated_integrals", calculus, deepcopy(noise.cov))
    chunks = (*dW.chunks, dW.chunks[-1])
    return lazy.map_with_steps(task, noise.h, dW, noise.area, chunks=chunks, new_axis=dW.ndim)


def _coarsen_lazily(noise: Increments, factor: int) -> Increments:
    dW = noise.dW.rechunk({0: factor * max(noise.dW.chunksize[0] // factor, 1), -1: -1})
    task = partial(_method_of_chunk, "coarsen", factor, deepcopy(noise.cov))
    fields = _fields(noise)
    width = sum(field.shape[-1] for field in fields)
    chunks = (tuple(size // factor for size in dW.chunks[0]), *dW.chunks[1:-1], (width,))
    if isinstance(noise.h, float):
        h = noise.h * factor
    else:
        h = lazy.dask_array().coarsen(np.sum, lazy.steps_like(noise.h, dW), {0: factor})[..., 0]
    packed = lazy.map_with_steps(task, noise.h, dW, *fields[1:], chunks=chunks)
    return unpack_columns(packed, dW.shape[-1], h, noise.cov)

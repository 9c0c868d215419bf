"""The tables and options that your own kernel needs for ``levygpu.cuh``. See docs/device-api.md."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import DTypeLike

from . import _backends
from ._backends import cuda_source
from ._base.arguments import check_dtype, check_integer, draw_key
from ._base.arrays import FLOAT32
from ._base.resources import KERNELS
from ._base.types import Array, Seed
from ._methods import quantile_table, radius_table
from ._methods.wishart import packed_rule
from ._sampling.plan import plan

__all__ = ["include_dir", "key", "options", "rule", "table"]


def include_dir() -> str:
    """Return the folder that holds ``levygpu.cuh``."""
    return str(KERNELS)


def options() -> tuple[str, ...]:
    """Return compiler options for ``cupy.RawKernel``.

    They include a hash of the headers. CuPy's disk cache ignores what a source includes, so without
    it an old kernel would be run on a new table after an upgrade.
    """
    digest = hashlib.sha256(cuda_source.inlined("levygpu.cuh").encode()).hexdigest()[:16]
    return ("--std=c++17", f"-I{include_dir()}", f"-DLEVYGPU_HEADERS_{digest}")


def key(rng: Seed = None) -> np.uint64:
    """Return the key that levygpu takes from ``rng``, typed as a kernel's argument."""
    return np.uint64(draw_key(rng))


def table(
    dtype: DTypeLike = "float64",
    *,
    dim: int = 2,
    tol: float | None = None,
    fast: bool = False,
    on_host: bool = False,
) -> Array:
    """Return the table of the method "quantile", as a new array on the current GPU or on the host.

    Parameters
    ----------
    dtype : float64 or float32
        The kernel's real type.
    dim : int
        2 for the planar functions, or 3 for the spatial ones.
    tol : float, optional
        As in `levygpu.levy_area`.
    fast : bool
        Give the table for the functions in ``levygpu::fast``, which holds floats in any kernel.
    on_host : bool
        Give a NumPy array, and not a CuPy one.
    """
    dim = check_integer("dim", dim, 2, 3)
    terms = plan(dim=dim, method="quantile", tol=tol, dtype=dtype, fast=fast).terms
    real = FLOAT32 if fast else check_dtype(dtype)
    if dim == 3:
        return _copy(radius_table.packed(terms, real, True), on_host)
    return _copy(quantile_table.packed(real), on_host)


def rule(
    dtype: DTypeLike = "float64",
    *,
    tol: float | None = None,
    fast: bool = False,
    on_host: bool = False,
) -> Array:
    """Return the rule for ``increment<D>``, as a new array on the current GPU or on the host.

    Parameters
    ----------
    dtype : float64 or float32
        The kernel's real type.
    tol, fast
        As in `levygpu.levy_area`.
    on_host : bool
        Give a NumPy array, and not a CuPy one.
    """
    terms = plan(method="wishart", tol=tol, dtype=dtype, fast=fast).terms
    return _copy(packed_rule(terms, check_dtype(dtype)), on_host)


def _copy(array: Array, on_host: bool) -> Array:
    return array.copy() if on_host else _backends.get("cuda").xp.asarray(array, blocking=True)

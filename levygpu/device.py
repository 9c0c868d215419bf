"""The tables and options that your own kernel needs for ``levygpu.cuh``. See docs/device-api.md."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import DTypeLike

from . import _backends
from ._backends import cuda_source
from ._base.arguments import check_dtype, draw_key
from ._base.resources import KERNELS
from ._base.types import Array, Seed
from ._methods import quantile_table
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


def table(dtype: DTypeLike = "float64", *, on_host: bool = False) -> Array:
    """Return the planar functions' table, as a new array on the current GPU or on the host.

    Parameters
    ----------
    dtype : float64 or float32
        The kernel's real type.
    on_host : bool
        Give a NumPy array, and not a CuPy one.
    """
    return _copy(quantile_table.packed(check_dtype(dtype), True), on_host)


def rule(dtype: DTypeLike = "float64", *, tol: float | None = None, on_host: bool = False) -> Array:
    """Return the rule for ``increment<D>``, as a new array on the current GPU or on the host.

    Parameters
    ----------
    dtype : float64 or float32
        The kernel's real type.
    tol : float, optional
        As in `levygpu.levy_area`.
    on_host : bool
        Give a NumPy array, and not a CuPy one.
    """
    terms = plan(method="wishart", tol=tol, dtype=dtype).terms
    return _copy(packed_rule(terms, check_dtype(dtype)), on_host)


def _copy(array: Array, on_host: bool) -> Array:
    return array.copy() if on_host else _backends.get("cuda").xp.asarray(array, blocking=True)

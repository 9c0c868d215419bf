"""PyTorch and JAX arrays, in and out by DLPack. Neither library is imported here."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .extras import import_extra
from .types import Array
from .warn import warn

# Types that need no closer look, which a call for one area would otherwise spend its time on.
PLAIN = frozenset({np.ndarray, float, int, list, tuple, type(None)})
# DLPack's device types.
_HOST, _CUDA = (1, 3), (2, 13)


def _is(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_lazy(value: object) -> bool:
    return type(value) not in PLAIN and _is(value, "dask.array", "Array")


def is_jax(value: object) -> bool:
    return _is(value, "jax", "Array") or _is(value, "jax.core", "Tracer")


def is_foreign(value: object) -> bool:
    return type(value) not in PLAIN and (_is(value, "torch", "Tensor") or is_jax(value))


def import_cupy() -> Any:
    return import_extra("cupy", "cuda13' or 'cuda12", "An array on a GPU")


def foreign_gpu(value: Any) -> int | None:
    """The GPU that a foreign array is on. What is wrong with one is for `adopt` to say."""
    try:
        device, index = value.__dlpack_device__()
    except (AttributeError, BufferError, RuntimeError, TypeError, ValueError):
        return None
    return int(index) if device in _CUDA else None


def adopt(name: str, value: Any) -> Array:
    """A NumPy or CuPy view of a foreign array. DLPack orders it with the owner's stream."""
    if _is(value, "jax.core", "Tracer"):
        raise TypeError(
            f"{name} is a JAX tracer, and levygpu cannot be traced. Sample outside jit, vmap and "
            "grad and pass the result in, or wrap the call in jax.pure_callback"
        )
    if getattr(value, "requires_grad", False):
        raise TypeError(
            f"{name} requires gradients, and levygpu gives none. Pass a .detach()ed tensor to "
            "treat the noise as a constant"
        )
    try:
        if not is_jax(value):
            value = value.resolve_neg()  # DLPack would drop a pending negation
        device, index = value.__dlpack_device__()
        if device in _HOST:
            return np.from_dlpack(value)
        if device in _CUDA:
            with import_cupy().cuda.Device(index):
                return import_cupy().from_dlpack(value)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a dense float32, float64 or integer array on one CPU or NVIDIA GPU: "
            f"{error}"
        ) from error
    raise TypeError(f"{name} is on {value.device}; move it to the CPU or an NVIDIA GPU")


def _as_it_is(array: Array) -> Array:
    return array


def restorer(original: object) -> Callable[[Array], Array]:
    """What turns a result into the kind of array that ``original`` is."""
    if not is_foreign(original):
        return _as_it_is
    library = importlib.import_module("jax.numpy" if is_jax(original) else "torch")

    def restore(array: Array) -> Array:
        if array is None:
            return None
        if (
            is_jax(original)
            and array.dtype == np.float64
            and not sys.modules["jax"].config.jax_enable_x64
        ):
            warn(
                "JAX rounds this float64 result to float32. Use float32 inputs and "
                "dtype='float32', or call jax.config.update('jax_enable_x64', True)",
                UserWarning,
            )
        return library.from_dlpack(np.asarray(array) if isinstance(array, np.generic) else array)

    return restore

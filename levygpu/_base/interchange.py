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
_OLDEST_TORCH = "2.5"  # the first whose custom operators take a rule for vmap


def _is_instance(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_lazy(value: object) -> bool:
    return type(value) not in PLAIN and _is_instance(value, "dask.array", "Array")


def is_jax(value: object) -> bool:
    return _is_instance(value, "jax", "Array") or _is_instance(value, "jax.core", "Tracer")


def is_tensor(value: object) -> bool:
    return type(value) not in PLAIN and _is_instance(value, "torch", "Tensor")


def _torch_is_tracing() -> bool:
    """Return whether ``torch.compile`` or ``vmap`` is running.

    Only a private call shows ``vmap``.
    """
    torch = sys.modules["torch"]
    return _torch_is_compiling() or getattr(torch._C, "_are_functorch_transforms_active", bool)()


def _torch_is_compiling() -> bool:
    return getattr(getattr(sys.modules["torch"], "compiler", None), "is_compiling", bool)()


def needs_torch_operator(rng: object, *arrays: object) -> bool:
    """Return whether the key is a tensor, or ``torch.compile`` or ``vmap`` traces the arrays."""
    if "torch" not in sys.modules:
        return False
    if not (is_tensor(rng) or (any(map(is_tensor, arrays)) and _torch_is_tracing())):
        return False
    if (version := sys.modules["torch"].__version__) < _OLDEST_TORCH:  # it compares as a version
        raise ImportError(
            f"a tensor as rng, torch.compile and vmap need PyTorch {_OLDEST_TORCH} or later, but "
            f"this is {version}. Upgrade it, or call levygpu outside them with a seed"
        )
    return True


def has_gradient(tensor: Any) -> bool:
    """Return whether a tensor carries a derivative, in reverse or in forward mode."""
    torch = sys.modules["torch"]
    private: Any = None if _torch_is_compiling() else getattr(torch._C, "_functorch", None)
    if hasattr(private, "is_batchedtensor") and hasattr(private, "get_unwrapped"):
        while private.is_batchedtensor(tensor):  # vmap's wrapper hides both
            tensor = private.get_unwrapped(tensor)
    dual = torch.autograd.forward_ad.unpack_dual(tensor)
    return (tensor.requires_grad and torch.is_grad_enabled()) or dual.tangent is not None


def tracing_library(*values: object) -> Any:
    """Return JAX's NumPy or PyTorch, if only that library can work on these values."""
    for value in values:
        if _is_instance(value, "jax.core", "Tracer"):
            return sys.modules["jax.numpy"]
        if is_tensor(value) and (_torch_is_tracing() or has_gradient(value)):
            return sys.modules["torch"]
    return None


def as_like(xp: Any, value: Any, like: Any = None) -> Array:
    """Convert a value to the type and device of ``like``, keeping any derivative."""
    dtype = None if like is None else like.dtype
    if xp.__name__ != "torch":
        return xp.asarray(value, dtype)
    return xp.as_tensor(value, dtype=dtype, device=None if like is None else like.device)


def is_foreign(value: object) -> bool:
    return type(value) not in PLAIN and (_is_instance(value, "torch", "Tensor") or is_jax(value))


def import_cupy() -> Any:
    return import_extra("cupy", "cuda13' or 'cuda12", "An array on a GPU")


def foreign_gpu(value: Any) -> int | None:
    """Return the GPU that a PyTorch or JAX array is on, or None. `adopt` reports faults."""
    try:
        device, index = value.__dlpack_device__()
    except (AttributeError, BufferError, RuntimeError, TypeError, ValueError):
        return None
    return int(index) if device in _CUDA else None


def refuse_gradient(name: str, tensor: Any) -> None:
    if has_gradient(tensor):
        raise TypeError(
            f"{name} requires gradients, and levygpu gives none for it. Pass a .detach()ed tensor "
            "to treat it as a constant. levygpu.solve gives gradients when y0 is a tensor"
        )


def adopt(name: str, value: Any) -> Array:
    """Return a NumPy or CuPy view of a PyTorch or JAX array, ordered with its owner's stream."""
    if _is_instance(value, "jax.core", "Tracer"):
        raise TypeError(
            f"{name} is a JAX tracer, and this function cannot be traced. Use levygpu.jax or "
            "levygpu.diffrax, or wrap the call in jax.pure_callback"
        )
    if is_tensor(value):
        refuse_gradient(name, value)
    try:
        if not is_jax(value):
            value = value.detach().resolve_neg()  # DLPack would drop a pending negation
        device, index = value.__dlpack_device__()
        if device in _HOST:
            view = np.from_dlpack(value)
            # An older PyTorch's view is read-only. numpy()'s is not, but it forbids any resizing.
            return view if view.flags.writeable or is_jax(value) else value.numpy()
        if device in _CUDA:
            with import_cupy().cuda.Device(index):
                return import_cupy().from_dlpack(value)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a dense float32, float64 or integer array on one CPU or NVIDIA GPU: "
            f"{error}"
        ) from error
    raise TypeError(f"{name} is on {value.device}; move it to the CPU or an NVIDIA GPU")


def _identity(array: Array) -> Array:
    return array


def restorer(original: object) -> Callable[[Array], Array]:
    """Return a function that turns a result into the kind of array that ``original`` is."""
    if not is_foreign(original):
        return _identity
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

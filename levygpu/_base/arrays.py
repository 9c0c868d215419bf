"""Reading users' arrays, wherever they are."""

from __future__ import annotations

import ctypes
import math
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .interchange import PLAIN, adopt, foreign_gpu, import_cupy, is_foreign
from .types import Array, DType

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_CACHE_LINE = 64
_AS_IT_IS = nullcontext()


def on_device(array: object) -> bool:
    return type(array) not in PLAIN and isinstance(
        array, getattr(sys.modules.get("cupy"), "ndarray", ())
    )


def placed(*values: Any) -> AbstractContextManager[Any]:
    """Return a context in which CuPy works on the GPU that these arrays are on, if any.

    CuPy works on the current device, wherever its operands are, so every use of it needs this.
    """
    devices: set[Any] = set()
    for value in values:
        if type(value) not in PLAIN and (on_device(value) or is_foreign(value)):
            devices.add(value.device.id if on_device(value) else foreign_gpu(value))
    devices.discard(None)
    if len(devices) > 1:
        raise ValueError(f"the arrays are on different GPUs, {sorted(devices)}; use one")
    return import_cupy().cuda.Device(devices.pop()) if devices else _AS_IT_IS


def namespace(array: object) -> Any:
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> Array:
    return sys.modules["cupy"].asnumpy(array) if on_device(array) else array


def to_namespace(xp: Any, array: Array) -> Array:
    """Return ``array`` on the host if ``xp`` is NumPy, and on a GPU otherwise."""
    if xp is np:
        return to_host(array)
    if on_device(array):
        return array
    return xp.asarray(np.asarray(array, array.dtype.newbyteorder("=")))


def aligned_empty(shape: tuple[int, ...], dtype: DType) -> Array:
    """Return a new host array that starts a cache line, as vector stores and JAX want."""
    size = math.prod(shape) * dtype.itemsize
    spare = np.empty(size + _CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) % _CACHE_LINE
    return spare[start : start + size].view(dtype).reshape(shape)


def as_real(name: str, value: object) -> Array:
    """Return a value as a NumPy or CuPy array of ints or floats, copying only if needed."""
    if type(value) is np.ndarray and value.dtype.char in "df":
        return value
    if isinstance(value, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array, whose mask would be lost; fill it with NaN")
    if is_foreign(value):
        value = adopt(name, value)
    try:
        array: Array = value if on_device(value) else np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    kind = array.dtype.kind
    if kind not in "iuf" or (kind == "f" and array.dtype.itemsize not in (4, 8)):
        raise TypeError(f"{name} must hold float64, float32 or integers, not {array.dtype}")
    return array.astype(np.float64, copy=False) if isinstance(value, list | tuple) else array


def real_dtype(array: Array) -> DType:
    return FLOAT32 if array.dtype.kind == "f" and array.dtype.itemsize == 4 else FLOAT64

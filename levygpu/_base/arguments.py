"""Checks of single arguments. Each returns the value in the form that the library uses."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .arrays import FLOAT32, FLOAT64, as_real, namespace, on_device, placed
from .interchange import adopt, is_foreign, is_jax
from .types import Array, DType, Seed

MOST_THREADS = 1024
WORTH_CHECKING = 1 << 30  # bytes
_WITH_SWAP = 8  # times the physical memory, which is more than machines are given
_LARGEST = {dtype: float(np.finfo(dtype).max) for dtype in (FLOAT32, FLOAT64)}


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def check_integer(name: str, value: Any, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:
        return value
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= number <= most:
        raise ValueError(f"{name} must be from {least} to {most}, not {number}")
    return number


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """Check an integer, which may be written as a float such as ``1e6``."""
    if (
        isinstance(value, (float, np.floating))
        and float(value).is_integer()
        and abs(float(value)) <= 2**53
    ):
        value = int(value)
    return check_integer(name, value, least, most)


def _most_on_the_host() -> float:
    """Return a bound on memory and swap, since some systems grant any size until it is used."""
    if not hasattr(os, "sysconf"):  # Windows, which does not
        return math.inf
    return _WITH_SWAP * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def check_memory(xp: Any, size: int, what: str) -> None:
    """Refuse at once what cannot be held. Memory that is never written to costs nothing to try."""
    if size < WORTH_CHECKING:
        return
    with suppress(MemoryError, OverflowError, ValueError):
        if xp is not np or size <= _most_on_the_host():
            xp.empty(size, np.uint8)
            return
    owner = "this machine" if xp is np else "the GPU"
    raise MemoryError(
        f"{what} would take {size:,} bytes, more than {owner} can give. Work in pieces, or use "
        "levygpu.dask"
    )


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def check_dtype(value: Any) -> DType:
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError):
        dtype = np.dtype(object)
    if dtype not in (FLOAT32, FLOAT64):
        raise TypeError(f"dtype must be float64 or float32, not {value!r}")
    return dtype


def check_shape(shape: Any) -> tuple[int, ...]:
    listed = isinstance(shape, tuple | list) or getattr(shape, "ndim", 0) == 1
    sizes = shape if listed else (shape,)
    return tuple(check_count("shape", size, 0, 2**63 - 1) for size in sizes)


def check_offset(offset: object, count: int) -> int:
    first = check_count("offset", offset, 0, 2**64 - 1)
    if first + count > 2**64:
        raise ValueError(f"offset {first} plus {count} elements passes the last index, 2**64 - 1")
    return first


def check_threads(threads: object) -> int | None:
    """Check a number of threads, where ``None`` stands for every usable core."""
    return None if threads is None else check_integer("threads", threads, 1, MOST_THREADS)


def extremes(array: Array) -> tuple[float, float]:
    """Return an array's least and greatest values: NaN if any is NaN, and 0 if it is empty."""
    if not array.size:
        return 0.0, 0.0
    # A broadcast view may have far more elements than memory.
    array = array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]
    with placed(array):
        return float(array.min()), float(array.max())


def check_broadcast(shape: tuple[int, ...], batch: tuple[int, ...]) -> None:
    sizes = zip(shape[::-1], batch[::-1], strict=False)
    if len(shape) > len(batch) or any(own != 1 and own != wanted for own, wanted in sizes):
        raise ValueError(f"h of shape {shape} does not broadcast to the batch, {batch}")


def check_step(h: object, batch: tuple[int, ...], dtype: DType) -> Array:
    """Check ``h``, and return it as a float or as an array that broadcasts to ``batch``."""
    steps: Array = h if isinstance(h, float) else as_real("h", h)
    if isinstance(steps, float) or (steps.ndim == 0 and not on_device(steps)):
        steps = least = most = float(steps)
    else:
        check_broadcast(steps.shape, batch)
        least, most = extremes(steps)
    if not (least >= 0 and most <= _LARGEST[dtype]):
        bad = most if least >= 0 else least
        raise ValueError(f"h must be non-negative and finite in {dtype}, but holds {bad}")
    return steps


def check_out(out: Array, shape: tuple[int, ...], dtype: DType, dW: Array, h: Array) -> Array:
    """Check that results can be written to ``out``, and return it as a NumPy or CuPy array."""
    if is_jax(out):
        raise TypeError("out cannot be a JAX array, which is immutable")
    xp = namespace(dW)
    out = adopt("out", out) if is_foreign(out) else out
    if not isinstance(out, xp.ndarray):
        raise TypeError(f"out must be a {xp.__name__} array like dW, not {type(out).__name__}")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}, not {out.shape}")
    if out.dtype.kind != "f" or out.dtype.itemsize != dtype.itemsize:
        raise TypeError(f"out must have dtype {dtype}, not {out.dtype}")
    if xp is np and not out.flags.writeable:
        raise ValueError("out is read-only")
    if out.size and any(n > 1 and not s for n, s in zip(shape, out.strides, strict=True)):
        raise ValueError("out is a broadcast view, whose elements share memory")
    for name, array in (("dW", dW), ("h", h)):
        if isinstance(array, xp.ndarray) and _overlap(out, array):
            raise ValueError(f"out shares memory with {name}, and inputs are never written to")
    return out


def _addresses(array: Array) -> tuple[int, int]:
    reaches = [(n - 1) * stride for n, stride in zip(array.shape, array.strides, strict=True)]
    start = array.data.ptr + sum(reach for reach in reaches if reach < 0)
    return start, start + sum(map(abs, reaches)) + array.itemsize


def _overlap(a: Array, b: Array) -> bool:
    if on_device(a):
        # By bounds alone, since CuPy's exact test synchronises. Its own test by bounds compares
        # allocations, and two views that came by DLPack each seem to have their own.
        a_start, a_end = _addresses(a)
        b_start, b_end = _addresses(b)
        return bool(a.size and b.size) and a_start < b_end and b_start < a_end
    try:
        return np.shares_memory(a, b, 10**5)  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


@dataclass(frozen=True)
class Key:
    """A key already drawn, which stands in for ``rng`` when one job makes many calls."""

    value: int


def _draw_key(rng: Any) -> int:
    return int(np.random.default_rng(rng).integers(2**64, dtype=np.uint64))


_key_of_int = lru_cache(maxsize=256)(_draw_key)


def draw_key(rng: Seed | Key) -> int:
    """Return the Philox key for ``rng``.

    Call this after all checks, since it moves a ``Generator`` on.
    """
    if isinstance(rng, Key):
        return rng.value
    if rng is None:
        return int.from_bytes(os.urandom(8))
    try:
        return _key_of_int(rng) if type(rng) is int else _draw_key(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative int, a SeedSequence or a Generator, not {rng!r}"
        ) from None

"""Checks of arguments that may be traced."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from numpy.typing import DTypeLike

from .._base.arguments import check_broadcast, check_dtype, check_offset, check_step
from .._base.types import Array, DType


def is_tracer(value: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def real_dtype(dtype: DTypeLike | None) -> DType:
    """Check a real dtype, where ``None`` is JAX's default."""
    default = np.dtype(jnp.result_type(float))
    real = default if dtype is None else check_dtype(dtype)
    if real.itemsize > default.itemsize:
        raise ValueError("float64 needs jax.config.update('jax_enable_x64', True)")
    return real


def as_real(name: str, value: Any) -> Array:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if jnp.issubdtype(array.dtype, jnp.integer):
        return array.astype(real_dtype(None))
    if array.dtype not in (np.float32, np.float64):
        raise TypeError(f"{name} must hold float64, float32 or integers, not {array.dtype}")
    return array


def steps_for(h: Any, batch: tuple[int, ...], dtype: DType) -> Array:
    """Return ``h`` with as many axes as the batch. If it is traced, only its shape is checked."""
    if not is_tracer(h):
        check_step(h, batch, dtype)
    steps = as_real("h", h).astype(dtype)
    check_broadcast(steps.shape, batch)
    return steps.reshape((1,) * (len(batch) - steps.ndim) + steps.shape)


def key_words(key: Any) -> Array:
    """Return the two 32-bit words of one key, typed or raw: the high one, then the low."""
    dtype = getattr(key, "dtype", None)
    shape = getattr(key, "shape", ())
    typed = dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if not (typed or (dtype == np.uint32 and shape[-1:] in ((2,), (4,)))):
        raise TypeError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}")
    if keys := shape if typed else shape[:-1]:
        raise ValueError(
            f"key must be one key, not an array of shape {keys}; use jax.vmap for many"
        )
    words = jax.random.key_data(key) if typed else jnp.asarray(key)
    if words.shape == (2,):
        return words
    return jax.random.bits(key if typed else jax.random.wrap_key_data(key, impl="rbg"), (2,), "u4")


def origin(key: Any, offset: Any, count: int) -> Array:
    """Return the key and the first index as 32-bit words, which kernels read as two of 64."""
    if not is_tracer(offset):
        first = jnp.asarray(np.array([check_offset(offset, count)], "<u8").view("<u4"))
    elif jnp.shape(offset) or not jnp.issubdtype(offset.dtype, jnp.integer):
        raise TypeError(f"offset must be one integer, not {offset!r}")
    else:
        high = offset >> 32 if offset.dtype.itemsize == 8 else 0 * offset
        first = jnp.stack([offset, high]).astype(np.uint32)
    # Not by concatenate, which vmap cannot do on a mesh with explicit axes.
    return jnp.pad(key_words(key)[::-1], (0, 2)) | jnp.pad(first, (2, 0))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def without_derivative(refusal: str, value: Array) -> Array:
    """Return ``value``, or raise the refusal if it is being differentiated."""
    return value


def _refuse(refusal: str, values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    if not isinstance(tangents[0], SymbolicZero):
        raise TypeError(refusal)
    return values[0], tangents[0]


without_derivative.defjvp(_refuse, symbolic_zeros=True)

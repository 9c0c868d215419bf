"""`Increments` as a pytree. A step that is one number, and a covariance, are not leaves."""

from __future__ import annotations

from typing import Any

import jax

from .._sampling.increments import Increments
from .._sampling.keyed import FrozenArray

_FIELDS = ("dW", "area", "h", "space_time")
_Fixed = tuple[float | None, FrozenArray | None]


def _flatten(noise: Increments) -> tuple[list[tuple[Any, Any]], _Fixed]:
    step = noise.h if isinstance(noise.h, float) else None
    leaves = [
        (jax.tree_util.GetAttrKey(name), getattr(noise, name))
        for name in _FIELDS
        if name != "h" or step is None
    ]
    return leaves, (step, None if noise.cov is None else FrozenArray.of("cov", noise.cov))


def _unflatten(fixed: _Fixed, leaves: Any) -> Increments:
    # Without the constructor's checks: JAX also builds trees whose leaves are not arrays.
    step, cov = fixed
    noise = object.__new__(Increments)
    names = [name for name in _FIELDS if name != "h" or step is None]
    vars(noise).update(
        {"h": step, "cov": cov and cov.array()}, **dict(zip(names, leaves, strict=True))
    )
    return noise


def register() -> None:
    jax.tree_util.register_pytree_with_keys(Increments, _flatten, _unflatten)

"""What a drift or a diffusion means, given the shape that it comes in.

Whether the first axis is the paths is found by trying another number of them, and never from its
length. So no meaning hangs on ``paths`` being equal to ``n`` or ``d``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import as_real, namespace, to_host, to_namespace
from .._base.types import Array

_SHAPES = {
    "drift": "(paths, n), or (n,) or a number if it does not depend on y",
    "diffusion": (
        "(paths, n, d), or (paths, n) for diagonal noise. If it does not depend on y, it may be "
        "(n, d), or for diagonal noise (n,) or a number"
    ),
}


@dataclass(frozen=True)
class Reading:
    name: str
    shared: bool  # one value serves every path, whatever its state
    given: tuple[int, ...]  # the shape of one path's value, as it comes
    row: tuple[int, ...]  # and as it is meant: (n,), or (n, d)

    def by_path(self, value: Array, paths: int) -> Array:
        """A view of shape ``(paths, *row)``."""
        wanted = self.given if self.shared else (paths, *self.given)
        if value.shape != wanted:
            raise ValueError(
                f"{self.name} returned shape {value.shape} for y of shape {(paths, self.row[0])}, "
                f"but at first it returned {wanted}"
            )
        if self.shared:
            return namespace(value).broadcast_to(value, (paths, *self.row))
        return value if self.given else value[:, None]


def _on_other_paths(evaluate: Callable[[Array], Array], y: Array, value: Array) -> Array | None:
    """For other states, and a number of them that is in no shape. ``None`` if that fails."""
    count = min(set(range(2, 8)) - {*y.shape, *value.shape})
    start = to_host(y[:1]) if len(y) else np.zeros((1, y.shape[1]))
    other = start * 1.1 + np.random.default_rng(0).uniform(0.01, 0.1, (count, y.shape[1]))
    try:
        return evaluate(to_namespace(namespace(y), other.astype(y.dtype)))
    except Exception:  # it holds something with a row for each path, and so follows the paths
        return None


def read(name: str, evaluate: Callable[[Array], Array], y: Array) -> Reading:
    """``evaluate`` calls the user's function on states of shape ``(paths, n)``."""
    value, (paths, n) = evaluate(y), y.shape
    shape, most_axes, problem = value.shape, 2 if name == "drift" else 3, ""
    shared = False
    if value.ndim < most_axes:
        value = value.copy()  # the function may reuse its buffer
        other = _on_other_paths(evaluate, y, value)
        if shared := other is not None and other.shape == shape:
            if np.array_equal(to_host(other), to_host(value), equal_nan=True):
                if shape[:1] in ((), (n,)) and 0 not in shape:
                    return Reading(name, True, shape, shape or (n,))
            else:
                problem = (
                    " That has no axis for the paths, yet depends on y; coordinate i is y[:, i]."
                )
    fits = shape[:2] == y.shape or (n == 1 and shape == (paths,))
    if shared or not fits or value.ndim > most_axes or 0 in shape[1:]:
        raise ValueError(
            f"{name} returned shape {shape} for y of shape {y.shape}.{problem} It must return "
            f"{_SHAPES[name]}"
        )
    return Reading(name, False, shape[1:], shape[1:] or (1,))


def as_function(name: str, given: object) -> Callable[..., Array]:
    """A constant becomes the function that returns it."""
    if callable(given):
        return given
    try:
        constant = as_real(name, given)
    except TypeError:
        raise TypeError(
            f"{name} must be a function of (t, y), a number or an array, not {given!r}"
        ) from None
    return lambda *arguments: constant

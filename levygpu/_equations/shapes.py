"""The meaning of a drift or a diffusion, given the shape that it comes in.

Whether the first axis is the paths is found by trying another number of them, and never from its
length. So no meaning hangs on ``paths`` being equal to ``n`` or ``d``.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import as_real, namespace, to_host, to_namespace
from .._base.types import Array, Floats
from .._base.warn import warn

_SHAPES = {
    "drift": "(paths, n), or (n,) or a number if it does not depend on y",
    "diffusion": (
        "(paths, n, d), or (paths, n) for diagonal noise. If it does not depend on y, it may be "
        "(n, d), or for diagonal noise (n,) or a number"
    ),
}
_NO_PATHS = " That has no axis for the paths, yet depends on y; coordinate i is y[:, i]."
# How far from the start to look for coupling: a little above it, far above, and far on both sides.
_TRIAL_RANGES = ((0, 0.1), (0, 3), (-3, 3))


@dataclass(frozen=True)
class Reading:
    name: str
    shared: bool  # one value serves every path, whatever its state
    given: tuple[int, ...]  # the shape of one path's value, as it comes
    row: tuple[int, ...]  # and as it is meant: (n,), or (n, d)

    def by_path(self, xp: Any, value: Array, paths: int) -> Array:
        """Return a function's result as a view of shape ``(paths, *row)``."""
        wanted = self.given if self.shared else (paths, *self.given)
        if value.shape != wanted:
            raise ValueError(
                f"{self.name} returned shape {tuple(value.shape)} for y of shape "
                f"{(paths, self.row[0])}, but at first it returned {wanted}"
            )
        if self.shared:
            return xp.broadcast_to(value, (paths, *self.row))
        return value if self.given else value[:, None]


def _other_count(y: Array, value: Array) -> int:
    """Return a number of paths that is in neither shape."""
    return min(set(range(2, 8)) - {*y.shape, *value.shape})


def _on_other_paths(evaluate: Callable[[Array], Array], y: Array, value: Array) -> Array | None:
    """Evaluate a function on another number of other states. Return None if that fails."""
    count = _other_count(y, value)
    start = to_host(y[:1]) if len(y) else np.zeros((1, y.shape[1]))
    other = start * 1.1 + np.random.default_rng(0).uniform(0.01, 0.1, (count, y.shape[1]))
    try:
        return evaluate(to_namespace(namespace(y), other.astype(y.dtype, order="F")))
    except Exception:  # it holds something with a row for each path, and so follows the paths
        return None


def _refusal(
    name: str, shape: tuple[int, ...], y_shape: tuple[int, ...], why: str = ""
) -> Exception:
    found = f"{name} returned shape {shape} for y of shape {y_shape}."
    return ValueError(f"{found}{why} It must return {_SHAPES[name]}")


def read(name: str, evaluate: Callable[[Array], Array], y: Array, value: Array) -> Reading:
    """Find what the shape of ``value``, the user's ``evaluate(y)``, means."""
    paths, n = y.shape
    shape = value.shape
    full = 2 if name == "drift" else 3
    fits = shape[:2] == y.shape or (n == 1 and shape == (paths,))
    if value.ndim > full or 0 in shape[1:]:
        raise _refusal(name, shape, y.shape)
    in_doubt = value.ndim < full or (fits and paths > 1 and paths in shape[1:])
    other = _on_other_paths(evaluate, y, value) if in_doubt else None
    if other is not None and other.shape == shape:  # it ignores the number of paths
        constant = np.array_equal(to_host(other), to_host(value), equal_nan=True)
        if value.ndim < full:
            if not (constant and shape[:1] in ((), (n,))):
                raise _refusal(name, shape, y.shape, "" if constant else _NO_PATHS)
            return Reading(name, True, shape, shape or (n,))
        if not constant:  # not an error: it may add a value for each path to a mean over them
            warn(f"{name} returns shape {shape} for any number of paths.{_NO_PATHS}", UserWarning)
    elif not fits:
        raise _refusal(name, shape, y.shape)
    elif other is not None and other.shape != (_other_count(y, value), *shape[1:]):
        raise _refusal(name, other.shape, (_other_count(y, value), n))
    return Reading(name, False, shape[1:], shape[1:] or (1,))


def is_coupled(diagonal: Callable[[float, Array], Array], grid: Floats, y: Array) -> bool:
    """Return whether trials show an entry of a diagonal diffusion reading another coordinate.

    ``y`` is ``(n, paths)``. Any two coordinates differ in a bit of their numbers, so holding them
    by bit tries every pair.
    """
    xp = namespace(y)
    generator = np.random.default_rng(0)
    n = len(y)
    times = grid[[0, grid.size // 2, -1]].tolist()

    def moved(low: float, high: float) -> Array:
        return y + (1 + abs(y)) * xp.asarray(generator.uniform(low, high, y.shape).astype(y.dtype))

    def changes(t: float, here: Array, there: Array) -> bool:
        entries = to_host(diagonal(t, here)).copy()
        for bit, side in itertools.product(range((n - 1).bit_length()), (0, 1)):
            held = (np.arange(n) >> bit) % 2 == side
            found = to_host(diagonal(t, xp.where(xp.asarray(held[:, None]), here, there)))
            if not np.array_equal(found[:, held], entries[:, held], equal_nan=True):
                return True
        return False

    try:
        trials = zip(times, _TRIAL_RANGES, strict=True)
        return n > 1 and any(changes(t, moved(*reach), moved(*reach)) for t, reach in trials)
    except Exception:  # it refuses these states, so assume nothing
        return True


def as_function(name: str, given: object) -> Callable[..., Array]:
    """Return a function as it is, and a constant as the function that returns it."""
    if callable(given):
        return given
    try:
        constant = as_real(name, given)
    except TypeError:
        raise TypeError(
            f"{name} must be a function of (t, y), a number or an array, not {given!r}"
        ) from None
    return lambda *arguments: constant

"""A system given as the user's functions, whose every result is checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.arrays import as_real, namespace, to_namespace
from .._base.types import Array

Function = Callable[[float, Array], Array]


def product(matrix: Array, vector: Array) -> Array:
    """With paths along the last axis of both."""
    total = matrix[:, 0] * vector[0]
    for k in range(1, len(vector)):
        total += matrix[:, k] * vector[k]
    return total


@dataclass
class Functions:
    drift_function: Function
    diffusion_function: Function
    jacobian_function: Function | None
    restore: Callable[[Array], Array]  # to the kind of array that the user gave
    dim: int | None = None  # set by the first diffusion

    def __post_init__(self) -> None:
        for name in ("drift", "diffusion", "jacobian"):
            function = getattr(self, f"{name}_function")
            if not callable(function) and (function is not None or name != "jacobian"):
                raise TypeError(f"{name} must be a function of (t, y), not {function!r}")

    def _call(self, name: str, t: float, y: Array, *trailing: int | None) -> Array:
        argument = self.restore(y.T)
        if isinstance(argument, np.ndarray):
            argument.flags.writeable = False
        value = as_real(f"the result of {name}", getattr(self, f"{name}_function")(t, argument))
        wanted = (*y.T.shape, *trailing)
        if value.ndim != len(wanted) or any(
            w not in (None, s) for w, s in zip(wanted, value.shape, strict=True)
        ):
            letters = {
                "drift": "paths, n",
                "diffusion": "paths, n, d",
                "jacobian": "paths, n, d, n",
            }
            raise ValueError(
                f"{name} returned shape {value.shape} for y of shape {y.T.shape}, but must return "
                f"({letters[name]}) = {str(wanted).replace('None', 'd')}"
            )
        return to_namespace(namespace(y), value)

    @staticmethod
    def _paths_last(value: Array, like: Array) -> Array:
        # Always a copy: the function may reuse its buffer, or return its argument.
        return namespace(like).moveaxis(value, 0, -1).astype(like.dtype, order="C")

    def drift(self, t: float, y: Array) -> Array:
        return self._paths_last(self._call("drift", t, y), y)

    def _matrix(self, t: float, y: Array) -> Array:
        value = self._call("diffusion", t, y, self.dim)
        self.dim = value.shape[2]
        return value

    def count_noises(self, t: float, y: Array) -> int:
        return self._matrix(t, y).shape[2]

    def diffusion(self, t: float, y: Array) -> Callable[[Array], Array]:
        return partial(product, self._paths_last(self._matrix(t, y), y))

    def column(self, k: int, t: float, y: Array) -> Array:
        return self._paths_last(self._matrix(t, y)[:, :, k], y)

    def slopes(self, t: float, y: Array) -> Callable[[int, Array], Array]:
        jacobian = self._paths_last(self._call("jacobian", t, y, self.dim, len(y)), y)
        return lambda k, direction: product(jacobian[:, k], direction)

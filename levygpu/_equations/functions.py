"""A system given as the user's functions, whose every result is checked."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from enum import Enum
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import as_real, namespace, to_namespace
from .._base.interchange import is_tensor
from .._base.types import Array, Floats
from .shapes import Reading, as_function, is_coupled, read

_NAMES = ("drift", "diffusion")

Function = Callable[[float, Array], Array]


class Columns(Enum):
    """The ways in which a scheme of order 1 may have to visit the diffusion's columns."""

    NOTHING = "it does not depend on the state"
    ALL_AT_ONCE = "it is diagonal, and each entry depends on its own coordinate alone"
    ONE_BY_ONE = "anything else, which needs areas"


def product(matrix: Array, vector: Array) -> Array:
    """Return a matrix times a vector, with paths along the last axis of both."""
    total = matrix[:, 0] * vector[0]
    for k in range(1, len(vector)):
        total += matrix[:, k] * vector[k]
    return total


def _along(xp: Any, slopes: Array, direction: Array) -> Array:
    """Return slopes times a direction, where a zero direction wins against an infinite slope."""
    return xp.where((direction == 0) & ~xp.isfinite(slopes), 0, slopes) * direction


class Functions:
    """A system of the user's functions, whose shapes are read from their first calls."""

    def __init__(self, given: Mapping[str, Any], restore: Callable[[Array], Array]) -> None:
        if not (callable(given["jacobian"]) or given["jacobian"] is None):
            raise TypeError(f"jacobian must be a function of (t, y), not {given['jacobian']!r}")
        self._restore = restore  # to the kind of array that the user gave
        self._functions = {**given, **{name: as_function(name, given[name]) for name in _NAMES}}
        self._readings: dict[str, Reading] = {}

    def read_diffusion(self, grid: Floats, y: Array, by_columns: bool) -> None:
        """Find the diffusion's shape at the start. ``by_columns`` is for a scheme of order 1."""
        self._by_path("diffusion", grid.item(0), y)
        reading = self._readings["diffusion"]
        self.dim = reading.row[-1]
        self._diagonal = len(reading.row) == 1
        self.columns = Columns.ONE_BY_ONE
        if reading.shared or not by_columns:
            self.columns = Columns.NOTHING
        elif self._diagonal and not is_coupled(partial(self._by_path, "diffusion"), grid, y):
            self.columns = Columns.ALL_AT_ONCE

    def _call(self, name: str, t: float, states: Array) -> Array:
        argument = self._restore(states.view())
        if isinstance(argument, np.ndarray):
            argument.flags.writeable = False
        else:  # no other kind can be made read-only
            argument = self._restore(states.copy(order="F"))
        return self._functions[name](t, argument)

    def _evaluate(self, name: str, t: float, states: Array) -> Array:
        value = as_real(f"the result of {name}", self._call(name, t, states))
        return to_namespace(namespace(states), value)

    def _read(self, name: str, t: float, states: Array, value: Array) -> None:
        self._readings[name] = read(name, partial(self._evaluate, name, t), states, value)

    def _library(self, array: Array) -> Any:
        return namespace(array)

    def _by_path(self, name: str, t: float, y: Array) -> Array:
        value = self._evaluate(name, t, y.T)
        if name not in self._readings:
            # Reading may call the function, which may reuse its buffer.
            value = value.clone() if is_tensor(value) else value.copy()
            self._read(name, t, y.T, value)
        return self._readings[name].by_path(self._library(y), value, y.shape[1])

    def _paths_last(self, value: Array, like: Array) -> Array:
        # Always a copy: the function may reuse its buffer, or return its argument.
        return namespace(like).moveaxis(value, 0, -1).astype(like.dtype, order="C")

    def drift(self, t: float, y: Array) -> Array:
        return self._paths_last(self._by_path("drift", t, y), y)

    def diffusion(self, t: float, y: Array) -> Callable[[Array], Array]:
        value = self._by_path("diffusion", t, y)
        g = self._paths_last(value[:1] if self._readings["diffusion"].shared else value, y)
        return partial(operator.mul if self._diagonal else product, g)

    def _in_row(self, k: int, values: Array, like: Array) -> Array:
        column = self._library(like).zeros_like(like)
        column[k] = values
        return column

    def column(self, k: int, t: float, y: Array) -> Array:
        value = self._by_path("diffusion", t, y)
        if self._diagonal and self.columns == Columns.ONE_BY_ONE:
            return self._in_row(k, value[:, k], y)
        return self._paths_last(value if self._diagonal else value[:, :, k], y)

    def _jacobian(self, t: float, y: Array) -> Array:
        value = self._evaluate("jacobian", t, y.T)
        n, paths = y.shape
        shapes: dict[str, tuple[int, ...]] = {"(paths, n, n)": (paths, n, n)}
        if not self._diagonal:
            shapes = {"(paths, n, d, n)": (paths, n, self.dim, n)}
        elif self.columns == Columns.ALL_AT_ONCE:
            shapes["(paths, n)"] = (paths, n)
        if value.shape not in shapes.values():
            wanted = " or ".join(f"{letters} = {shape}" for letters, shape in shapes.items())
            raise ValueError(
                f"jacobian returned shape {tuple(value.shape)} for y of shape {(paths, n)}, but "
                f"for this diffusion must return {wanted}"
            )
        if self.columns == Columns.ALL_AT_ONCE and value.ndim == 3:
            value = value.diagonal(0, 1, 2)
        return self._paths_last(value, y)

    def slopes(self, t: float, y: Array) -> Callable[[int, Array], Array]:
        jacobian: Array = None if self.columns == Columns.NOTHING else self._jacobian(t, y)
        along = partial(_along, self._library(y))

        def slope(k: int, direction: Array) -> Array:
            if not self._diagonal:
                return along(jacobian[:, k], direction).sum(axis=1)
            if self.columns == Columns.ALL_AT_ONCE:
                return along(jacobian, direction)
            return self._in_row(k, along(jacobian[k], direction).sum(axis=0), y)

        return slope

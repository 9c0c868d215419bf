"""A system given as the user's functions, whose every result is checked."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import as_real, namespace, to_host, to_namespace
from .._base.types import Array
from .array_loop import Columns
from .coefficients import as_function, read
from .run import Run

_NAMES = ("drift", "diffusion")
# How far from the start to look for coupling: a little above it, far above, and far on both sides.
_TRIAL_SIZES = (0.1, 3.0, -3.0)

Function = Callable[[float, Array], Array]


def product(matrix: Array, vector: Array) -> Array:
    """With paths along the last axis of both."""
    total = matrix[:, 0] * vector[0]
    for k in range(1, len(vector)):
        total += matrix[:, k] * vector[k]
    return total


class Functions:
    """It reads the functions' shapes from calls at the start of ``run``."""

    def __init__(
        self, run: Run, given: Mapping[str, Any], restore: Callable[[Array], Array]
    ) -> None:
        if not (callable(given["jacobian"]) or given["jacobian"] is None):
            raise TypeError(f"jacobian must be a function of (t, y), not {given['jacobian']!r}")
        self._run, self._restore = run, restore  # to the kind of array that the user gave
        self._functions = {**given, **{name: as_function(name, given[name]) for name in _NAMES}}
        t, y = run.grid.item(0), run.start(slice(None))
        self._readings = {
            name: read(name, partial(self._evaluate, name, t), y.T) for name in _NAMES
        }
        reading = self._readings["diffusion"]
        self.dim, self._diagonal = reading.row[-1], len(reading.row) == 1
        self.columns = Columns.ONE_BY_ONE
        if reading.shared or not run.scheme.needs_integrals:
            self.columns = Columns.NOTHING
        elif self._diagonal and not self._is_coupled(y):
            self.columns = Columns.ALL_AT_ONCE

    def _evaluate(self, name: str, t: float, states: Array) -> Array:
        argument = self._restore(states.view())
        if isinstance(argument, np.ndarray):
            argument.flags.writeable = False
        else:  # no other kind can be made read-only
            argument = self._restore(states.copy(order="F"))
        value = as_real(f"the result of {name}", self._functions[name](t, argument))
        return to_namespace(namespace(states), value)

    def _by_path(self, name: str, t: float, y: Array) -> Array:
        return self._readings[name].by_path(self._evaluate(name, t, y.T), y.shape[1])

    def _is_coupled(self, y: Array) -> bool:
        """Whether an entry of a diagonal diffusion follows another coordinate, in some trials.

        Any two coordinates differ in a bit of their numbers, so moving them by bit tries each pair.
        """
        xp, generator, grid = namespace(y), np.random.default_rng(0), self._run.grid
        bits = range((len(y) - 1).bit_length())
        for t, size in zip(grid[[0, grid.size // 2, -1]].tolist(), _TRIAL_SIZES, strict=True):
            if not bits:
                break
            here, there = (
                y
                + (1 + abs(y))
                * xp.asarray(generator.uniform(min(size, 0), abs(size), y.shape).astype(y.dtype))
                for _ in range(2)
            )
            try:
                entries = to_host(self._by_path("diffusion", t, here)).copy()
                for bit, side in itertools.product(bits, (0, 1)):
                    held = np.arange(len(y)) >> bit & 1 == side
                    mixed = xp.where(xp.asarray(held[:, None]), here, there)
                    found = to_host(self._by_path("diffusion", t, mixed))
                    if not np.array_equal(found[:, held], entries[:, held], equal_nan=True):
                        return True
            except Exception:  # it refuses these states, so assume nothing
                return True
        return False

    @staticmethod
    def _paths_last(value: Array, like: Array) -> Array:
        # Always a copy: the function may reuse its buffer, or return its argument.
        return namespace(like).moveaxis(value, 0, -1).astype(like.dtype, order="C")

    def drift(self, t: float, y: Array) -> Array:
        return self._paths_last(self._by_path("drift", t, y), y)

    def diffusion(self, t: float, y: Array) -> Callable[[Array], Array]:
        value = self._by_path("diffusion", t, y)
        g = self._paths_last(value[:1] if self._readings["diffusion"].shared else value, y)
        return partial(operator.mul if self._diagonal else product, g)

    def _in_row(self, k: int, values: Array, like: Array) -> Array:
        column = namespace(like).zeros_like(like)
        column[k] = values
        return column

    def column(self, k: int, t: float, y: Array) -> Array:
        value = self._by_path("diffusion", t, y)
        if self._diagonal and self.columns == Columns.ONE_BY_ONE:
            return self._in_row(k, value[:, k], y)
        return self._paths_last(value if self._diagonal else value[:, :, k], y)

    def _jacobian(self, t: float, y: Array) -> Array:
        value, (n, paths) = self._evaluate("jacobian", t, y.T), y.shape
        shapes: dict[str, tuple[int, ...]] = {"(paths, n, n)": (paths, n, n)}
        if not self._diagonal:
            shapes = {"(paths, n, d, n)": (paths, n, self.dim, n)}
        elif self.columns == Columns.ALL_AT_ONCE:
            shapes["(paths, n)"] = (paths, n)
        if value.shape not in shapes.values():
            wanted = " or ".join(f"{letters} = {shape}" for letters, shape in shapes.items())
            raise ValueError(
                f"jacobian returned shape {value.shape} for y of shape {y.T.shape}, but for this "
                f"diffusion must return {wanted}"
            )
        if self.columns == Columns.ALL_AT_ONCE and value.ndim == 3:
            value = value.diagonal(axis1=1, axis2=2)
        return self._paths_last(value, y)

    def slopes(self, t: float, y: Array) -> Callable[[int, Array], Array]:
        xp, jacobian = (
            namespace(y),
            None if self.columns == Columns.NOTHING else self._jacobian(t, y),
        )

        def slope(k: int, direction: Array) -> Array:
            assert jacobian is not None
            rows = (
                jacobian[:, k]
                if not self._diagonal
                else jacobian[k]
                if jacobian.ndim == 3
                else jacobian
            )
            # As in a model, a direction of zero wins against an infinite slope.
            terms = xp.where(direction == 0, y.dtype.type(0), rows * direction)
            if not self._diagonal:
                return terms.sum(axis=1)
            return terms if jacobian.ndim == 2 else self._in_row(k, terms.sum(axis=0), y)

        return slope

"""The base class of the methods, and the block of work that a method is given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backends import Backend
from .._base.random import Keys, Purpose, Stream
from .._base.types import Array, DType

_ZERO = np.uint64(0)


@dataclass(slots=True)
class Block:
    """Consecutive elements, as C-contiguous arrays of one dtype on the backend's device."""

    backend: Backend
    dW: Array  # (count, dim)
    h: Array  # a float, or (count,). On a GPU it may be one number there, with no axis.
    area: Array  # (count, dim (dim - 1) / 2), to fill
    space_time: Array | None  # (count, dim), to fill
    key: int | Keys
    offset: int
    plane: Array | None = None  # a covariance, for a method that `colours_itself`
    fast: bool = False

    @property
    def count(self) -> int:
        return self.dW.shape[0]

    @property
    def dim(self) -> int:
        return self.dW.shape[1]

    @property
    def dtype(self) -> DType:
        return self.dW.dtype

    @property
    def stream(self) -> Stream:
        return Stream.starting_at(self.key, self.offset, self.count, self.fast)

    @property
    def step(self) -> Array:
        """The step ``h`` as the kernels see it, in float64, for the ``numpy`` backend."""
        return np.asarray(self.h, self.dtype).astype(np.float64)

    def lengths(self) -> Array:
        """Return ``|dW|`` without overflow, and NaN for a row that is not finite."""
        lengths = np.hypot.reduce(self.dW, axis=1, dtype=np.float64, initial=0)
        return np.where(np.isfinite(lengths), lengths, np.nan)

    def step_arguments(self) -> tuple[Any, Any]:
        """Return the kernels' arguments ``h_each, h``, as ``step_of`` in wiener.h reads them."""
        real = self.dtype.type
        return (None, real(self.h)) if isinstance(self.h, float) else (self.h, real(self.h.ndim))

    def stream_arguments(self) -> tuple[Any, ...]:
        """Return the kernels' arguments ``key, offset, keys, run``."""
        if isinstance(self.key, Keys):
            return _ZERO, np.uint64(self.offset), self.key.rows, np.uint64(self.key.run)
        return np.uint64(self.key), np.uint64(self.offset), None, _ZERO

    @property
    def fast_argument(self) -> np.int32:
        """The last argument of a kernel that can draw from either stream."""
        return np.int32(self.fast)

    def _launch(self, kernel: str, count: int, *arguments: Any, **sizes: int) -> None:
        keyed = isinstance(self.key, Keys)
        self.backend.launch(
            kernel, self.dtype, count, *arguments, keyed=keyed, fast=self.fast, **sizes
        )

    def launch(self, kernel: str, *arguments: Any, items: int = 1, **sizes: int) -> None:
        """Run a kernel that begins ``area, dW``, then the step's and the stream's arguments.

        It has so many ``items`` for each element, and a GPU compiles it for these ``sizes``.
        """
        common = (self.area, self.dW, *self.step_arguments(), *self.stream_arguments())
        self._launch(kernel, self.count * items, *common, *arguments, **sizes)

    def launch_columns(self, kernel: str, columns: int, *arguments: Any) -> None:
        """Run a kernel that has a lane for each of ``columns`` items of each element."""
        self._launch(kernel, self.count * columns, np.int64(columns), *arguments)

    def part(self, start: int, stop: int) -> Block:
        dW, h, area, space_time = (
            value if value is None or not np.ndim(value) else value[start:stop]
            for value in (self.dW, self.h, self.area, self.space_time)
        )
        return replace(
            self, dW=dW, h=h, area=area, space_time=space_time, offset=self.offset + start
        )

    def draw_wiener(self) -> None:
        """Fill ``dW``."""
        if self.backend.compiled:
            arguments = (*self.step_arguments(), *self.stream_arguments(), np.int32(self.dim))
            self._launch("wiener", self.count, self.dW, *arguments, self.fast_argument)
            return
        slots = np.arange((self.dim + 1) // 2)
        first, second = self.stream[:, None].normals(Purpose.WIENER, slots)
        root_h = np.sqrt(self.step)[..., None]
        self.dW[:, 0::2] = root_h * first
        self.dW[:, 1::2] = root_h * second[:, : self.dim // 2]


class Method(ABC):
    name: str
    planar: bool
    # The truncations that it offers. The last is its work limit.
    term_range: range
    scope = "is planar"  # for the refusal of another dim
    is_series = True
    gives_space_time = False
    has_tail = True
    works_in_float64 = False  # whatever its arrays hold
    colours_itself = False  # in its kernels

    @abstractmethod
    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        """Return the distance in law, before rounding. It must not grow with ``terms``."""

    def fast_allowance(self, terms: int) -> float | None:
        """Return what the fast stream adds to the distance, or None if it is not offered."""
        return None

    def bound(self, terms: int, tail: bool, dim: int) -> float | None:
        """Return the root of the published mean-square bound at ``h = 1``."""
        return None

    @abstractmethod
    def work(self, terms: int, dim: int) -> float:
        """Return roughly how many random variates one element takes, in order to size blocks."""

    def work_per_a2(self, terms: int) -> float:
        """Return the further variates for each unit of ``a2``, if the cost grows with it."""
        return 0

    @abstractmethod
    def launch(self, block: Block, terms: int, tail: bool) -> None:
        """Fill the block's areas with the kernels."""

    @abstractmethod
    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        """Fill the block's areas with NumPy."""

    def sample(self, block: Block, terms: int, tail: bool) -> None:
        if block.backend.compiled:
            self.launch(block, terms, tail)
        else:
            self.evaluate(block, terms, tail)

    def sample_with_wiener(self, block: Block, terms: int, tail: bool) -> None:
        """Fill ``dW`` as well."""
        block.draw_wiener()
        self.sample(block, terms, tail)

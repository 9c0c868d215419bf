"""What a backend is."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._blocks import for_each_block
from .._types import Array, DType


class BackendUnavailableError(RuntimeError):
    """A backend that was asked for cannot run here. The message says why and what to install."""


class Backend:
    """The ``numpy`` backend, and the base of the two that run the C++ kernels."""

    name = "numpy"
    compiled = False
    on_device = False
    # Work for one block, in random variates: enough to hide the call, little enough to bound
    # scratch memory and to let Ctrl-C in.
    block_work = 1 << 20
    block_rows = 1 << 13
    scratch_size = 1 << 17  # elements that one kernel hands to the next
    xp: Any = np

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def for_each_block(
        self, count: int, work: float, threads: int, task: Callable[[int, int], None]
    ) -> None:
        """Call ``task(start, stop)`` over ``count`` elements of ``work`` variates each."""
        rows = min(self.block_rows, max(int(self.block_work / work), 1))
        whole_vectors = rows - rows % 64 or rows
        # Another thread would not have the caller's device and stream.
        for_each_block(count, whole_vectors, 1 if self.on_device else threads, task)

    def placed(self, *arrays: Array) -> AbstractContextManager[Any]:
        """A context in which new arrays and launches go where ``arrays`` are."""
        return nullcontext()

    def wait(self) -> None:
        """Return once everything launched so far has finished."""

    def table(self, load: Callable[..., Array], *arguments: object) -> Array:
        """``load(*arguments)``, a cached host array, where this backend's kernels can read it."""
        return load(*arguments)

    def launch(self, kernel: str, dtype: DType, count: int, *arguments: Any, dim: int = 0) -> None:
        """Run a kernel over ``count`` items.

        Arguments are C-contiguous arrays, ``None`` for a null pointer, or NumPy scalars of exactly
        the parameter's type. ``dim`` is for kernels that the GPU compiles once per dimension.
        """
        raise TypeError("the numpy backend has no kernels")

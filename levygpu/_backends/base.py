"""The base class of the backends, which is also the ``numpy`` backend."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import FLOAT64
from .._base.blocks import for_each_block, usable_cpus
from .._base.types import Array, DType

Result = TypeVar("Result")
_PLENTY = 128  # blocks for a thread


class BackendUnavailableError(RuntimeError):
    """A backend that was asked for cannot run here. The message says why and what to install."""


class Backend:
    """The ``numpy`` backend, and the base of the two that run the C++ kernels."""

    name = "numpy"
    compiled = False
    on_device = False
    # Work for one block, in random variates: enough to hide the call, little enough to bound
    # scratch memory and to let Ctrl-C in.
    block_work = 1 << 21
    block_rows = 1 << 14
    # How many times as large a block may be while each thread still has plenty of them.
    block_growth = 1
    # Up to `small_dim` an element has a lane to itself, so fewer than `lanes` take no less time.
    small_dim, lanes = 0, 1
    tiled_dim = 0  # up to which a few threads can hold an element between them
    scratch_size = 1 << 17  # elements that one kernel hands to the next
    xp: Any = np

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def processor(self) -> object:
        """Return whatever tells apart the processors for which this backend prepares kernels."""
        return None

    @property
    def scratch_room(self) -> int:
        """The elements that one kernel may hand to the next now."""
        return self.scratch_size

    def within_memory(self, attempt: Callable[[], Result]) -> Result:
        """Make an attempt that takes scratch memory. A GPU repeats it with less, if that fails."""
        return attempt()

    def placed(self, values: Sequence[Any]) -> Sequence[Any]:
        """Return the values as kernels can read them. Host arrays among them must not change."""
        return values

    def rows_for(self, work: float, dim: int, arithmetic: DType, growth: int = 1) -> int:
        """Return the elements in a block, at ``work`` variates each: whole vectors, if one fits."""
        fewest = self.lanes if dim <= self.small_dim else 1
        rows = min(growth * self.block_rows, max(int(growth * self.block_work / work), fewest))
        return rows - rows % 64 or rows

    def for_each_block(
        self,
        count: int,
        work: float,
        dim: int,
        threads: int | None,
        task: Callable[[int, int], None],
        scratch: int = 0,
        arithmetic: DType = FLOAT64,
    ) -> None:
        """Call ``task(start, stop)`` over ``count`` elements, each with ``scratch`` temporaries."""
        if count == 1:  # sizing its block would be a twentieth of such a call
            task(0, 1)
            return
        if threads is None and not self.compiled:  # another would mostly wait for the GIL
            threads = 1
        rows = self.rows_for(work, dim, arithmetic)
        if count > rows and (threads == 1 or count > _PLENTY * rows * (threads or usable_cpus())):
            rows = self.rows_for(work, dim, arithmetic, self.block_growth)
        if scratch:
            rows = max(min(rows, 2 * self.scratch_room // scratch), 1)
        for_each_block(count, rows, threads, task)

    def check_usable(self) -> None:
        """Refuse a call that this backend cannot serve on the current device."""

    def wait(self) -> None:
        """Return once everything launched so far has finished."""

    def table(self, load: Callable[..., Array], *arguments: object) -> Array:
        """Return the cached host array ``load(*arguments)``, placed where kernels can read it."""
        return load(*arguments)

    def launch(
        self,
        kernel: str,
        dtype: DType,
        count: int,
        *arguments: Any,
        dim: int = 0,
        terms: int = 0,
        keyed: bool = False,
        fast: bool = False,
    ) -> None:
        """Run a kernel over ``count`` items.

        Arguments are C-contiguous arrays, ``None`` for a null pointer, or NumPy scalars of exactly
        the parameter's type. A GPU compiles some kernels for each ``dim`` or ``terms``, and apart
        for elements that are ``keyed`` one by one, and for the ``fast`` stream.
        """
        raise TypeError("the numpy backend has no kernels")

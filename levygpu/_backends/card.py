"""The size and speed of one GPU, by which its launches are sized."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._base.resources import THREADS_PER_BLOCK
from .._base.types import DType

# The device attributes for multiprocessors, threads on each, kilohertz, and float32's speed over
# float64's.
_ATTRIBUTES = (16, 39, 13, 87)
_LANES = 64  # for float32, on any multiprocessor
_MOST_ITEMS = 16  # for a thread of a sampler, by which the kernel's set-up costs little
MOST_BLOCKS = 1 << 15


class Card(NamedTuple):
    multiprocessors: int
    threads: int  # that it can hold at once
    hertz: float
    float64_slowness: int

    @classmethod
    def current(cls, runtime: Any) -> Card:
        device = runtime.getDevice()
        count, each, kilohertz, slowness = (
            runtime.deviceGetAttribute(k, device) for k in _ATTRIBUTES
        )
        return cls(count, count * each, 1e3 * kilohertz, slowness)

    def multiply_adds(self, dtype: DType) -> float:
        """Return how many the card can do in a second."""
        slowness = self.float64_slowness if dtype.itemsize == 8 else 1
        return self.multiprocessors * _LANES * self.hertz / slowness

    def blocks_for(self, count: int, are_short: bool) -> int:
        """Return a launch's blocks. Once the card is full, a thread takes several short items."""
        each = min(max(count // (2 * self.threads), 1), _MOST_ITEMS) if are_short else 1
        return min(-(-count // (each * THREADS_PER_BLOCK)), MOST_BLOCKS)

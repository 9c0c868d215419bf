"""The shape that the planar compound Poisson series share (kernels/levygpu/expansion.h)."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._base.blocks import checkpoint
from .._base.random import Purpose, Stream, logistic, normal_pair
from .._base.types import Floats
from .base import Block, Method
from .poisson import LARGEST_MEAN, poisson

_COUNTS_AT_ONCE = 8192  # a small block takes several levels together, to keep NumPy's loops long


class Expansion(Method):
    """A series ``A = h/2pi (X + sum over levels of weight * Poisson many summands) + tail``."""

    planar = True
    works_in_float64 = True

    @abstractmethod
    def levels(self, terms: int) -> list[tuple[float, float, float]]:
        """Return each level's Poisson mean over ``a2``, weight, and share of ``a2 h^2 / 12``."""

    @abstractmethod
    def tail_share(self, terms: int) -> float:
        """Return the share of ``a2 h^2 / 12`` in the levels that are left out."""

    @abstractmethod
    def sum(self, stream: Stream, count: Floats) -> Floats:
        """Return the sum of ``count`` summands."""

    def kernel_arguments(self, terms: int, tail: bool) -> tuple[np.int32, np.float64]:
        return np.int32(terms), np.float64(self.tail_share(terms) if tail else 0.0)

    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        stream = block.stream
        h = block.step
        dW = block.dW.astype(np.float64)
        x, y = dW.T * (1 / np.sqrt(h))
        a2 = x * x + y * y

        total = logistic(stream.block(Purpose.EXPANSION, 0)[0])
        normal_share = np.full(block.count, self.tail_share(terms) if tail else 0.0)
        levels = self.levels(terms)
        together = max(_COUNTS_AT_ONCE // block.count, 1)
        for first in range(0, len(levels), together):
            checkpoint()
            rates, weights, shares = np.array(levels[first : first + together]).T[:, :, None]
            streams = stream.at_levels(range(first, first + rates.size))
            countable = a2 * rates <= LARGEST_MEAN
            counts = poisson(streams, np.where(countable, a2 * rates, 0).ravel())
            sums = weights * self.sum(streams, counts).reshape(countable.shape)
            # Running sums add in one order, however the levels are grouped.
            total = np.vstack([total, sums]).cumsum(axis=0)[-1]
            normal_share = np.vstack([normal_share, shares * ~countable]).cumsum(axis=0)[-1]

        normal = normal_pair(stream.block(Purpose.EXPANSION, 1))[0]
        normal_term = np.sqrt(h) * np.sqrt(normal_share / 12) * normal * block.lengths()
        block.area[:, 0] = h / (2 * np.pi) * total + normal_term

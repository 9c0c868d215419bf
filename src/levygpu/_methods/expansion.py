"""The shape that the planar compound Poisson series share (kernels/levygpu/expansion.h)."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._blocks import checkpoint
from .._poisson import LARGEST_MEAN, poisson
from .._random import Purpose, Stream, logistic, normal_pair
from .._types import Floats
from .base import Block, Method


class Expansion(Method):
    """``A = h/2pi (X + sum over levels of weight * a Poisson number of summands) + tail``."""

    planar = True

    @abstractmethod
    def levels(self, terms: int) -> list[tuple[float, float, float]]:
        """Each level's Poisson mean over ``a2``, its weight, and its share of ``a2 h^2 / 12``."""

    @abstractmethod
    def tail_share(self, terms: int) -> float:
        """The share of ``a2 h^2 / 12`` in the levels that are left out."""

    @abstractmethod
    def sum(self, stream: Stream, level: int, count: Floats) -> Floats:
        """The sum of ``count`` summands."""

    def kernel_arguments(self, terms: int, tail: bool) -> tuple[np.int32, np.float64]:
        return np.int32(terms), np.float64(tail * self.tail_share(terms))

    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        stream, h, dW = block.stream, block.step, block.dW.astype(np.float64)
        x, y = dW.T * (1 / np.sqrt(h))
        a2 = x * x + y * y

        total = logistic(stream.block(Purpose.EXPANSION, 0)[0])
        normal_share = np.full(block.count, tail * self.tail_share(terms))
        for level, (rate, weight, share) in enumerate(self.levels(terms)):
            checkpoint()
            countable = a2 * rate <= LARGEST_MEAN
            normal_share[~countable] += share
            count = poisson(stream, level, np.where(countable, a2 * rate, 0))
            total += weight * self.sum(stream, level, count)

        normal = normal_pair(stream.block(Purpose.EXPANSION, 1))[0]
        normal_term = np.sqrt(h) * np.sqrt(normal_share / 12) * normal * block.lengths()
        block.area[:, 0] = h / (2 * np.pi) * total + normal_term

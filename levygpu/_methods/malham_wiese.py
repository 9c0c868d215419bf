"""Malham and Wiese's direct inversion: their Theorem 1, with Section 2's digit splitting."""

from __future__ import annotations

import math

import numpy as np

from .._base.random import Stream
from .._base.types import DType, Floats
from .._law.distance import coth_excess, worst_distance
from . import logistic_sums
from .base import Block
from .expansion import Expansion


class MalhamWiese(Expansion):
    """The paper's levels 0 to ``N = terms``: an eighth of the error a level, at cost ``N^2``."""

    name = "malham-wiese"
    term_range = range(61)

    def levels(self, terms: int) -> list[tuple[float, float, float]]:
        return [(2.0 ** (n - 1), 2.0**-n, 2.0 ** (-n - 1)) for n in range(terms + 1)]

    def tail_share(self, terms: int) -> float:
        return 2.0 ** (-terms - 1)

    def sum(self, stream: Stream, count: Floats) -> Floats:
        return logistic_sums.logistic_sum(stream, count)

    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        share = self.tail_share(terms)
        # Section 4's E_N is what the truncation leaves out, and the tail restores its first term.
        return worst_distance(
            lambda z, a2: a2 / (2 * share) * coth_excess(np.pi * z * share, without_square=tail)
        )

    def bound(self, terms: int, tail: bool, dim: int) -> float:
        # Without the tail the mean-square error is exactly a2 times this squared.
        return 1 / math.sqrt(15 * 2.0 ** (2 * terms + 1) if tail else 3 * 2.0 ** (terms + 3))

    def work(self, terms: int, dim: int) -> float:
        return (terms + 3) ** 2

    def launch(self, block: Block, terms: int, tail: bool) -> None:
        table = block.backend.table(logistic_sums.in_powers)
        block.launch("malham_wiese", *self.kernel_arguments(terms, tail), table)

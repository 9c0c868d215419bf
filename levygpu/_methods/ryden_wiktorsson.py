"""Rydén and Wiktorsson's series of Laplace variates (kernels/levygpu/ryden_wiktorsson.h)."""

from __future__ import annotations

import math

from scipy import special

from .._base.random import Stream, laplace
from .._base.types import DType, Floats
from .._law.distance import harmonic_rest, worst_distance
from .base import Block
from .expansion import Expansion
from .logistic_sums import sum_draws


class RydenWiktorsson(Expansion):
    """The series whose term ``k`` is a Poisson(``a2``) number of Laplace variates, over ``k``."""

    name = "ryden-wiktorsson"
    term_range = range(1, 100_001)

    def levels(self, terms: int) -> list[tuple[float, float, float]]:
        return [(1.0, 1 / k, 6 / (math.pi * k) ** 2) for k in range(1, terms + 1)]

    def tail_share(self, terms: int) -> float:
        return 6 / math.pi**2 * float(special.zeta(2, terms + 1))

    def sum(self, stream: Stream, count: Floats) -> Floats:
        return sum_draws(stream, 0, count, laplace)

    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        return worst_distance(lambda z, a2: a2 * harmonic_rest(z, terms, without_square=tail)[1])

    def bound(self, terms: int, tail: bool, dim: int) -> float:
        # The argument of the paper's Section 4: the variance left out, per unit of a2; or with the
        # tail, the variance of the mixing variable over its mean.
        return 1 / (math.sqrt(3) * math.pi * terms if tail else math.pi * math.sqrt(2 * terms))

    def work(self, terms: int, dim: int) -> float:
        return 4 + 4 * terms

    def work_per_a2(self, terms: int) -> float:
        return terms

    def launch(self, block: Block, terms: int, tail: bool) -> None:
        block.launch("ryden_wiktorsson", *self.kernel_arguments(terms, tail))

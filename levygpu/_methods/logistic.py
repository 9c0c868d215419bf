"""The paper's Logistic expansion with every summand drawn (kernels/levygpu/logistic.h)."""

from __future__ import annotations

from .._base.random import Stream, logistic
from .._base.types import Floats
from .base import Block
from .logistic_sums import sum_draws
from .malham_wiese import MalhamWiese


class Logistic(MalhamWiese):
    """The law of ``"malham-wiese"``, at a cost of ``a2 * 2**terms``."""

    name = "logistic"
    term_range = range(18)  # so that no drawn increment, whose a2 is under 74, is refused

    def sum(self, stream: Stream, count: Floats) -> Floats:
        return sum_draws(stream, 0, count, logistic)

    def work_per_a2(self, terms: int) -> float:
        return 2.0**terms

    def launch(self, block: Block, terms: int, tail: bool) -> None:
        block.launch("logistic_area", *self.kernel_arguments(terms, tail))

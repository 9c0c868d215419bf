"""A checked sampling call, and running it block by block."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ._arrays import to_namespace
from ._backends import Backend
from ._blocks import Rows
from ._methods import METHODS, Block
from ._plan import Plan
from ._types import Array, DType


@dataclass(frozen=True)
class Job:
    backend: Backend
    plan: Plan
    batch: tuple[int, ...]
    dim: int
    dtype: DType
    h: Array  # a float, or an array that broadcasts to the batch
    offset: int
    threads: int

    @property
    def pairs(self) -> int:
        return self.dim * (self.dim - 1) // 2

    def empty(self, *row: int) -> Array:
        return self.backend.xp.empty((*self.batch, *row), self.dtype)

    def here(self, array: Array) -> Array:
        """``array`` on this job's side of the bus."""
        return to_namespace(self.backend.xp, array)

    def rows(self, array: Array) -> Rows:
        return Rows(self.backend.xp, array, len(self.batch), self.dtype)

    def run(
        self, key: int, dW: Array, result: Array, space_time: Array = None, *, draw: bool = False
    ) -> None:
        """Fill ``result`` and ``space_time`` given ``dW``; with ``draw``, fill ``dW`` first."""
        backend, method = self.backend, METHODS[self.plan.method]
        terms, tail = self.plan.terms or 0, self.plan.tail
        increments, results = self.rows(dW), self.rows(result)
        bridges = None if space_time is None else self.rows(space_time)
        steps = None
        if not isinstance(self.h, float):
            steps = self.rows(backend.xp.broadcast_to(self.here(self.h), self.batch))

        def task(start: int, stop: int) -> None:
            target = results.blank(start, stop)
            block = Block(
                backend,
                increments.read(start, stop),
                self.h if steps is None else steps.read(start, stop),
                target.reshape(stop - start, self.pairs),
                None if bridges is None else bridges.blank(start, stop),
                key,
                self.offset + start,
            )
            (method.sample_with_wiener if draw else method.sample)(block, terms, tail)
            results.write(start, stop, target)

        backend.for_each_block(
            math.prod(self.batch), method.work(terms, self.dim), self.threads, task
        )

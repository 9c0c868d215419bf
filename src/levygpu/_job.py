"""A checked call, and running it block by block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._arguments import Key, draw_key
from ._arrays import aligned_empty, to_namespace
from ._backends import Backend
from ._blocks import Rows
from ._covariance import Covariance
from ._matrices import Form, assemble
from ._methods import METHODS, Block
from ._plan import Plan
from ._types import Array, DType, Seed

# For a method whose cost grows with a2: the most variates that one area may take.
MOST_WORK = 2**27
_TYPICAL_A2 = 4.0
_WORTH_ALIGNING = 256  # elements


@dataclass(frozen=True)
class Job:
    backend: Backend
    batch: tuple[int, ...]
    dim: int
    dtype: DType
    h: Array  # a float, or an array that broadcasts to the batch
    offset: int
    threads: int
    cov: Covariance | None

    @property
    def pairs(self) -> int:
        return self.dim * (self.dim - 1) // 2

    def empty(self, *row: int) -> Array:
        shape = (*self.batch, *row)
        if self.backend.on_device or math.prod(shape) < _WORTH_ALIGNING:
            return self.backend.xp.empty(shape, self.dtype)
        return aligned_empty(shape, self.dtype)

    def rows(self, array: Array) -> Rows:
        xp = self.backend.xp
        return Rows(xp, to_namespace(xp, array), len(self.batch), self.dtype)

    @cached_property
    def _cov(self) -> Covariance | None:
        return self.cov and self.cov.moved_to(self.backend.xp, self.dtype)

    def _each_block(
        self, dW: Rows, work: float, task: Callable[[Block, int, int], None], key: int = 0
    ) -> None:
        """Call ``task(block, start, stop)``, with blocks that have no outputs yet."""
        xp, steps = self.backend.xp, None
        if not isinstance(self.h, float):
            steps = self.rows(xp.broadcast_to(to_namespace(xp, self.h), self.batch))

        def run(start: int, stop: int) -> None:
            h = self.h if steps is None else steps.read(start, stop)
            block = Block(
                self.backend, dW.read(start, stop), h, None, None, key, self.offset + start
            )
            with np.errstate(all="ignore"):  # non-finite rows give NaN quietly, as in the kernels
                task(block, start, stop)

        self.backend.for_each_block(math.prod(self.batch), work, self.threads, run)

    def _inspect(self, plan: Plan, dW: Rows) -> float:
        """Refuse increments that the call cannot serve, before any output. Gives the largest a2."""
        rate, cov, largest = METHODS[plan.method].work_per_a2(plan.terms or 0), self._cov, [0.0]

        def task(block: Block, start: int, stop: int) -> None:
            if cov and cov.singular:
                cov.check_possible(block.dW)
            if rate:
                standard = (cov.whiten(block.dW) if cov else block.dW).astype(np.float64)
                a2 = ((standard.T / block.h**0.5) ** 2).sum(axis=0)
                largest.append(float(self.backend.xp.where(a2 < np.inf, a2, 0).max()))

        if rate or (cov and cov.singular):
            self._each_block(dW, self.dim, task)
        if rate * max(largest) > MOST_WORK:
            raise ValueError(
                f"dW has a2 = {max(largest):.3g}, for which method {plan.method!r} would draw over "
                f"{MOST_WORK} variates for one area; method 'quantile' costs the same at any a2"
            )
        return max(largest)

    def sample(
        self,
        plan: Plan,
        rng: Seed | Key,
        dW: Array,
        result: Array,
        form: Form | None = None,
        space_time: Array = None,
        *,
        draw: bool = False,
    ) -> None:
        """Fill ``result`` (packed areas, or matrices of a ``form``) and ``space_time``.

        With ``draw``, fill ``dW`` too, which must be a new array.
        """
        method, terms, cov, xp = METHODS[plan.method], plan.terms or 0, self._cov, self.backend.xp
        increments, results = self.rows(dW), self.rows(result)
        bridges = None if space_time is None else self.rows(space_time)
        a2 = _TYPICAL_A2 if draw else self._inspect(plan, increments)
        sample = method.sample_with_wiener if draw else method.sample

        def task(block: Block, start: int, stop: int) -> None:
            target, shape = results.blank(start, stop), (stop - start, self.pairs)
            area = target.reshape(shape) if form is None else xp.empty(shape, self.dtype)
            block = replace(block, area=area, space_time=bridges and bridges.blank(start, stop))
            sample(
                replace(block, dW=cov.whiten(block.dW)) if cov and not draw else block,
                terms,
                plan.tail,
            )
            if cov:
                area[...] = cov.colour_areas(xp, area)
                for vectors in (block.dW, block.space_time) if draw else ():
                    if vectors is not None:
                        vectors[...] = cov.colour(vectors)
            if form is not None:
                assemble(block, target, form, cov)
            results.write(start, stop, target)

        work = method.work(terms, self.dim) + a2 * method.work_per_a2(terms)
        self._each_block(increments, work, task, draw_key(rng))

    def draw_wiener(self, rng: Seed | Key) -> Array:
        """The ``dW`` that `sample` would draw, alone."""
        dW, cov = self.empty(self.dim), self._cov

        def task(block: Block, start: int, stop: int) -> None:
            block.draw_wiener()
            if cov:
                block.dW[...] = cov.colour(block.dW)

        self._each_block(self.rows(dW), self.dim, task, draw_key(rng))
        return dW

    def assemble(self, dW: Array, area: Array, form: Form) -> Array:
        result = self.empty(self.dim, self.dim)
        areas, matrices, cov = self.rows(area), self.rows(result), self._cov

        def task(block: Block, start: int, stop: int) -> None:
            assemble(
                replace(block, area=areas.read(start, stop)), matrices.blank(start, stop), form, cov
            )

        self._each_block(self.rows(dW), self.dim**2, task)
        return result

"""A checked call, and running it block by block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ._arguments import Key, draw_key
from ._arrays import aligned_empty, on_device, to_namespace
from ._backends import Backend
from ._blocks import Rows, is_direct
from ._covariance import Covariance
from ._matrices import Form, assemble
from ._methods import METHODS, Block
from ._plan import Plan
from ._types import Array, DType, Seed

# For a method whose cost grows with a2: the most variates that one area may take.
MOST_WORK = 2**24
_TYPICAL_A2 = 4.0
_WORTH_ALIGNING = 256  # elements


@dataclass(slots=True)
class Job:
    backend: Backend
    batch: tuple[int, ...]
    dim: int
    dtype: DType
    h: Array  # a float, or an array that broadcasts to the batch
    offset: int
    threads: int | None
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

    def _placed_cov(self) -> Covariance | None:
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

        self.backend.for_each_block(math.prod(self.batch), work, self.dim, self.threads, run)

    def _inspect(self, plan: Plan, dW: Rows, rate: float, cov: Covariance | None) -> float:
        """Refuse increments that the call cannot serve, before any output. Gives the largest a2."""
        largest = [0.0]

        def task(block: Block, start: int, stop: int) -> None:
            if cov and cov.singular:
                cov.check_possible(block.dW)
            if rate:
                standard = (cov.whiten(block.dW) if cov else block.dW).astype(np.float64)
                a2 = ((standard.T / block.h**0.5) ** 2).sum(axis=0)
                largest.append(float(self.backend.xp.where(a2 < np.inf, a2, 0).max()))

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
        method, terms, cov = METHODS[plan.method], plan.terms or 0, self._placed_cov()
        work, rate = method.work(terms, self.dim), method.work_per_a2(terms)
        sample = method.sample_with_wiener if draw else method.sample
        if form is None and not (cov or rate) and self._is_one_launch(dW, result, work):
            # The blocks' machinery would cost a small call several times its sampling.
            dW, area = dW.reshape(-1, self.dim), result.reshape(dW.size // self.dim, self.pairs)
            H = None if space_time is None else space_time.reshape(dW.shape)
            sample(
                Block(self.backend, dW, self.h, area, H, draw_key(rng), self.offset),
                terms,
                plan.tail,
            )
            return

        xp, increments, results = self.backend.xp, self.rows(dW), self.rows(result)
        bridges = None if space_time is None else self.rows(space_time)
        if draw:
            work += rate * _TYPICAL_A2
        elif rate or (cov and cov.singular):
            work += rate * self._inspect(plan, increments, rate, cov)

        def task(block: Block, start: int, stop: int) -> None:
            target, shape = results.blank(start, stop), (stop - start, self.pairs)
            block.area = target.reshape(shape) if form is None else xp.empty(shape, self.dtype)
            block.space_time = None if bridges is None else bridges.blank(start, stop)
            sample(
                replace(block, dW=cov.whiten(block.dW)) if cov and not draw else block,
                terms,
                plan.tail,
            )
            if cov:
                block.area[...] = cov.colour_areas(xp, block.area)
                for vectors in (block.dW, block.space_time) if draw else ():
                    if vectors is not None:
                        vectors[...] = cov.colour(vectors)
            if form is not None:
                assemble(block, target, form, cov)
            results.write(start, stop, target)

        self._each_block(increments, work, task, draw_key(rng))

    def _is_one_launch(self, dW: Array, result: Array, work: float) -> bool:
        backend = self.backend
        return (
            backend.compiled
            and isinstance(self.h, float)
            and 0 < dW.size // self.dim <= backend.rows_for(work, self.dim)
            and on_device(dW) == backend.on_device
            and is_direct(dW, self.dtype)
            and is_direct(result, self.dtype)
        )

    def draw_wiener(self, rng: Seed | Key) -> Array:
        """The ``dW`` that `sample` would draw, alone."""
        dW, cov = self.empty(self.dim), self._placed_cov()

        def task(block: Block, start: int, stop: int) -> None:
            block.draw_wiener()
            if cov:
                block.dW[...] = cov.colour(block.dW)

        self._each_block(self.rows(dW), self.dim, task, draw_key(rng))
        return dW

    def assemble(self, dW: Array, area: Array, form: Form) -> Array:
        result = self.empty(self.dim, self.dim)
        areas, matrices, cov = self.rows(area), self.rows(result), self._placed_cov()

        def task(block: Block, start: int, stop: int) -> None:
            assemble(
                replace(block, area=areas.read(start, stop)), matrices.blank(start, stop), form, cov
            )

        self._each_block(self.rows(dW), self.dim**2, task)
        return result

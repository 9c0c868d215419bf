"""A checked call, and running it block by block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._backends import Backend
from .._base.arguments import WORTH_CHECKING, Key, check_memory, draw_key
from .._base.arrays import FLOAT64, aligned_empty, on_device, to_namespace
from .._base.blocks import Rows
from .._base.random import Keys
from .._base.types import Array, DType, Seed
from .._methods import Block, method_for
from .covariance import Colours, Covariance
from .matrices import Form, assemble
from .plan import Plan

# For a method whose cost grows with a2: the most variates that one area may take.
MOST_WORK = 2**24
_TYPICAL_A2 = 4.0
_WORTH_ALIGNING = 256  # elements


def _key_of(rng: Seed | Key | Keys) -> int | Keys:
    return rng if isinstance(rng, Keys) else draw_key(rng)


def _with_steps(
    task: Callable[[Array, int, int], None], steps: Rows, start: int, stop: int
) -> None:
    task(steps.read(start, stop), start, stop)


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
    colours: Colours | None = None  # `cov` on the backend, once a call has needed it
    fast: bool = False

    @property
    def pairs(self) -> int:
        return self.dim * (self.dim - 1) // 2

    def check_memory(self, width: int, argument: str) -> None:
        """Refuse results of ``width`` numbers an element that cannot be held."""
        size = math.prod(self.batch) * width * self.dtype.itemsize
        if size >= WORTH_CHECKING:
            what = f"the results for {argument}, a batch of {self.batch},"
            check_memory(self.backend.xp, size, what)

    def empty(self, *row: int) -> Array:
        shape = (*self.batch, *row)
        if self.backend.on_device or math.prod(shape) < _WORTH_ALIGNING:
            return self.backend.xp.empty(shape, self.dtype)
        return aligned_empty(shape, self.dtype)

    def own_steps(self) -> Array:
        """Return ``h`` for a result to keep, whatever the caller later does to the original."""
        return self.h if isinstance(self.h, float) else self.h.copy()

    def rows(self, array: Array) -> Rows:
        xp = self.backend.xp
        here = array if type(array) is xp.ndarray else to_namespace(xp, array)
        return Rows(xp, here, len(self.batch), self.dtype)

    def placed_cov(self) -> Colours | None:
        if self.cov and not self.colours:
            self.colours = self.cov.placed_on(self.backend, self.dtype)
        return self.colours

    def each_block(
        self,
        work: float,
        task: Callable[[Array, int, int], None],
        scratch: int = 0,
        in_numpy: bool = True,
        arithmetic: DType = FLOAT64,
    ) -> None:
        """Call ``task(h, start, stop)``, where ``h`` is one number or has one for each element."""
        run: Callable[[int, int], None] = partial(task, self.h)
        xp = self.backend.xp
        if on_device(self.h) and self.h.size == 1:  # reading it here would make the host wait
            run = partial(task, self.h.astype(self.dtype, copy=False).reshape(()))
        elif not isinstance(self.h, float):
            steps = self.rows(xp.broadcast_to(to_namespace(xp, self.h), self.batch))
            run = partial(_with_steps, task, steps)
            scratch = scratch + steps.scratch
        if in_numpy or scratch:  # non-finite rows give NaN quietly, as in the kernels
            run = np.errstate(all="ignore")(run)
        count = math.prod(self.batch)
        self.backend.for_each_block(count, work, self.dim, self.threads, run, scratch, arithmetic)

    def _inspect(self, plan: Plan, dW: Rows, rate: float, cov: Colours | None) -> float:
        """Refuse increments that the call cannot serve, before any output. Gives the largest a2."""
        largest = [0.0]

        def task(h: Array, start: int, stop: int) -> None:
            given = dW.read(start, stop)
            if cov and self.cov and self.cov.singular:
                cov.check_possible(given)
            if rate:
                standard = (cov.whitened(given) if cov else given).astype(np.float64)
                a2 = ((standard.T / h**0.5) ** 2).sum(axis=0)
                largest.append(float(self.backend.xp.where(a2 < np.inf, a2, 0).max()))

        self.each_block(self.dim, task, scratch=6 * self.dim)
        if rate * max(largest) > MOST_WORK:
            raise ValueError(
                f"dW has a2 = {max(largest):.3g}, for which method {plan.method!r} would draw over "
                f"{MOST_WORK} variates for one area; method 'quantile' costs the same at any a2"
            )
        return max(largest)

    def sample(
        self,
        plan: Plan,
        rng: Seed | Key | Keys,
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
        method = method_for(plan.method, self.dim, self.fast)
        terms = plan.terms or 0
        cov = self.placed_cov()
        work = method.work(terms, self.dim)
        rate = method.work_per_a2(terms)
        sample = method.sample_with_wiener if draw else method.sample
        xp = self.backend.xp
        increments = self.rows(dW)
        results = self.rows(result)
        bridges = None if space_time is None else self.rows(space_time)
        if draw:
            work += rate * _TYPICAL_A2
        elif rate or (self.cov and self.cov.singular):
            work += rate * self._inspect(plan, increments, rate, cov)
        key = _key_of(rng)
        plane = (
            cov.planes[draw] if cov and method.colours_itself and self.backend.compiled else None
        )
        around = cov if plane is None else None  # to be undone before sampling, and done after

        def task(h: Array, start: int, stop: int) -> None:
            target = results.blank(start, stop)
            shape = (stop - start, self.pairs)
            area = target.reshape(shape) if form is None else xp.empty(shape, self.dtype)
            H = None if bridges is None else bridges.blank(start, stop)
            first = self.offset + start
            block = Block(
                self.backend, increments.read(start, stop), h, area, H, key, first, plane, self.fast
            )
            standard = (
                replace(block, dW=around.whitened(block.dW)) if around and not draw else block
            )
            sample(standard, terms, plan.tail)
            if around:
                around.colour(block.dW if draw else None, area, H)
            if form is not None:
                assemble(block, target, form, cov)
            results.write(start, stop, target)

        scratch = increments.scratch + results.scratch + (0 if form is None else self.pairs)
        if around:
            scratch += around.area_scratch + (0 if draw else self.dim)
        arithmetic = FLOAT64 if method.works_in_float64 else self.dtype
        self.each_block(work, task, scratch, not self.backend.compiled, arithmetic)

    def draw_wiener(self, rng: Seed | Key | Keys, out: Array = None) -> Array:
        """Return the ``dW`` that `sample` would draw, alone. ``out`` must be contiguous."""
        dW = self.empty(self.dim) if out is None else out
        cov = self.placed_cov()
        key = _key_of(rng)
        rows = self.rows(dW)

        def task(h: Array, start: int, stop: int) -> None:
            drawn = rows.blank(start, stop)
            first = self.offset + start
            Block(self.backend, drawn, h, None, None, key, first, fast=self.fast).draw_wiener()
            if cov:
                cov.colour(drawn)

        self.each_block(self.dim, task, scratch=self.dim if cov and cov.area_scratch else 0)
        return dW

    def assemble(self, dW: Array, area: Array, form: Form) -> Array:
        self.check_memory(self.dim**2, "dW")
        result = self.empty(self.dim, self.dim)
        cov = self.placed_cov()
        increments, areas, matrices = map(self.rows, (dW, area, result))

        def task(h: Array, start: int, stop: int) -> None:
            given = (increments.read(start, stop), h, areas.read(start, stop))
            block = Block(self.backend, *given, space_time=None, key=0, offset=0)
            assemble(block, matrices.blank(start, stop), form, cov)

        self.each_block(self.dim**2, task, increments.scratch + areas.scratch)
        return result

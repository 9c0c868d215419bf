"""A planar area from one uniform, by a table (quantile.h) or by a polynomial (fast_planar.h)."""

from __future__ import annotations

import numpy as np

from .._backends import Backend
from .._base.arrays import FLOAT32
from .._base.blocks import Rows
from .._base.random import Purpose, Stream, half_blocks, uniform
from .._base.types import Array, DType, Floats
from . import planar_polynomial, quantile_table
from .base import Block, Method


def table_for(backend: Backend, dtype: DType) -> Array:
    return backend.table(quantile_table.packed, dtype)


def scaled_ppf(backend: Backend, u: Array, s: Array, dtype: DType) -> Array:
    """Return the quantile at ``u`` in units of ``h sqrt(1 + a2)``, for arrays of one shape.

    Arguments outside the table are moved to its edge.
    """
    xp = backend.xp
    result = xp.empty(u.shape, dtype)
    flat = result.reshape(-1)
    points = Rows(xp, u, u.ndim, dtype)
    laws = Rows(xp, s, s.ndim, dtype)

    def task(start: int, stop: int) -> None:
        u = points.read(start, stop)
        s = laws.read(start, stop)
        out = flat[start:stop]
        if backend.compiled:
            backend.launch("quantile_ppf", dtype, u.size, out, u, s, table_for(backend, dtype))
        else:
            tail = np.fmax(np.minimum(u, 1 - u), quantile_table.SMALLEST_TAIL, dtype=np.float64)
            upper = quantile_table.scaled_quantile(dtype, tail, np.fmax(np.fmin(s, 1), 0))
            out[:] = np.copysign(upper, u - 0.5)

    backend.for_each_block(result.size, 2, 2, None, task, points.scratch + laws.scratch)
    return result


class Quantile(Method):
    """The tabulated conditional quantile. It has no truncation and no loop."""

    name = "quantile"
    planar = True
    scope = "serves two or three noises"
    is_series = False
    colours_itself = True
    term_range = range(1)

    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        return quantile_table.table(dtype).distance

    def work(self, terms: int, dim: int) -> float:
        return 2

    def launch(self, block: Block, terms: int, tail: bool) -> None:
        block.launch("quantile_area", table_for(block.backend, block.dtype), block.plane)

    def uniforms(self, block: Block) -> Floats:
        return uniform(half_blocks(block.key, block.offset, block.count, Purpose.QUANTILE))

    def scaled_quantile(self, terms: int, dtype: DType, tail: Floats, s: Floats) -> Floats:
        """Return the upper quantile for a tail probability, in units of ``h sqrt(1 + a2)``."""
        return quantile_table.scaled_quantile(dtype, tail, s)

    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        u = self.uniforms(block)
        root_h = np.sqrt(block.step)
        x, y = (block.dW[:, i] / root_h for i in range(2))
        norm = np.sqrt(1 + x * x + y * y)
        s = 1 / norm
        scale = block.step * norm
        if (unusual := ~(norm < 1e150)).any():
            s[unusual] = 0
            scale[unusual] = (root_h * block.lengths())[unusual]
        upper = self.scaled_quantile(terms, block.dtype, np.minimum(u, 1 - u), s)
        block.area[:, 0] = scale * np.copysign(upper, u - 0.5)

    def sample_with_wiener(self, block: Block, terms: int, tail: bool) -> None:
        if block.backend.compiled:
            block.launch("quantile_increments", table_for(block.backend, block.dtype), block.plane)
        else:
            super().sample_with_wiener(block, terms, tail)


def planar_uniforms(stream: Stream, word: int = 2) -> Floats:
    """Draw the fast stream's uniforms with this number. In the plane it follows the increments."""
    return uniform(stream.draws(Purpose.WIENER, word // 2)[word % 2])


class FastQuantile(Quantile):
    """The method "quantile" on the fast stream. ``terms`` chooses one of three polynomials."""

    term_range = range(1, planar_polynomial.MOST_TERMS + 1)

    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        return planar_polynomial.distance(terms)

    def fast_allowance(self, terms: int) -> float:
        return planar_polynomial.polynomial(terms).hardware

    def uniforms(self, block: Block) -> Floats:
        return planar_uniforms(block.stream)

    def scaled_quantile(self, terms: int, dtype: DType, tail: Floats, s: Floats) -> Floats:
        return planar_polynomial.scaled_quantile(terms, tail, s)

    def launch(self, block: Block, terms: int, tail: bool, drawn: Array = None) -> None:
        table = table_for(block.backend, FLOAT32)
        block.launch("fast_planar", drawn, table, block.plane, np.int32(terms))

    def sample_with_wiener(self, block: Block, terms: int, tail: bool) -> None:
        if block.backend.compiled:
            self.launch(block, terms, tail, drawn=block.dW)
        else:
            super().sample_with_wiener(block, terms, tail)

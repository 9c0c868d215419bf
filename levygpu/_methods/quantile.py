"""One uniform and one table cell for each planar area (kernels/levygpu/quantile.h)."""

from __future__ import annotations

import numpy as np

from .._backends import Backend
from .._base.blocks import Rows
from .._base.random import Purpose, half_blocks, uniform
from .._base.types import Array, DType
from . import quantile_table
from .base import Block, Method


def table_for(backend: Backend, dtype: DType) -> Array:
    return backend.table(quantile_table.packed, dtype, backend.on_device)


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

    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        u = uniform(half_blocks(block.key, block.offset, block.count, Purpose.QUANTILE))
        root_h = np.sqrt(block.step)
        x, y = (block.dW[:, i] / root_h for i in range(2))
        norm = np.sqrt(1 + x * x + y * y)
        s = 1 / norm
        scale = block.step * norm
        if (unusual := ~(norm < 1e150)).any():
            s[unusual] = 0
            scale[unusual] = (root_h * block.lengths())[unusual]
        upper = quantile_table.scaled_quantile(block.dtype, np.minimum(u, 1 - u), s)
        block.area[:, 0] = scale * np.copysign(upper, u - 0.5)

    def sample_with_wiener(self, block: Block, terms: int, tail: bool) -> None:
        if block.backend.compiled:
            block.launch("quantile_increments", table_for(block.backend, block.dtype), block.plane)
        else:
            super().sample_with_wiener(block, terms, tail)

"""One uniform and one table cell for each planar area (kernels/levygpu/quantile.h)."""

from __future__ import annotations

import numpy as np

from .. import _quantile_table
from .._backends import Backend
from .._random import Purpose, half_blocks, uniform
from .._types import Array, DType
from .base import Block, Method


def table_for(backend: Backend, dtype: DType) -> Array:
    return backend.table(_quantile_table.packed, dtype, backend.on_device)


def scaled_ppf(backend: Backend, u: Array, s: Array) -> Array:
    """The quantile at ``u`` in units of ``h sqrt(1 + a2)``; the table's end holds past it."""
    if backend.compiled:
        result = backend.xp.empty(u.shape, u.dtype)
        backend.launch("quantile_ppf", u.dtype, u.size, result, u, s, table_for(backend, u.dtype))
        return result
    tail = np.fmax(np.minimum(u, 1 - u), _quantile_table.SMALLEST_TAIL, dtype=np.float64)
    upper = _quantile_table.scaled_quantile(u.dtype, tail, np.fmax(np.fmin(s, 1), 0))
    return np.copysign(upper, u - 0.5).astype(u.dtype)


class Quantile(Method):
    """The tabulated conditional quantile. It has no truncation and no loop."""

    name = "quantile"
    planar = True
    term_range = range(1)

    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        return _quantile_table.table(dtype).distance

    def work(self, terms: int, dim: int) -> float:
        return 2

    def launch(self, block: Block, terms: int, tail: bool) -> None:
        block.launch("quantile_area", table_for(block.backend, block.dtype))

    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        u = uniform(half_blocks(block.key, block.offset, block.count, Purpose.QUANTILE))
        root_h = np.sqrt(block.step)
        x, y = (block.dW[:, i] / root_h for i in range(2))
        norm = np.sqrt(1 + x * x + y * y)
        s, scale = 1 / norm, block.step * norm
        if (unusual := ~(norm < 1e150)).any():
            s[unusual], scale[unusual] = 0, (root_h * block.lengths())[unusual]
        upper = _quantile_table.scaled_quantile(block.dtype, np.minimum(u, 1 - u), s)
        block.area[:, 0] = scale * np.copysign(upper, u - 0.5)

    def sample_with_wiener(self, block: Block, terms: int, tail: bool) -> None:
        if block.backend.compiled:
            block.launch("quantile_increments", table_for(block.backend, block.dtype))
        else:
            super().sample_with_wiener(block, terms, tail)

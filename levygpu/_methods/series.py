"""Weighted sums of wedges of normal vectors, in any dimension (kernels/levygpu/series.h, wide.h).

With ``(p ^ q)[i, j] = p[i] q[j] - q[i] p[j]``::

    bridge = sum of weight[r] alpha[r] ^ beta[r] + sqrt(2) remainder Gamma
    lever  = sum of weight[r] alpha[r]           + remainder gamma
    H = -sqrt(h / 2) / pi lever,    A = h / (2 pi) bridge + H ^ dW
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from .._base.arrays import namespace
from .._base.blocks import checkpoint
from .._base.random import Purpose, Stream
from .._base.types import Array, DType, Floats
from .base import Block

_PADDING = 64  # see wide_terms


class Tail(IntEnum):
    NONE = 0
    WIKTORSSON = 1
    MRONGOWIUS_ROESSLER = 2


@dataclass(frozen=True)
class Series:
    terms: int
    # Cached. Given `weights_key` and a dtype, it returns at least `terms` weights.
    load_weights: Callable[[int, DType], Array]
    weights_key: int
    remainder: float  # the root of the sum of the squared weights that are left out
    tail: Tail

    def weights(self, block: Block) -> Array:
        return block.backend.table(self.load_weights, self.weights_key, block.dtype)

    def batches(self, dim: int) -> Iterator[slice]:
        """Yield the terms, smallest first, in batches that are the same in every call."""
        size = batch_size(dim)
        for first in reversed(range(0, self.terms, size)):
            checkpoint()
            yield slice(first, min(first + size, self.terms))


def batch_size(dim: int) -> int:
    return max(32, 2048 // dim)


def work(terms: int, dim: int) -> float:
    return 2 * terms * dim + dim * dim * (1 + terms / 16)


@lru_cache(maxsize=4)
def upper_triangle(dim: int) -> Array:
    return ~np.tri(dim, dtype=bool)


def antisymmetric(packed: Floats, dim: int) -> Floats:
    xp = namespace(packed)
    matrix = xp.zeros((len(packed), dim, dim), packed.dtype)
    matrix[:, upper_triangle(dim) if xp is np else ~xp.tri(dim, dtype=bool)] = packed
    return matrix - matrix.transpose(0, 2, 1)


def finish(
    block: Block,
    product: Floats,
    lever: Floats,
    bridge: Floats | float = 0.0,
    rest: Floats | float = 0.0,
) -> None:
    """Fill the block from a bridge of ``product - product.T + bridge`` and a lever."""
    h = block.step.reshape(-1, 1)
    dW = block.dW.astype(np.float64)
    lever_scale = -np.sqrt(h / 2) / np.pi
    bridge_scale = h / (2 * np.pi)
    product = bridge_scale[:, :, None] * product + (lever_scale * lever)[:, :, None] * dW[:, None]
    wedges = (product - product.transpose(0, 2, 1))[:, upper_triangle(block.dim)]
    block.area[:] = wedges + bridge_scale * bridge
    block.area[~np.isfinite(dW).all(axis=1)] = np.nan
    if block.space_time is not None:
        block.space_time[:] = lever_scale * (lever + rest)


def _normals(stream: Stream, purpose: Purpose, size: int, first_slot: int = 0) -> Floats:
    """Draw ``size`` normals an element. Pair ``b`` gives ``b`` and ``b + ceil(size / 2)``."""
    slots = first_slot + np.arange((size + 1) // 2)
    return np.concatenate(tuple(stream[:, None].normals(purpose, slots)), axis=1)[:, :size]


def evaluate(block: Block, series: Series) -> None:
    stream = block.stream
    count = block.count
    dim = block.dim
    weights = series.load_weights(series.weights_key, np.dtype(np.float64))
    lever = np.zeros((count, dim))
    product = np.zeros((count, dim, dim))
    bridge = np.zeros(block.area.shape)
    rest = np.zeros((count, dim))
    if series.tail:
        bridge = (
            np.sqrt(2) * series.remainder * _normals(stream, Purpose.SERIES_TAIL, bridge.shape[1])
        )
    if series.tail == Tail.WIKTORSSON:
        root_h = np.sqrt(block.step)
        denominator = np.sqrt(2) * (root_h + np.hypot(root_h, block.lengths()))
        direction = block.dW / np.maximum(denominator, 1e-300)[:, None]
        lever -= (antisymmetric(bridge, dim) * direction[:, None]).sum(axis=2)
    elif series.tail or block.space_time is not None:
        (lever if series.tail else rest)[:] = series.remainder * _normals(
            stream, Purpose.SPACE_TIME, dim
        )
    for batch in series.batches(dim):
        size = batch.stop - batch.start
        factors = _normals(stream, Purpose.SERIES, 2 * size * dim, batch.start * dim)
        alpha, beta = factors.reshape(count, 2, size, dim).transpose(1, 0, 2, 3)
        alpha *= weights[batch, None]
        lever += alpha.sum(axis=1)
        product += alpha.transpose(0, 2, 1) @ beta
    finish(block, product, lever, bridge, rest)


def launch(block: Block, series: Series) -> None:
    dim = block.dim
    real = block.dtype.type
    if dim <= max(block.backend.small_dim, block.backend.tiled_dim):
        sizes = (np.int32(dim), np.int32(series.terms))
        tail = (np.int32(series.tail), real(series.remainder), block.fast_argument)
        arguments = (block.space_time, *sizes, series.weights(block), *tail)
        if dim <= block.backend.small_dim:
            block.launch("series_small", *arguments, dim=dim)
        else:
            block.launch("series_tiled", *arguments, items=dim, dim=dim)
        return
    each = 2 * min(series.terms, batch_size(dim)) * dim
    rows = min(max(block.backend.scratch_room // each, 1), block.count)
    factors = block.backend.xp.zeros(rows * each + _PADDING, block.dtype)
    for start in range(0, block.count, rows):
        _launch_wide(block.part(start, start + rows), series, factors)


def _launch_wide(block: Block, series: Series, factors: Array) -> None:
    dim = block.dim
    real = block.dtype.type
    weights = series.weights(block)

    def draw(rows: Array, size: int, purpose: Purpose, scale: float, first_slot: int = 0) -> None:
        address = (*block.stream_arguments(), np.int32(purpose), np.int64(first_slot))
        block.launch_columns(
            "wide_normals",
            (size + 1) // 2,
            rows,
            np.int32(size),
            *address,
            real(scale),
            block.fast_argument,
        )

    lever = block.backend.xp.zeros(block.dW.shape, block.dtype)
    inputs = (block.dW, *block.step_arguments(), np.int32(dim))
    if series.tail:
        draw(block.area, block.area.shape[1], Purpose.SERIES_TAIL, np.sqrt(2) * series.remainder)
    else:
        block.area.fill(0)
    if series.tail == Tail.WIKTORSSON:
        block.launch_columns("wide_wiktorsson", dim, lever, block.area, *inputs)
    elif series.tail:
        draw(lever, dim, Purpose.SPACE_TIME, series.remainder)
    if block.space_time is not None:
        if series.tail:
            block.space_time.fill(0)
        else:
            draw(block.space_time, dim, Purpose.SPACE_TIME, series.remainder)
    for batch in series.batches(dim):
        size = batch.stop - batch.start
        draw(factors, 2 * size * dim, Purpose.SERIES, 1, batch.start * dim)
        terms = (np.int32(dim), weights[batch], np.int32(size))
        block.launch_columns("wide_terms", dim, block.area, lever, factors, *terms)
    block.launch_columns("wide_finish", dim, block.area, block.space_time, lever, *inputs)

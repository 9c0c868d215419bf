"""Three normals and one table cell for the three areas of three noises (kernels/levygpu/spatial.h).

See docs/three-noises.md.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from .._backends import Backend
from .._base.arrays import FLOAT32
from .._base.random import Purpose, Stream
from .._base.types import Array, DType, Floats
from . import hardware, radius_table
from .base import Block, Method


def areas_from_normals(terms: int, normals: Floats, dW: Floats, h: Array) -> Floats:
    """Return the packed areas, given three standard normals. All arrays have elements last."""
    root_h = np.sqrt(h)
    size = np.hypot(np.hypot(dW[0], dW[1]), dW[2])
    size[~np.isfinite(dW).all(axis=0)] = np.nan
    # Given dW = 0 the law is the same in every direction, so any one serves.
    direction = np.where(size == 0, [[0.0], [0.0], [1.0]], dW / np.where(size == 0, 1, size))
    along = (normals * direction).sum(axis=0)
    across = normals - along * direction
    logit = log_ndtr(along) - log_ndtr(-along)
    E = (across**2).sum(axis=0) / 2
    ratio = radius_table.radius_ratio(terms, along**2, E, (size / root_h) ** 2)
    a = h / (2 * np.pi) * logit * direction + root_h * np.hypot(root_h, size) * ratio * across
    return np.stack([a[2], -a[1], a[0]])


def table_for(backend: Backend, terms: int, dtype: DType, fast: bool) -> Array:
    """Return the radius table as the kernels take it: of floats for the fast stream."""
    real = FLOAT32 if fast else dtype
    return backend.table(radius_table.packed, terms, real, backend.on_device).view(dtype)


def three_normals(stream: Stream, first: int = 3) -> Floats:
    """Draw the areas' normals. The fast stream numbers them from ``first``, after dW."""
    purpose, first = (Purpose.WIENER, first) if stream.fast else (Purpose.SPATIAL, 0)
    pairs = [stream.normals(purpose, first // 2 + k) for k in range(2)]
    return np.concatenate(pairs)[first % 2 :][:3]


def unit_step_areas(backend: Backend, terms: int, normals: Array, dW: Array) -> Array:
    """Return the packed areas at ``h = 1`` on a backend, given rows of normals and increments."""
    if not backend.compiled:
        return areas_from_normals(terms, normals.T, dW.T, 1.0).T
    normals, dW = map(backend.xp.ascontiguousarray, (normals, dW))
    area = backend.xp.empty_like(dW)
    arguments = (area, dW, normals, table_for(backend, terms, dW.dtype, False), np.int32(terms))
    backend.launch("quantile_spatial_map", dW.dtype, len(dW), *arguments, terms=terms)
    return area


class SpatialQuantile(Method):
    """The method "quantile" for three noises. ``terms`` chooses its small or its large table."""

    name = "quantile"
    planar = False
    is_series = False
    term_range = range(1, 3)

    def distance(self, terms: int, tail: bool, dtype: DType) -> float:
        return radius_table.table(terms).distance

    def fast_allowance(self, terms: int) -> float:
        return hardware.SPATIAL_ERROR

    def work(self, terms: int, dim: int) -> float:
        return 4 + 2 * terms

    def launch(self, block: Block, terms: int, tail: bool, drawn: Array = None) -> None:
        table = table_for(block.backend, terms, block.dtype, block.fast)
        block.launch(
            "quantile_spatial", drawn, table, np.int32(terms), block.fast_argument, terms=terms
        )

    def evaluate(self, block: Block, terms: int, tail: bool) -> None:
        dW = block.dW.T.astype(np.float64, order="C")
        block.area[...] = areas_from_normals(terms, three_normals(block.stream), dW, block.step).T

    def sample_with_wiener(self, block: Block, terms: int, tail: bool) -> None:
        if block.backend.compiled:
            self.launch(block, terms, tail, drawn=block.dW)
        else:
            super().sample_with_wiener(block, terms, tail)

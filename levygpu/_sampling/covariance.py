"""Correlated noise: ``W = L B`` for a standard ``B``, so ``A = L A_B L^T`` and ``H = L H_B``."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .._backends import Backend
from .._base.arrays import as_real, namespace, real_dtype, to_host
from .._base.caching import cached_property
from .._base.resources import SMALL_DIM
from .._base.types import Array, DType


def area_root(root: Array, i: Array, j: Array) -> Array:
    """Return what turns standard areas of the pairs ``(i, j)`` into correlated ones."""
    if root.ndim == 1:
        return root[i] * root[j]
    first, second = root[i], root[j]
    return first[:, i] * second[:, j] - first[:, j] * second[:, i]


def coloured_areas(root: Array, area: Array, i: Array, j: Array) -> Array:
    """Return the correlated areas of all the pairs ``(i, j)``, in ``d**3`` operations a row."""
    if root.ndim == 1:
        return area * area_root(root, i, j)
    upper = namespace(area).zeros((len(area), *root.shape), area.dtype)
    upper[:, i, j] = area
    product = root @ upper @ root.T
    return product[:, i, j] - product[:, j, i]


@dataclass(frozen=True)
class Covariance:
    """A checked covariance and its roots, each a matrix or the diagonal of one."""

    matrix: Array
    root: Array
    inverse_root: Array  # on the range of the matrix
    scales: Array  # the deviation of each coordinate, or 1 where it is zero
    singular: bool

    def placed_on(self, backend: Backend, dtype: DType) -> Colours:
        """Copy the covariance to a backend, in one upload."""
        dim = len(self.root)
        small = [area_root(self.root, *np.triu_indices(dim, 1))] if dim <= SMALL_DIM else []
        planes = [
            np.append(matrix if matrix.ndim == 2 else np.diag(matrix), small[0])
            for matrix in (self.inverse_root, self.root)
            if len(matrix) == 2
        ]
        parts = [self.matrix, self.inverse_root, self.scales, self.root, *small, *planes]
        flat = backend.xp.asarray(np.concatenate([part.ravel() for part in parts], dtype=dtype))
        starts = [0, *accumulate(part.size for part in parts)]
        matrix, inverse_root, scales, root = (
            flat[start : start + part.size].reshape(part.shape)
            for start, part in zip(starts, parts[:4], strict=False)
        )
        planes = [flat[start:] for start in starts[5:-1]]
        return Colours(backend, matrix, root, inverse_root, scales, flat[starts[3] :], planes)


@dataclass(frozen=True)
class Colours:
    """A covariance where a backend can use it. Vectors and packed areas are rows of a block."""

    backend: Backend
    matrix: Array
    root: Array
    inverse_root: Array
    scales: Array
    packed: Array  # as kernels/levygpu/covariance.h reads it
    planes: list[Array]  # as kernels/levygpu/quantile.h reads them: for dW given, and for dW drawn

    @property
    def diagonal(self) -> bool:
        return self.root.ndim == 1

    @property
    def variances(self) -> Array:
        return self.matrix if self.diagonal else self.matrix.diagonal()

    @property
    def _by_kernel(self) -> bool:
        return self.backend.compiled and len(self.root) <= SMALL_DIM

    @property
    def area_scratch(self) -> int:
        """The number of temporaries that `colour` takes for one element's areas."""
        return 0 if self._by_kernel else 5 * len(self.root) ** 2

    @cached_property
    def _pairs(self) -> Array:
        return self.backend.xp.asarray(np.array(np.triu_indices(len(self.root), 1)))

    def _launch(
        self, out: Array, dW: Array, area: Array, space_time: Array, matrices: Array
    ) -> None:
        dim = len(self.root)
        count = len(area if dW is None else dW)
        arguments = (out, dW, area, space_time, np.int32(dim), matrices, np.int32(self.diagonal))
        self.backend.launch("colour", self.root.dtype, count, *arguments, dim=dim)

    def whitened(self, dW: Array) -> Array:
        if not self._by_kernel:
            return apply_matrix(self.inverse_root, dW)
        standard = self.backend.xp.empty(dW.shape, dW.dtype)
        self._launch(standard, dW, None, None, self.inverse_root)
        return standard

    def colour(self, dW: Array, area: Array = None, space_time: Array = None) -> None:
        """Turn each standard array that is given into a correlated one, in place."""
        if self._by_kernel:
            self._launch(dW, dW, area, space_time, self.packed)
            return
        for vectors in (dW, space_time):
            if vectors is not None:
                vectors[...] = apply_matrix(self.root, vectors)
        if area is not None:
            area[...] = coloured_areas(self.root, area, *self._pairs)

    def check_possible(self, dW: Array) -> None:
        """Refuse ``dW`` outside the subspace to which a singular covariance confines it."""
        slack = 1e-6 if dW.dtype.itemsize == 8 else 1e-3
        inside = self.whitened(dW)
        self.colour(inside)
        outside = abs((dW - inside) / self.scales).max(axis=1)
        if (outside > slack * abs(dW / self.scales).max(axis=1)).any():
            raise ValueError("dW moves in a direction in which cov has no variance")


def apply_matrix(matrix: Array, vectors: Array) -> Array:
    # A product for each vector, so that its rounding does not depend on the size of the block.
    return vectors * matrix if matrix.ndim == 1 else (matrix @ vectors[:, :, None])[:, :, 0]


def check_covariance(cov: object, dim: int) -> Covariance | None:
    if cov is None:
        return None
    given = to_host(as_real("cov", cov))
    slack = 8 * dim * np.finfo(real_dtype(given)).eps
    if given.shape not in ((dim,), (dim, dim)):
        raise ValueError(
            f"cov must have shape {(dim,)} or {(dim, dim)} for dim={dim}, not {given.shape}"
        )
    matrix = np.array(given, np.float64)
    variances = matrix if matrix.ndim == 1 else matrix.diagonal()
    if not np.isfinite(matrix).all() or (variances < 0).any():
        raise ValueError("cov must be finite, with no negative variance")
    deviations = np.sqrt(variances)
    scales = np.where(variances > 0, deviations, 1)
    if matrix.ndim == 1 or np.count_nonzero(matrix) == np.count_nonzero(variances):
        return Covariance(
            variances, deviations, (variances > 0) / scales, scales, not variances.all()
        )

    # The correlations' symmetric root is unique, so a seed means the same with any LAPACK, and a
    # small variance is not mistaken for rounding.
    correlation = matrix / np.outer(scales, scales)
    if np.abs(correlation - correlation.T).max() > slack:
        raise ValueError("cov must be symmetric")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -slack * values[-1] or matrix[variances == 0].any():
        raise ValueError(
            f"cov must be positive semidefinite; its correlations have eigenvalue {values[0]:.3g}"
        )
    kept = values > slack * values[-1]
    roots = np.sqrt(values[kept])
    vectors = vectors[:, kept]
    root = deviations[:, None] * ((vectors * roots) @ vectors.T)
    # Kept in its own precision, which a later check of it needs in order to judge rounding.
    return Covariance(
        given.astype(real_dtype(given)),
        root,
        (vectors / roots) @ vectors.T / scales,
        scales,
        not kept.all(),
    )

"""Correlated noise: ``W = L B`` for a standard ``B``, so ``A = L A_B L^T`` and ``H = L H_B``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import as_real, namespace, real_dtype, to_host
from .._base.types import Array, DType


@dataclass(frozen=True)
class Covariance:
    """Each array is a matrix or, for independent coordinates, its diagonal."""

    matrix: Array
    root: Array
    inverse_root: Array  # on the range of the matrix
    scales: Array  # the deviation of each coordinate, or 1 where it is zero
    singular: bool

    def moved_to(self, xp: Any, dtype: DType) -> Covariance:
        if namespace(self.root) is xp and self.root.dtype == self.matrix.dtype == dtype:
            return self
        arrays = (self.matrix, self.root, self.inverse_root, self.scales)
        matrix, root, inverse_root, scales = (xp.asarray(array.astype(dtype)) for array in arrays)
        return Covariance(matrix, root, inverse_root, scales, self.singular)

    def colour(self, vectors: Array) -> Array:
        return _apply(self.root, vectors)

    def whiten(self, dW: Array) -> Array:
        return _apply(self.inverse_root, dW)

    def area_root(self) -> Array:
        """What `colour_areas` multiplies by: a diagonal, or ``d**4 / 4`` entries."""
        i, j = np.triu_indices(len(self.root), 1)
        if self.root.ndim == 1:
            return self.root[i] * self.root[j]
        first, second = self.root[i], self.root[j]
        return first[:, i] * second[:, j] - first[:, j] * second[:, i]

    def colour_areas(self, xp: Any, area: Array) -> Array:
        dim = len(self.root)
        rows, columns = xp.triu_indices(dim, 1)
        if self.root.ndim == 1:
            return area * (self.root[rows] * self.root[columns])
        upper = xp.zeros((len(area), dim, dim), area.dtype)
        upper[:, rows, columns] = area
        product = self.root @ upper @ self.root.T
        return product[:, rows, columns] - product[:, columns, rows]

    def check_possible(self, dW: Array) -> None:
        """A singular covariance confines ``dW`` to a subspace; the law given any other is void."""
        slack = 1e-6 if dW.dtype.itemsize == 8 else 1e-3
        outside = abs((dW - self.colour(self.whiten(dW))) / self.scales).max(axis=1)
        if (outside > slack * abs(dW / self.scales).max(axis=1)).any():
            raise ValueError("dW moves in a direction in which cov has no variance")


def _apply(matrix: Array, vectors: Array) -> Array:
    # A product for each vector, so that its rounding does not depend on the size of the block.
    return vectors * matrix if matrix.ndim == 1 else (matrix @ vectors[:, :, None])[:, :, 0]


def check_covariance(cov: object, dim: int) -> Covariance | None:
    if cov is None:
        return None
    given = to_host(as_real("cov", cov))
    slack = 8 * dim * np.finfo(real_dtype(given)).eps
    matrix = np.array(given, np.float64)
    if matrix.shape not in ((dim,), (dim, dim)):
        raise ValueError(
            f"cov must have shape {(dim,)} or {(dim, dim)} for dim={dim}, not {matrix.shape}"
        )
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
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    root = deviations[:, None] * ((vectors * roots) @ vectors.T)
    # Kept in its own precision, which a later check of it needs in order to judge rounding.
    return Covariance(
        given.astype(real_dtype(given)),
        root,
        (vectors / roots) @ vectors.T / scales,
        scales,
        not kept.all(),
    )

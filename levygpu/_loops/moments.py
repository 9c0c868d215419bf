"""The first four moments of many samples, in float64 and without cancellation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import namespace, on_device, to_host
from .._base.types import Array, Floats


def _row_products(a: Array, b: Array) -> Array:
    """NumPy's einsum takes no temporary. CuPy's would need cuBLAS."""
    return (a * b).sum(axis=1) if on_device(a) else np.einsum("ij,ij->i", a, b)


@dataclass(frozen=True)
class Moments:
    """Of one variable or an array of them."""

    count: int
    sums: Floats  # along the first axis: the mean, and the sums of 2nd to 4th powers about it
    lost: int = 0  # samples that are not finite

    @classmethod
    def of(cls, samples: Array, watched: int) -> Moments:
        """Of each row, which it may overwrite. Only the first ``watched`` rows can lose samples."""
        xp, x = namespace(samples), samples.astype(np.float64, copy=False)
        sums, lost = xp.empty((4, len(x))), 0
        with np.errstate(all="ignore"):
            sums[0] = x.sum(axis=1) / x.shape[1]
            if not xp.isfinite(sums[0, :watched]).all():
                lost = int((~xp.isfinite(x[:watched]).all(axis=0)).sum())
            x -= sums[0, :, None]
            squares = x * x
            sums[1] = squares.sum(axis=1)
            sums[2], sums[3] = _row_products(x, squares), _row_products(squares, squares)
        return cls(x.shape[1], to_host(sums), lost)

    @classmethod
    def pooled(cls, parts: Sequence[Moments]) -> Moments:
        counts = np.array([part.count for part in parts], float)[:, None]
        means, second, third, fourth = np.stack([part.sums for part in parts], axis=1)
        with np.errstate(all="ignore"):
            mean = means[0] + (counts * (means - means[0])).sum(axis=0) / counts.sum()
            shift = means - mean
            powers = (
                second + counts * shift**2,
                third + 3 * shift * second + counts * shift**3,
                fourth + 4 * shift * third + 6 * shift**2 * second + counts * shift**4,
            )
            sums = np.array([mean, *(power.sum(axis=0) for power in powers)])
        return cls(sum(part.count for part in parts), sums, sum(part.lost for part in parts))

    def __getitem__(self, variables: Any) -> Moments:
        return Moments(self.count, self.sums[:, variables], self.lost)

    @property
    def mean(self) -> Floats:
        return self.sums[0]

    @property
    def variance(self) -> Floats:
        return self.sums[1] / (self.count - 1)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.count)

    @property
    def kurtosis(self) -> Floats:
        """It is 3 for a normal law, and about ``1 / p`` for an event of chance ``p``."""
        with np.errstate(all="ignore"):
            return (
                np.where(self.sums[1] > 0, self.sums[3] / self.sums[1] / self.sums[1], 0)
                * self.count
            )

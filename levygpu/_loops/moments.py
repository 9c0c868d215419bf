"""The first four moments of many samples, in float64 and without cancellation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import namespace, on_device, to_host
from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats


def _row_products(a: Array, b: Array) -> Array:
    """NumPy's einsum takes no temporary. CuPy's would need cuBLAS."""
    return (a * b).sum(axis=1) if on_device(a) else np.einsum("ij,ij->i", a, b)


def _column_sums(a: Array) -> Array:
    return a.sum(axis=1) if on_device(a) else np.einsum("ijk->ik", a)


@dataclass(frozen=True)
class Moments:
    """Of one variable or an array of them."""

    count: int
    sums: Floats  # along the first axis: the mean, and the sums of 2nd to 4th powers about it
    lost: int = 0  # samples that are not finite
    # Of Sobol points, which take turns among the scramblings: each one's sum, about the mean.
    scramblings: Floats | None = None

    @classmethod
    def of(cls, samples: Array, watched: int, sobol: bool = False) -> Moments:
        """Of each row, which it may overwrite. Only the first ``watched`` rows can lose samples."""
        xp, x = namespace(samples), samples.astype(np.float64, copy=False)
        sums, lost = xp.empty((4 + SCRAMBLINGS * sobol, len(x))), 0
        with np.errstate(all="ignore"):
            sums[0] = x.sum(axis=1) / x.shape[1]
            if not xp.isfinite(sums[0, :watched]).all():
                lost = int((~xp.isfinite(x[:watched]).all(axis=0)).sum())
            x -= sums[0, :, None]
            squares = x * x
            sums[1] = squares.sum(axis=1)
            sums[2], sums[3] = _row_products(x, squares), _row_products(squares, squares)
            if sobol:
                whole = x.shape[1] - x.shape[1] % SCRAMBLINGS
                sums[4:] = _column_sums(x[:, :whole].reshape(len(x), -1, SCRAMBLINGS)).T
                sums[4 : 4 + x.shape[1] - whole] += x[:, whole:].T
        sums = to_host(sums)
        return cls(x.shape[1], sums[:4], lost, sums[4:] if sobol else None)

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
            scramblings = None
            if parts[0].scramblings is not None:
                shares = (counts + np.arange(SCRAMBLINGS)[::-1]) // SCRAMBLINGS
                scramblings = np.array([part.scramblings for part in parts]).sum(
                    axis=0
                ) + np.einsum("ps,pv->sv", shares, shift)
        return cls(int(counts.sum()), sums, sum(part.lost for part in parts), scramblings)

    def __getitem__(self, variables: Any) -> Moments:
        scramblings = None if self.scramblings is None else self.scramblings[:, variables]
        return Moments(self.count, self.sums[:, variables], self.lost, scramblings)

    @property
    def mean(self) -> Floats:
        return self.sums[0]

    @property
    def variance(self) -> Floats:
        return self.sums[1] / (self.count - 1)

    @cached_property
    def gain(self) -> Floats:
        """How many independent samples each of these is worth.

        The scramblings may all agree by luck, so one more outlier is always allowed for.
        """
        if self.scramblings is None:
            return np.ones_like(self.mean)
        used = min(self.count, SCRAMBLINGS)
        with np.errstate(all="ignore"):
            spread = (self.scramblings**2).sum(axis=0) * used / (used - 1) / self.variance
            gain = self.count / np.maximum(spread, np.fmin(self.kurtosis, self.count))
        return np.where((gain > 0) & (gain < np.inf), gain, 1)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.gain / self.count)

    @property
    def kurtosis(self) -> Floats:
        """It is 3 for a normal law, and about ``1 / p`` for an event of chance ``p``."""
        with np.errstate(all="ignore"):
            return (
                np.where(self.sums[1] > 0, self.sums[3] / self.sums[1] / self.sums[1], 0)
                * self.count
            )

"""The first four moments of many samples, in float64 and without cancellation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats

# The kernels give a variable's sums about a shift: that shift, the sum for each scrambling, and
# the sums of second to fourth powers.
SUMS = SCRAMBLINGS + 4


def _shares(counts: Array) -> Array:
    """Of each scrambling, along a new last axis. Samples take turns among them."""
    return (counts[..., None] + np.arange(SCRAMBLINGS)[::-1]) // SCRAMBLINGS


def _moved(counts: Array, shift: Floats, first: Floats | float, *powers: Floats) -> list[Floats]:
    """From sums of the first four powers of x, those of the second to fourth of ``x + shift``."""
    second, third, fourth = powers
    return [
        second + shift * (2 * first + counts * shift),
        third + shift * (3 * second + shift * (3 * first + counts * shift)),
        fourth + shift * (4 * third + shift * (6 * second + shift * (4 * first + counts * shift))),
    ]


def _sums_of(samples: Array) -> Floats:
    """Of each row, as the kernels give them."""
    x = np.zeros((len(samples), -(-samples.shape[1] // SCRAMBLINGS), SCRAMBLINGS))
    flat, shift = x.reshape(len(x), -1), samples[:, :1].astype(np.float64)
    with np.errstate(all="ignore"):
        flat[:, : samples.shape[1]] = samples - shift
        squares = flat * flat
        powers = [
            np.einsum("ij,ij->i", *p) for p in ((flat, flat), (flat, squares), (squares, squares))
        ]
        return np.column_stack([shift, x.sum(axis=1), *powers])


@dataclass(frozen=True)
class Moments:
    """Of one variable or an array of them."""

    count: int
    sums: Floats  # along the first axis: the mean, and the sums of 2nd to 4th powers about it
    lost: int = 0  # samples that are not finite
    # Of Sobol points, which take turns among the scramblings: each one's sum, about the mean.
    scramblings: Floats | None = None

    @classmethod
    def of(cls, samples: Array, sobol: bool = False) -> Moments:
        """Of each row, on the host."""
        return cls.of_sums(np.array([samples.shape[1]]), _sums_of(samples)[None], sobol)

    @classmethod
    @np.errstate(all="ignore")
    def of_sums(cls, counts: Array, sums: Floats, sobol: bool) -> Moments:
        """``sums`` is ``(parts, variables, SUMS)``, and each part has its count of samples."""
        shifts, by_turn, counts = sums[..., 0], sums[..., 1:-3], counts[:, None]
        first = by_turn.sum(axis=2)
        offsets = shifts - shifts[0]
        offsets -= (moved := (counts * offsets + first).sum(axis=0) / counts.sum())
        powers = np.sum(_moved(counts, offsets, first, *np.moveaxis(sums[..., -3:], 2, 0)), axis=1)
        # A sum that has overflowed stays so, and one that is all but zero may not fall below it.
        overflowed = np.isinf(sums[..., [-3, -1]]).any(axis=0).T
        powers[::2] = np.where(overflowed, np.inf, np.maximum(powers[::2], 0))
        scramblings = (
            (by_turn + _shares(counts) * offsets[..., None]).sum(axis=0).T if sobol else None
        )
        return cls(int(counts.sum()), np.vstack([shifts[0] + moved, powers]), 0, scramblings)

    @classmethod
    @np.errstate(all="ignore")
    def pooled(cls, parts: Sequence[Moments]) -> Moments:
        if len(parts) == 1:
            return parts[0]
        counts = np.array([part.count for part in parts], float)[:, None]
        means, *powers = np.stack([part.sums for part in parts], axis=1)
        mean = means[0] + (counts * (means - means[0])).sum(axis=0) / counts.sum()
        shift, scramblings = means - mean, None
        sums = np.vstack([mean, np.sum(_moved(counts, shift, 0, *powers), axis=1)])
        if parts[0].scramblings is not None:
            scramblings = np.einsum("ps,pv->sv", _shares(counts[:, 0]), shift)
            for part in parts:
                scramblings += part.scramblings
        return cls(int(counts.sum()), sums, sum(part.lost for part in parts), scramblings)

    @classmethod
    def side_by_side(cls, parts: Sequence[Moments]) -> Moments:
        """Of more variables on the same samples."""
        if len(parts) == 1:
            return parts[0]
        scramblings = [part.scramblings for part in parts if part.scramblings is not None]
        sums = np.hstack([part.sums for part in parts])
        return cls(parts[0].count, sums, 0, np.hstack(scramblings) if scramblings else None)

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


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the moments that each batch of paths had by then, if any."""

    def __init__(self, found: Sequence[Moments | None]) -> None:
        super().__init__()
        self.found = found

"""The first four moments of many samples, in float64 and without cancellation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats

# A block on a host gives each variable a shift and a unit, and then for each of four powers of the
# shifted samples a sum for each scrambling, as kernels/cpu/paths.h does.
BLOCK_SUMS = 2 + 4 * SCRAMBLINGS
# Only the first powers are needed for each scrambling. So these are kept, and are what a GPU
# gives: the shift, the unit, the sum for each scrambling, and the sums of second to fourth powers.
SUMS = SCRAMBLINGS + 5
_ORDINARY = 100  # sizes within so many halvings of 1 need no unit
_ORDERS = np.arange(1, 5, dtype=np.int32)[:, None]  # of the powers that are summed


def _exponent_for(sizes: Floats) -> Array:
    """Return the power of two in whose units the fourth powers of such sizes can be summed."""
    exponent = np.frexp(np.fmin(sizes, np.finfo(float).max))[1] - 1
    return np.where(abs(exponent) > _ORDINARY, exponent, 0)


def _shares(counts: Array) -> Array:
    """Return each scrambling's number of samples, along a new last axis."""
    return (counts[..., None] + np.arange(SCRAMBLINGS)[::-1]) // SCRAMBLINGS


def _shift_sums(
    counts: Array, shift: Floats, first: Floats | float, *powers: Floats
) -> list[Floats]:
    """Return the sums of 2nd to 4th powers of ``x + shift``, from those of powers of x."""
    second, third, fourth = powers
    return [
        second + shift * (2 * first + counts * shift),
        third + shift * (3 * second + shift * (3 * first + counts * shift)),
        fourth + shift * (4 * third + shift * (6 * second + shift * (4 * first + counts * shift))),
    ]


def block_sums(samples: Array) -> Floats:
    """Return the `BLOCK_SUMS` of each row of an array on the host."""
    x = np.zeros((len(samples), -(-samples.shape[1] // SCRAMBLINGS), SCRAMBLINGS))
    flat = x.reshape(len(x), -1)
    shift = samples[:, :1].astype(np.float64)
    with np.errstate(all="ignore"):
        flat[:, : samples.shape[1]] = samples - shift
        unit = np.ldexp(1.0, _exponent_for(abs(flat).max(axis=1, keepdims=True)))
        flat /= unit
        squares = x * x
        powers = [np.einsum("ijk,ijk->ik", *p) for p in ((x, x), (x, squares), (squares, squares))]
        return np.hstack([shift, unit, x.sum(axis=1), *powers])


@np.errstate(all="ignore")
def folded(sums: Floats) -> Floats:
    """Return the `SUMS` of each variable, from its `BLOCK_SUMS`."""
    powers = sums[:, SUMS - 3 :].reshape(-1, 3, SCRAMBLINGS).sum(axis=2)
    return np.concatenate([sums[:, : SUMS - 3], powers], axis=1)


class Block(NamedTuple):
    """The `SUMS` of some variables, over so many samples."""

    samples: int
    sums: Floats
    lost: int = 0


@np.errstate(all="ignore")
def _statistics(count: Array, sums: Floats, exponent: Array, scramblings: Floats | None) -> Floats:
    """Return the deviation, variance, kurtosis, gain and standard error of each variable."""
    variance = sums[1] / (count - 1)
    kurtosis = np.where(sums[1] > 0, sums[3] / sums[1] / sums[1], 0) * count
    gain = np.ones_like(variance)
    if scramblings is not None:
        # The scramblings may all agree by luck, so one more outlier is always allowed for.
        used = np.minimum(count, SCRAMBLINGS)
        spread = (scramblings**2).sum(axis=0) * used / (used - 1) / variance
        seen = count / np.maximum(spread, np.fmin(kurtosis, count))
        gain = np.where((seen > 0) & (seen < np.inf), seen, gain)
    deviation = np.ldexp(np.sqrt(variance), exponent)
    error = deviation / np.sqrt(gain * count)
    return np.array([deviation, np.ldexp(variance, 2 * exponent), kurtosis, gain, error])


@dataclass
class Moments:
    """The moments of an array of variables, over the same samples.

    All but the means are in units of ``2**exponent``, so that samples may be of any size.
    """

    count: int
    sums: Floats  # along the first axis: the mean, and the sums of 2nd to 4th powers about it
    exponent: Array
    lost: int = 0  # samples that are not finite
    # Of Sobol points, which take turns among the scramblings: each one's sum, about the mean.
    scramblings: Floats | None = None
    _known: Floats | None = None  # the statistics, once they are worked out

    @classmethod
    def of(cls, samples: Array, sobol: bool = False) -> Moments:
        """Return the moments of each row of an array on the host."""
        return cls.of_blocks([Block(samples.shape[1], folded(block_sums(samples)))], sobol)[0]

    @classmethod
    def of_sums(cls, counts: Array, sums: Floats, sobol: bool) -> Moments:
        """Pool a GPU's sums, of shape ``(parts, variables, SUMS)``, given their counts."""
        columns = np.moveaxis(sums, 2, 0)
        exponents = np.frexp(columns[1])[1] - 1
        return cls._pool_sums(counts, columns[0], exponents, columns[2:-3], columns[-3:], sobol)

    @classmethod
    @np.errstate(all="ignore")
    def of_blocks(cls, blocks: Sequence[Block], sobol: bool) -> list[Moments]:
        """Return each block's moments. Small arrays are slow, so all are worked out as one."""
        columns = np.concatenate([each.sums for each in blocks]).T
        widths = [len(each.sums) for each in blocks]
        counts = np.array([each.samples for each in blocks]).repeat(widths)
        shift, unit = columns[:2]
        exponent = _exponent_for(unit * np.sqrt(columns[-3]))
        halvings = np.frexp(unit)[1] - 1 - exponent
        by_turn = np.ldexp(columns[2:-3], halvings)
        first, powers = by_turn.sum(axis=0), np.ldexp(columns[-3:], halvings * _ORDERS[1:])
        offset = -first / counts
        mean = shift - np.ldexp(offset, exponent)
        sums = np.array([mean, *_shift_sums(counts, offset, first, *powers)])
        sums[1::2] = np.maximum(sums[1::2], 0)
        scramblings = by_turn + _shares(counts).T * offset if sobol else None
        known = _statistics(counts, sums, exponent, scramblings)
        whole, found, start = cls(0, sums, exponent, 0, scramblings, known), [], 0
        for block, width in zip(blocks, widths, strict=True):
            found.append(own := whole[start : start + width])
            own.count, own.lost = block.samples, block.lost
            start += width
        return found

    @classmethod
    def pooled(cls, parts: Sequence[Moments]) -> Moments:
        """Return the moments of all the parts' samples together."""
        if len(parts) == 1:
            return parts[0]
        counts = np.array([part.count for part in parts])
        exponents = np.array([part.exponent for part in parts])
        sums = np.stack([part.sums for part in parts], axis=1)
        scramblings = [part.scramblings for part in parts if part.scramblings is not None]
        by_turn = np.stack(scramblings, axis=1) if scramblings else np.zeros((1, *exponents.shape))
        whole = cls._pool_sums(counts, sums[0], exponents, by_turn, sums[1:], bool(scramblings))
        return replace(whole, lost=sum(part.lost for part in parts))

    @classmethod
    @np.errstate(all="ignore")
    def _pool_sums(
        cls,
        counts: Array,
        shifts: Floats,
        exponents: Array,
        by_turn: Floats,
        powers: Floats,
        sobol: bool,
    ) -> Moments:
        """Pool sums that each have their own shift and unit. The last axes are parts, variables."""
        offsets = shifts - shifts[0]
        counts = counts[:, None]
        sizes = np.maximum(abs(offsets), np.ldexp(np.sqrt(powers[0]), exponents))
        exponent = _exponent_for(sizes.max(axis=0))
        offsets = np.ldexp(offsets, -exponent)
        by_turn = np.ldexp(by_turn, exponents - exponent)
        powers = np.ldexp(powers, (exponents - exponent) * _ORDERS[1:, None])
        first = by_turn.sum(axis=0)
        offsets -= (moved := (counts * offsets + first).sum(axis=0) / counts.sum())
        sums = np.sum(_shift_sums(counts, offsets, first, *powers), axis=1)
        sums[::2] = np.maximum(sums[::2], 0)  # one that is all but zero may not fall below it
        sums = np.vstack([shifts[0] + np.ldexp(moved, exponent), sums])
        scramblings = by_turn.sum(axis=1) + _shares(counts[:, 0]).T @ offsets if sobol else None
        return cls(int(counts.sum()), sums, exponent, 0, scramblings)

    def __getitem__(self, variables: Any) -> Moments:
        by_turn = None if self.scramblings is None else self.scramblings[:, variables]
        sums = self.sums[:, variables]
        exponent = self.exponent[variables]
        known = None if self._known is None else self._known[:, variables]
        return Moments(self.count, sums, exponent, self.lost, by_turn, known)

    def with_zeros(self, which: Array) -> Moments:
        """Return the moments as if those variables were 0 on every sample."""
        if not which.any():
            return self
        by_turn = None if self.scramblings is None else np.where(which, 0, self.scramblings)
        sums = np.where(which, 0, self.sums)
        lost = 0 if np.isfinite(sums[0]).all() else self.lost
        return Moments(self.count, sums, self.exponent, lost, by_turn)

    @property
    def mean(self) -> Floats:
        return self.sums[0]

    @property
    def is_finite(self) -> Array:
        return np.isfinite(self.mean) & np.isfinite(self.deviation)

    @property
    def _statistics(self) -> Floats:
        if self._known is None:
            count = np.int64(self.count)
            self._known = _statistics(count, self.sums, self.exponent, self.scramblings)
        return self._known

    @property
    def deviation(self) -> Floats:
        return self._statistics[0]

    @property
    def variance(self) -> Floats:
        """The variance, which may overflow or vanish where `deviation` does not."""
        return self._statistics[1]

    @property
    def kurtosis(self) -> Floats:
        """The kurtosis: 3 for a normal law, and about ``1 / p`` for an event of chance ``p``."""
        return self._statistics[2]

    @property
    def gain(self) -> Floats:
        """The number of independent samples that each of these is worth."""
        return self._statistics[3]

    @property
    def standard_error(self) -> Floats:
        return self._statistics[4]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the moments that each batch of paths had by then, if any."""

    def __init__(self, found: Sequence[Moments | None]) -> None:
        super().__init__()
        self.found = found

"""The model of a level's variance, which allows for unseen outliers. See docs/error-bars.md."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats
from .._loops.moments import Moments

MISSED = 3  # an event of chance 3 / n goes unseen by n paths once in twenty runs
GROWTH = 8  # of a term's paths in one round, so that no early guess at a variance is costly
_UNSEEN = 2  # outliers to allow for: a count of none has that mean once in seven times
INFORMED = 10  # outliers that a level must meet, for a variance that is good to a third
_VAST = np.finfo(float).max ** (1 / 5)  # a size whose fourth power can still be summed


class Samples(NamedTuple):
    """The statistics of several levels, with a row for each and a column for each quantity."""

    paths: Floats  # one column
    mean: Floats
    variance: Floats
    outlier: Floats  # the size of the deviations that carry the variance
    gain: Floats  # how many independent paths one path on Sobol points is worth

    @classmethod
    def of(cls, levels: Sequence[Moments], unit: Floats | float, least: float = 0.0) -> Samples:
        """Gather moments, in that unit. Means and deviations under ``least`` count as zero."""
        paths = np.array([[each.count] for each in levels], float)
        with np.errstate(all="ignore"):
            sizes = np.stack([(each.mean, each.deviation) for each in levels], axis=1) / unit
        mean, deviation = np.where(abs(sizes) > least, np.clip(sizes, -_VAST, _VAST), 0)
        kurtosis = np.fmin([each.kurtosis for each in levels], paths)
        gain = np.array([each.gain for each in levels])
        return cls(paths, mean, deviation**2, deviation * np.sqrt(np.maximum(kurtosis, 1)), gain)

    def select(self, rows: slice | list[int]) -> Samples:
        return Samples(*(each[rows] for each in self))

    def followed_by(self, other: Samples) -> Samples:
        return Samples(*map(np.concatenate, zip(self, other, strict=True)))

    @property
    def is_informed(self) -> Array:
        """True for each variance that rests on enough paths to be taken as measured."""
        return self.paths * self.variance > INFORMED * self.outlier**2

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.gain / self.paths)


def _unseen(paths: Floats, outlier: Floats, expected: Floats) -> Floats:
    return np.minimum(_UNSEEN * outlier**2 / paths, expected)


def _with_unseen(seen: Samples, expected: Floats, outlier: Floats) -> Samples:
    """Apply the model, given the variance that other levels lead one to expect."""
    variance = seen.variance + _unseen(seen.paths, outlier, expected)
    # The scramblings' spread has 15 degrees of freedom, so its reciprocal is 15 / 13 too large.
    gain = np.maximum(seen.gain * (SCRAMBLINGS - 3) / (SCRAMBLINGS - 1), np.minimum(seen.gain, 1))
    # Sobol points gain nothing on a lone outlier.
    counted = seen.paths * variance > INFORMED * outlier**2
    gain = np.minimum(gain, seen.paths * variance / np.where(counted, outlier**2, 1))
    return Samples(seen.paths, seen.mean, variance, outlier, np.where(counted, gain, 1))


@np.errstate(over="ignore")
def model_values(seen: Samples, trusted: Samples, ranges: Floats, unit: Floats | float) -> Samples:
    """Model the quantity on each level, whose law should be much that on the ``trusted`` ones.

    A quantity may jump by its whole range, where that is given. It is then expected to do so as
    often as could go unseen, for an error of 1.
    """
    ranges = np.where(ranges / unit < _VAST, ranges / unit, 0)
    pooled = np.average(trusted.variance, axis=0, weights=trusted.paths[:, 0])
    measured = (trusted.variance * trusted.is_informed).max(axis=0)
    variance = np.maximum(np.maximum(pooled, measured), ranges / MISSED)
    outlier = np.maximum(trusted.outlier.max(axis=0), ranges)
    return _with_unseen(seen, variance, np.maximum(seen.outlier, outlier))


def model_corrections(seen: Samples, values: Samples, may_jump: Array, error: Array) -> Samples:
    """Model each correction from the one below, and the first from the quantity's first row.

    Only a quantity that ``may_jump`` can have corrections as large as itself that go unseen.
    """
    variance, carried = values.variance[0], np.where(may_jump, values.outlier[0], 0)
    expected, outliers = np.empty((2, *seen.mean.shape))
    # A level that varies in some lesser way allows for no more than its next round could test.
    testable = np.where(seen.variance > 0, GROWTH * seen.paths / MISSED * error, np.inf)
    for row, informed in enumerate(seen.is_informed):
        carried = np.maximum(seen.outlier[row], np.where(informed, 0, carried))
        outliers[row] = np.maximum(seen.outlier[row], np.minimum(carried, testable[row]))
        expected[row] = variance
        variance = seen.variance[row] + _unseen(seen.paths[row], outliers[row], variance)
    return _with_unseen(seen, expected, outliers)

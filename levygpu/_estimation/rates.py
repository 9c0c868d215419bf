"""The bias that is left, from how the levels' corrections fall."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats

INFORMED = 10  # paths that vary, for a variance within a third
_VARIANCES_FITTED, _SUREST_VARIANCE = 6, 50  # levels; and paths that vary, past which misfit rules
_VARIANCE_RATES = np.linspace(0, 3, 61)[:, None]  # past 2, levels are only becoming stable
_RATE_STEP = 0.05  # also the slowest rate, at which the bias is 28 times the last correction
_FEWEST_FITTED, _MOST_FITTED = 3, 10  # levels: the fewest that show a rate, and a thousandfold step
# How far a power law may be off at the finest level, relatively. That grows as the corrections do.
# A law may also be nearly exact, if the means are precise enough to show that by three deviations.
_MISFITS, _SURPRISES = np.array([[0.05, 0.005], [0, 3**2]])[..., None, None, None]
# Before any data, rates below 1 spread this far, and those from 1 up are this much likelier each.
_RATE_SPREAD, _USUAL = 0.5, 200
# How far a rate may be off the range that the variances suggest. Clear means can overrule that.
_RANGE_SPREAD, _MOST_SPREADS = 0.1, 4
_ONE_SIDED = 0.5  # the mean over the mean size, from which corrections mostly have one sign
_SLOWEST_TWO_SIDED = 0.4  # what cancels in the mean has seldom been seen to fall more slowly
# The stated bias is passed with the first chance, and _FAR times that bias with the second.
_PASSED, _FAR_PASSED, _FAR = 0.25, 0.02, 4
_FITTED_AT_ONCE = 128  # quantities, each of which takes a hundred kilobytes
_SURE = 2.0  # standard errors, which noise passes once in twenty times


class Correction(NamedTuple):
    mean: Floats
    variance: Floats
    kurtosis: Floats
    paths: int
    gain: Floats | float = 1.0  # of Sobol points

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.gain / self.paths)

    def of(self, some: slice) -> Correction:
        """Of some of the quantities."""
        gain = self.gain[some] if isinstance(self.gain, np.ndarray) else self.gain
        return Correction(
            self.mean[some], self.variance[some], self.kurtosis[some], self.paths, gain
        )

    def has_met(self, outliers: float) -> Array:
        return (self.variance > 0) & (self.kurtosis < self.paths / outliers)

    @property
    def is_informed(self) -> Array:
        return self.has_met(INFORMED)

    @property
    def high_variance(self) -> Floats:
        """One of its own standard errors up, since a variance that is too low misleads more."""
        return self.variance * (1 + np.sqrt(np.minimum(self.kurtosis / self.paths, 1)))


class Fit(NamedTuple):
    """Each has an entry for each quantity."""

    rate: Floats  # corrections fall as the step to this power
    bias: Floats
    surely: Floats  # what the bias is at least
    likely: Floats  # what it may well be, where noise hides it


def _quantiles(chances: Floats, *shares: float) -> list[Array]:
    """Their places along the first axis."""
    below = chances.cumsum(axis=0) / chances.sum(axis=0)
    return [(below > share).argmax(axis=0) for share in shares]


def _variance_law(corrections: Sequence[Correction]) -> tuple[list[Floats], Floats, Floats]:
    """The levels' variances, and the range of the rate at which those fall.

    A level that has met too few of what is rare would understate its own, so it takes the law's.
    """
    fitted = corrections[-_VARIANCES_FITTED:]
    kurtosis = np.maximum.accumulate([np.maximum(each.kurtosis, 1) for each in fitted])
    counts = np.minimum([[each.paths] for each in fitted] / kurtosis, _SUREST_VARIANCE)
    back = np.arange(len(fitted))[::-1, None]
    shapes = 2 ** (_VARIANCE_RATES[:, None] * back)
    laws = shapes * np.average(
        [each.variance for each in fitted] / shapes, 1, counts + 0 * shapes, keepdims=True
    )
    gain = -(counts * np.log(laws + 1e-300)).sum(axis=1)  # as for sums of so many squares
    low, middle, high = _quantiles(np.exp(gain - gain.max(axis=0)), 0.16, 0.5, 0.84)
    law = laws[middle, :, np.arange(middle.size)].T * (_VARIANCE_RATES[middle, 0] <= 2)
    variances = [each.variance for each in corrections[: -len(fitted)]]
    variances += [
        np.maximum(c.variance, v * ~c.is_informed) for c, v in zip(fitted, law, strict=True)
    ]
    return variances, _VARIANCE_RATES[low, 0], _VARIANCE_RATES[high, 0]


def _expected_rates(
    corrections: Sequence[Correction], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Means fall about as fast as variances, or faster. They cannot, if nothing in them cancels."""
    finest = corrections[-_FEWEST_FITTED - 1 :]
    # As if each were a few outliers of one size: their number, and those up less those down.
    counts = np.array(
        [each.paths / np.fmax(each.kurtosis, 1) * (each.variance > 0) for each in finest]
    )
    scores = [np.nan_to_num(each.mean / np.sqrt(each.variance / each.paths)) for each in finest]
    net, count = abs((scores * np.sqrt(counts)).sum(axis=0)), counts.sum(axis=0)
    one_sided = net > np.maximum(_ONE_SIDED * count, _SURE * np.sqrt(count))
    least = np.where(one_sided, low, np.maximum(low, _SLOWEST_TWO_SIDED))
    return np.minimum(least, 1), np.where(one_sided & (high < 1), high + _RANGE_SPREAD, np.inf)


def _power_laws(m: Floats, se: Floats, size: Floats, shapes: Floats) -> list[Floats]:
    """For each rate: twice its log-likelihood, the finest correction's size, and that one's error.

    Each is fitted to as many of the finest levels as it explains, and is the likelier the more
    those are. So one correction that happens to be small does not outweigh a long, slow fall.
    """
    weights = 1 / (se**2 + (_MISFITS * shapes * size) ** 2 + 1e-24)
    precision, moment = ((weights * shapes * each).cumsum(axis=2) for each in (shapes, m))
    gains = np.log(weights * (se**2 + size**2 + 1e-24)) + 1 - weights * m**2  # over no law at all
    gains = gains.cumsum(axis=2) + moment**2 / precision - _SURPRISES
    gains[:, :, : min(_FEWEST_FITTED, len(m)) - 1] = -np.inf
    found = np.concatenate(
        np.stack([gains, abs(moment) / precision, precision**-0.5], axis=1), axis=2
    )
    return [*np.take_along_axis(found, found[:1].argmax(axis=2, keepdims=True), axis=2)[:, :, 0]]


def fit_rate(corrections: Sequence[Correction], order: float) -> Fit:
    """From two or more corrections, coarsest first, for a scheme of that order."""
    pieces = (
        slice(k, k + _FITTED_AT_ONCE) for k in range(0, corrections[0].mean.size, _FITTED_AT_ONCE)
    )
    fits = [_fit([each.of(piece) for each in corrections], order) for piece in pieces]
    return Fit(*map(np.concatenate, zip(*fits, strict=True)))


@np.errstate(all="ignore")
def _fit(corrections: Sequence[Correction], order: float) -> Fit:
    variances, *fall = _variance_law(corrections)
    errors = [
        np.sqrt(v / each.gain / each.paths) for v, each in zip(variances, corrections, strict=True)
    ]
    means = [each.mean for each in corrections]
    m, se = (np.array(values[::-1][:_MOST_FITTED]) for values in (means, errors))
    # That of the finest two, since a level whose steps are too long may be of any size.
    unit = np.maximum(abs(m), se)[:2].max(axis=0)
    m, se = (np.clip(each / np.where(unit > 0, unit, 1), -1e50, 1e50) for each in (m, se))
    clear = np.maximum(abs(m) - _SURE * se, 0)
    rates = np.arange(1, round(order / _RATE_STEP) + 1)[:, None] * _RATE_STEP
    shapes = 2 ** (rates[:, None] * np.arange(len(m))[:, None])  # by rate, level and quantity
    # A coarse correction that happens to vanish must not pin the finer ones to zero.
    gain, fitted, noise = _power_laws(
        m, se, np.maximum(abs(m), np.maximum.accumulate(clear)), shapes
    )

    least, most = _expected_rates(corrections, *fall)
    off = np.clip(np.maximum(least - rates, rates - most) / _RANGE_SPREAD, 0, _MOST_SPREADS)
    gain -= off**2 + (np.minimum(rates - 1, 0) / _RATE_SPREAD) ** 2
    chances = np.exp((gain - gain.max(axis=0)) / 2) * np.where(rates < 1, 1, _USUAL)
    slowest, slow, middle = _quantiles(chances, _FAR_PASSED, _PASSED, 0.5)

    # Corrections can change sign, so neither of the last two may be far above the law.
    seen, tail = (clear[:2] / shapes[:, :2]).max(axis=1), 1 / (2**rates - 1)
    # The error has room for one correction that noise hides, but not for a long tail of them.
    hidden = noise * np.maximum(1 - 1 / tail, 0)
    bias, surely, likely = (
        unit * tail * np.maximum(size, seen)
        for size in (np.hypot(fitted, hidden), fitted - _SURE * noise, np.hypot(fitted, noise))
    )
    each = np.arange(len(unit))
    stated = np.maximum(bias[slow, each], bias[slowest, each] / _FAR)
    return Fit(rates[middle, 0], stated, surely[middle, each], likely[middle, each])

"""The bound on the bias: the root-mean-square sum of the corrections that a run leaves out.

Level ``l``'s correction is taken to be ``c * 2**(-rate * l)``, where ``c`` is a random walk. Kalman
filters, one for each rate and size of step, give that sum's law. docs/error-bars.md derives them.
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats
from .problem import Candidate
from .variances import Samples

_RATES = 2 ** np.arange(1, -3.25, -0.5)  # down to an eighth, whose bias is 11 last corrections
# The walk's steps, over the corrections' size: from a nearly exact law to hardly any law at all.
_LEAST_WANDER, _MOST_WANDER = 0.02, 0.6
SURE = 2  # deviations, which chance passes on one side once in forty times
_AT_ONCE = 1024  # quantities, whose filters then take a few megabytes


class Bias(NamedTuple):
    """The bias as the corrections show it. Each array has an entry for each quantity."""

    size: Floats  # its root mean square
    least: Floats  # what it surely exceeds
    rate: Floats  # the corrections fall as the step to about this power


def bound_bias(corrections: Samples, summed: int, scheme: Candidate) -> Bias:
    """Bound the bias of a run that sums the first ``summed`` corrections. The rest are evidence."""
    means, errors = corrections.mean, corrections.standard_error
    rates = _RATES[scheme.weak_order >= _RATES]
    usual = scheme.lag + _variance_rate(corrections.select(slice(summed)))
    usual *= 2 if scheme.smooth else 0.5**0.5
    usual = np.clip(usual, 2 * rates[-1], 2)
    parts = (slice(start, start + _AT_ONCE) for start in range(0, usual.size, _AT_ONCE))
    found = [_posterior(means[:, k], errors[:, k], summed, rates, usual[k]) for k in parts]
    return Bias(*map(np.concatenate, zip(*found, strict=True)))


@np.errstate(all="ignore")
def _variance_rate(rows: Samples) -> Floats:
    """Return the rate at which the variances fall, drawn towards 1 as far as it is unsure."""
    # A variance's logarithm is off by the root of its kurtosis over its paths, and by its misfit.
    weights = np.nan_to_num(1 / (rows.outlier**2 / rows.variance / rows.paths + _LEAST_WANDER))
    levels = np.arange(len(weights))[:, None]
    levels = np.nan_to_num(levels - (weights * levels).sum(axis=0) / weights.sum(axis=0))
    falls = np.where(weights > 0, -np.log2(rows.variance), 0)
    prior = 4 / np.log(2) ** 2  # the weight of a rate that is 1, give or take a half
    moment, spread = ((weights * levels * each).sum(axis=0) for each in (falls, levels))
    return (moment + prior) / (spread + prior)


def _posterior(means: Floats, errors: Floats, summed: int, rates: Floats, usual: Floats) -> Bias:
    """Run the filters. Arrays have axes for the rate, the walk's deviation and the quantity."""
    rates = rates[:, None, None]
    fall = 2**-rates
    shapes = [fall ** (level + 1 - summed) for level in range(len(means))]  # 1 on the last level
    sizes, clear = np.hypot(means, errors), np.maximum(abs(means) - SURE * errors, 0)
    scale = np.maximum(sizes[summed - 2] / 2, sizes[summed - 1])
    # A correction that stands out from the law, on any level, may mean that the walk is far wilder.
    widest = np.maximum(scale, (clear / np.maximum(shapes, 1)[:, 0, 0]).max(axis=0))
    unit = np.where(widest > 0, widest, 1)
    means, noises = means / unit, (errors / unit) ** 2 + np.finfo(float).eps ** 2
    least = _LEAST_WANDER * scale / unit + np.finfo(float).eps
    step = (least * (_MOST_WANDER / least) ** np.linspace(0, 1, 4)[:, None]) ** 2

    # The walk and the sum left out: their means, their variances and their covariance.
    walk, walk_variance = means[0] / shapes[0], noises[0] / shapes[0] ** 2
    tail = tail_variance = covariance = misfit = np.zeros(1)
    for level in range(1, len(means)):
        shape = shapes[level]
        walk_variance = walk_variance + step
        if level >= summed:
            tail = tail + shape * walk
            tail_variance = tail_variance + shape * (2 * covariance + shape * walk_variance)
            covariance = covariance + shape * walk_variance
        spread = shape**2 * walk_variance + noises[level]
        surprise = means[level] - shape * walk
        misfit = misfit + np.log(spread) + surprise**2 / spread
        gain, kept = shape / spread, noises[level] / spread
        walk = walk + gain * walk_variance * surprise
        tail = tail + gain * covariance * surprise
        tail_variance = tail_variance - gain * shape * covariance**2
        walk_variance, covariance = walk_variance * kept, covariance * kept
        if level == summed - 1:  # the prior that is even in the logarithm, and the first level's
            misfit = misfit + np.log((walk**2 + walk_variance) * shapes[0] ** 2)

    rest = shapes[-1] * fall / (1 - fall)  # the levels that have not been tried
    tail = abs(tail + rest * walk)
    tail_variance = tail_variance + rest * (2 * covariance + rest * walk_variance)
    tail_variance = np.maximum(tail_variance, 0) + step * rest**2 / (1 - fall**2)
    misfit = misfit + 2 * np.maximum(np.log2(usual / rates), 0) ** 2
    chances = np.exp((misfit.min(axis=(0, 1)) - misfit) / 2)
    chances /= chances.sum(axis=(0, 1))

    def average(values: Floats) -> Floats:
        return (chances * values).sum(axis=(0, 1))

    least = widest * average(np.maximum(tail - SURE * np.sqrt(tail_variance), 0))
    return Bias(
        size=widest * np.sqrt(average(tail**2 + tail_variance)),
        least=np.maximum(least, clear[summed - 1] / (2 ** rates.max() - 1)),
        rate=average(rates),
    )

"""The paths on each level that bring the variance of their sum to 1, at the least cost."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats
from .._loops.grid import MOST_PATHS
from .variances import Samples

PACK = 64  # paths that a kernel runs at once; a range of Sobol points starts at a multiple of it
_DIGITS = 5  # binary, in a count of paths, so that a backend's last digits change no count


def round_counts(paths: Floats, sobol: bool) -> Array:
    """Round counts of paths up, to a few binary digits, and on Sobol points to whole packs."""
    unit = 2 ** np.maximum(np.floor(np.log2(paths)) + 1 - _DIGITS, np.log2(PACK) if sobol else 0)
    return np.minimum(np.ceil(paths / unit) * unit, MOST_PATHS)


def _variance_of_mean(paths: float, power: Array) -> Array:
    """Return a mean's variance, if a path's is 1. Each binary digit of the count is its own net."""
    points = int(paths) // SCRAMBLINGS
    sets = (1 << digit for digit in range(points.bit_length()) if points >> digit & 1)
    return SCRAMBLINGS * sum(size ** (1 - power) for size in sets) / paths**2


_remembered = lru_cache(maxsize=1024)(_variance_of_mean)  # a search changes one level at a time


def sobol_powers(levels: Samples, first_correction: int) -> tuple[Floats, Floats]:
    """Return the variances and powers, as in `Needs`, that give each level's gain at its paths.

    A gain is credited less its own standard error. A level with fewer paths than the one below
    is taken to gain no faster.
    """
    doubt = np.exp(np.sqrt(2 / (SCRAMBLINGS - 1)))
    points = np.maximum(levels.paths / SCRAMBLINGS, 2)
    powers = np.clip(np.log(levels.gain / doubt) / np.log(points), 0, 1)
    for row in np.flatnonzero(np.diff(points[:, 0]) <= 0) + 1:
        if row != first_correction:
            powers[row] = np.minimum(powers[row], powers[row - 1])
    gains = np.minimum(levels.gain, doubt * points**powers)
    paths = points * SCRAMBLINGS
    plain = np.array([*map(_variance_of_mean, paths[:, 0], powers)]) * paths
    return levels.variance / gains / plain, powers


class Needs(NamedTuple):
    """The levels' variances and costs. A path is worth ``points**power`` independent ones."""

    variances: Floats
    powers: Floats
    costs: Floats

    def variances_of_means(self, paths: Array) -> Floats:
        if not self.powers.any():
            return self.variances / paths
        return self.variances * np.array([*map(_remembered, paths.tolist(), self.powers.tolist())])

    def optimal_paths(self) -> Floats:
        """Return the real-valued path counts that minimise the cost, for a total variance of 1."""
        rates = 1 + self.powers
        sizes = (self.variances + np.finfo(float).tiny ** 0.5) * SCRAMBLINGS**self.powers
        logs, log_price = np.log(sizes * rates / self.costs), 0.0
        for _ in range(4):  # Newton's method on the total's logarithm, which is nearly linear
            parts = self.costs * np.exp((log_price + logs) / (1 + rates)) / rates
            slope = parts @ (rates / (1 + rates)) / parts.sum()
            log_price += (np.log(parts.sum()) - log_price) / slope
        return np.exp((log_price + logs) / (1 + rates))

    def whole_paths(self, least: Floats) -> Floats:
        """Return counts for Sobol points, by the steps from below that gain most for their cost."""
        below = 2 ** np.floor(np.log2(np.clip(self.optimal_paths() / 2, PACK, MOST_PATHS)))
        paths = np.maximum(least, below)
        while (excess := (now := self.variances_of_means(paths)).sum() - 1) > 0:
            unit = 2 ** np.floor(np.log2(paths))
            steps = np.maximum(unit * [[1], [1 / 2], [1 / 4]], PACK)
            trials = (paths // steps + 1) * steps
            gains = np.minimum(now - [*map(self.variances_of_means, trials)], excess)
            gains /= (trials - paths) * self.costs
            best, level = np.unravel_index(gains.argmax(), gains.shape)
            paths[level] = trials[best, level]
            if paths[level] > MOST_PATHS:
                break
        return paths

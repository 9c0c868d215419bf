"""The paths on each level that bring the variance of their sum to 1, at the least cost."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats
from .._loops.grid import MOST_PATHS

WHOLE_PACKS = 64  # a range of paths on Sobol points starts at a multiple of this
_NEWTON_STEPS = 4


def round_counts(paths: Floats, sobol: bool) -> Array:
    """Up, to five binary digits, so that a backend's last digits change no count."""
    unit = 2 ** np.maximum(np.floor(np.log2(paths)) - 4, np.log2(WHOLE_PACKS) * sobol)
    return np.minimum(np.ceil(paths / unit) * unit, MOST_PATHS)


def at_unit_variance(paths: float, power: Array) -> Array:
    """The variance of a mean. Each binary digit of the count is a set of points of its own."""
    points = int(paths) // SCRAMBLINGS
    sets = (1 << digit for digit in range(points.bit_length()) if points >> digit & 1)
    return sum(size ** (1 - power) for size in sets) * SCRAMBLINGS / paths**2


_remembered = lru_cache(maxsize=1024)(at_unit_variance)  # a search changes one level at a time


class Needs(NamedTuple):
    """By level. With ``n`` points in a scrambling, a path is worth ``n**power`` random ones."""

    variances: Floats
    powers: Floats
    costs: Floats

    def at(self, paths: Array) -> Floats:
        """The variances of the levels' means."""
        if not self.powers.any():
            return self.variances / paths
        return self.variances * np.array([*map(_remembered, paths.tolist(), self.powers.tolist())])

    def ideal(self) -> Floats:
        """Were any count as good as a power of two."""
        if not self.variances.any():
            return self.variances
        sizes, rates, log_price = self.variances * SCRAMBLINGS**self.powers, 1 + self.powers, 0.0
        with np.errstate(divide="ignore"):
            logs = np.log(sizes * rates / self.costs)
        for _ in range(_NEWTON_STEPS):  # on the logarithm of the total, which is nearly linear
            paths = np.exp((log_price + logs) / (1 + rates))
            parts = self.costs * paths / rates
            slope = parts @ (rates / (1 + rates)) / parts.sum()
            log_price += (np.log(parts.sum()) - log_price) / slope
        return np.exp((log_price + logs) / (1 + rates))

    def whole(self, least: Floats) -> Floats:
        """For Sobol points: from below the ideal, the steps that gain the most for their cost."""
        below = 2 ** np.floor(np.log2(np.clip(self.ideal() / 2, WHOLE_PACKS, MOST_PATHS)))
        paths = np.maximum(least, below)
        while (excess := (now := self.at(paths)).sum() - 1) > 0:
            unit = 2 ** np.floor(np.log2(paths))
            steps = np.maximum(unit * [[1], [1 / 2], [1 / 4]], WHOLE_PACKS)
            trials = (paths // steps + 1) * steps
            gains = np.minimum(now - [*map(self.at, trials)], excess) / (
                (trials - paths) * self.costs
            )
            best, level = np.unravel_index(gains.argmax(), gains.shape)
            paths[level] = trials[best, level]
            if paths[level] > MOST_PATHS:
                break
        return paths

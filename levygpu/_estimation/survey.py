"""What a ladder's moments say about a target error. Sizes here are in units of that error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .decay import Decay, fit_decay
from .ladder import Ladder
from .level_step import KINDS
from .moments import Moments
from .problem import Rung

MOST_BIAS = 0.5
FEWEST_PATHS, _ONE_PACK = 128, 32
# Corrections that fall more slowly than the step to this power are not taken to converge.
STALLED_RATE = 0.4
_TOO_SMALL_TO_STALL = 0.1
# Below this a correction is taken for zero, so that rounding errors decide nothing.
_NEGLIGIBLE = 1e-4
_VAST = 1e100  # and its square is still finite
# One more sample, the size of a typical outlier, may move a level's mean by this much.
_ONE_OUTLIER = 0.25
_FEWEST_LIVED = 3  # steps, on average, before paths stop
_FASTEST_FALL = 4  # of the variance from level to level, at strong order 1


class Correction(NamedTuple):
    mean: Floats
    variance: Floats
    kurtosis: Floats
    paths: int

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.variance / self.paths)

    @property
    def is_informed(self) -> Array:
        """Whether it varied on ten paths or so."""
        return (self.variance > 0) & (self.kurtosis < self.paths / 10)

    @property
    def high_variance(self) -> Floats:
        """One of its own standard errors up, since a variance that is too low misleads more."""
        return self.variance * (1 + np.sqrt(np.minimum(self.kurtosis / self.paths, 1)))


def rungs_of(first: int, last: int) -> list[Rung]:
    return [Rung(level, coupled=level > first) for level in range(first, last + 1)]


def allocation(variances: Floats, costs: Floats) -> Floats:
    """The paths on each level that bring the variance of the sum to 1, at the least cost."""
    return np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()


class Survey:
    def __init__(self, ladder: Ladder, error: Floats, noisy: Array) -> None:
        self.ladder, self.error, self.noisy = ladder, error, noisy
        self.fewest = FEWEST_PATHS if noisy.any() else _ONE_PACK
        self.order = 2 if ladder.scheme == "taylor" and not ladder.problem.bridged else 1
        self._known: dict[tuple[Rung, bool, int], Correction] = {}
        self._planned: dict[tuple[Rung, float], Correction] = {}

    def of(self, rung: Rung) -> Correction:
        """A plain rung that has not run is judged by the coarse paths of the level above."""
        ran = bool(self.ladder.paths(rung))
        source = rung if ran else Rung(rung.level + 1, coupled=True)
        if (name := (rung, ran, self.ladder.paths(source))) not in self._known:
            moments = self.ladder.moments(source, KINDS[0 if ran else 2])
            self._known[name] = self._in_units(moments, _NEGLIGIBLE * rung.coupled)
        return self._known[name]

    def _in_units(self, moments: Moments, floor: float) -> Correction:
        with np.errstate(over="ignore"):
            mean, deviation = moments.mean / self.error, np.sqrt(moments.variance) / self.error
        mean, deviation = np.clip((mean, deviation), -_VAST, _VAST)
        variance = np.where(deviation > floor, deviation, 0) ** 2
        kurtosis = np.fmin(moments.kurtosis, moments.count)  # its sum may have overflowed
        return Correction(np.where(abs(mean) > floor, mean, 0), variance, kurtosis, moments.count)

    def for_planning(self, rung: Rung) -> Correction:
        """Where a rung has yet to meet what is rare, other levels stand in for it."""
        if (name := (rung, self.ladder.meter.path_steps)) not in self._planned:
            self._planned[name] = (self._correction if rung.coupled else self._plain)(rung)
        return self._planned[name]

    def _is_known(self, level: int) -> bool:
        rung = Rung(level, coupled=True)
        return bool(self.ladder.paths(rung)) and self.ladder.is_sound(rung)

    def _correction(self, rung: Rung) -> Correction:
        found = self.of(rung)
        if not self._is_known(rung.level - 1):
            return found
        floor = self.of(Rung(rung.level - 1, coupled=True)).variance / _FASTEST_FALL
        return found._replace(variance=np.maximum(found.variance, floor * ~found.is_informed))

    def _plain(self, rung: Rung) -> Correction:
        found = self.of(rung)
        if self.ladder.paths(rung) and found.is_informed.all():
            return found
        variance, kurtosis = found.variance, found.kurtosis
        if self._is_known(rung.level):
            # Its deviation is at least the level below's, less that of the correction between them.
            below = self.for_planning(Rung(rung.level - 1, coupled=False))
            between = self.of(Rung(rung.level, coupled=True))
            floor = np.maximum(np.sqrt(below.variance) - np.sqrt(between.variance), 0) ** 2
            variance, kurtosis = np.where(floor > variance, (floor, below.kurtosis), found[1:3])
        for other in map(self.of, self._plain_rungs()[::-1]):
            borrows = other.is_informed & (variance == 0)
            variance, kurtosis = np.where(borrows, other[1:3], (variance, kurtosis))
        return found._replace(variance=variance, kurtosis=kurtosis)

    def has_seen_enough(self) -> bool:
        """Whether on some level, each quantity that should vary does so on more than outliers."""
        informed = [self.of(rung).is_informed for rung in self._plain_rungs()]
        return bool((np.any(informed, axis=0) | ~self.noisy).all())

    def _plain_rungs(self) -> list[Rung]:
        """Those of which something is known."""
        top = self.ladder.top
        return [Rung(level, coupled=False) for level in range(self.sound_from(top) - 1, top)]

    def sound_from(self, last: int) -> int:
        """The lowest level from which all corrections up to ``last`` are of use."""
        while last >= 1 and self.ladder.is_sound(Rung(last, coupled=True)):
            last -= 1
        return last + 1

    def resolves(self, level: int) -> bool:
        """Whether its steps are short enough for its correction to say anything of the bias.

        Steps that are all far too long can agree on average, on the wrong answer.
        """
        ladder, rung = self.ladder, Rung(level, coupled=True)
        if not self._is_known(level):
            return True
        problem, correction = ladder.problem, self.of(rung)
        if problem.stop and not problem.stops_at_once and ladder.lived(rung) < _FEWEST_LIVED:
            return False
        value = self.for_planning(Rung(level - 1, coupled=False))
        return not (correction.is_informed & (correction.variance > value.variance / 2 + 1)).any()

    def decay(self, last: int) -> Decay:
        """With ``last`` as the finest level, though any finer ones that have run count too."""
        levels = range(self.sound_from(last), last + 1)
        corrections = [self.of(Rung(level, coupled=True)) for level in levels]
        means, errors = zip(*((c.mean, c.standard_error) for c in corrections), strict=True)
        decay = fit_decay(means, errors, self.order)
        missed = self._missed(corrections[-2:], last)
        return Decay(decay.rate, *(np.maximum(size, missed) for size in decay[1:]))

    def _missed(self, finest: Sequence[Correction], last: int) -> Floats:
        """What the pilot's finer levels show, such as a forcing that coarse grids step over."""
        missed, total, variance = np.zeros((3, len(self.error)))
        usual = np.max([correction.variance for correction in finest], axis=0)
        if not all(map(self.resolves, range(last, self.ladder.top))):
            missed += 2 * MOST_BIAS
        for rung in rungs_of(last, self.ladder.top)[1:]:
            if self.ladder.is_sound(rung):
                finer = self.of(rung)
                total, variance = total + finer.mean, variance + finer.standard_error**2
                missed = np.maximum(missed, abs(total) - 4 * np.sqrt(variance))
                grown = (finer.variance > 4 * usual + 1) & (finer.kurtosis < finer.paths / 4)
                missed = np.maximum(missed, np.where(grown, np.sqrt(finer.variance), 0))
        return missed

    @staticmethod
    def stalled(decay: Decay) -> Array:
        return (decay.rate < STALLED_RATE) & (decay.surely > _TOO_SMALL_TO_STALL)

    def fewest_paths(self, rungs: Sequence[Rung]) -> Floats:
        """A level must have enough to meet what is rare there, judged by the level below."""
        corrections = [self.for_planning(rung) for rung in rungs]
        outliers = [np.sqrt(c.variance * c.kurtosis).max() for c in corrections]
        return np.maximum(np.array([0, *outliers[:-1]]) / _ONE_OUTLIER, self.fewest)

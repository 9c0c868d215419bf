"""What the levels' moments say about a target error. Sizes here are in units of that error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Array, Floats
from .._loops.moments import Moments
from .levels import Levels
from .problem import Kind, Term, terms_of
from .rates import Correction, Fit, fit_rate

MOST_BIAS = 0.5  # which leaves three quarters of the squared error to the sampling
_FEWEST_PATHS, _ONE_PACK = 128, 32  # for a rough variance; and without noise, what costs no more
STALLED_RATE = 0.4  # just under the 1/2 of the roughest problems that are worth pursuing
_TOO_SMALL_TO_STALL = 0.1  # a bias that would not matter even if it were several times as large
_NEGLIGIBLE = 1e-4  # a correction below this is taken for zero, so that rounding decides nothing
_VAST = 1e100  # and its square is still finite
_ONE_OUTLIER = 0.25  # how far one more typical outlier may move a level's mean
_FEWEST_LIVED = 3  # steps before paths stop; with fewer, fine and coarse paths are alike
# Over n implicit steps, what is fast forgets its start as exp(-4 n**2 / stiffness). Until then,
# levels agree on its start.
_SETTLING = 2
_FASTEST_FALL = 4  # of the variance from level to level, at strong order 1
_BEYOND_CHANCE = 4  # standard errors, or times a variance: many levels are looked at


def allocation(variances: Floats, costs: Floats) -> Floats:
    """The paths on each level that bring the variance of the sum to 1, at the least cost."""
    return np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()


class Convergence:
    def __init__(self, levels: Levels, error: Floats) -> None:
        self.levels, self.error, self.noisy = levels, error, levels.problem.noisy
        self.fewest = _FEWEST_PATHS if self.noisy.any() else _ONE_PACK
        self._known: dict[tuple[Term, bool, int], Correction] = {}
        self._planned: dict[tuple[Term, float], Correction] = {}
        self._fits: dict[tuple[int, float], Fit] = {}

    def of(self, term: Term) -> Correction:
        """A plain term that has not run is judged by the coarse paths of the level above."""
        ran = bool(self.levels.paths(term))
        source = term if ran else Term(term.level + 1)
        if (name := (term, ran, self.levels.paths(source))) not in self._known:
            moments = self.levels.moments(source, Kind.CORRECTION if ran else Kind.COARSE)
            self._known[name] = self._in_units(moments, _NEGLIGIBLE * term.coupled)
        return self._known[name]

    def _in_units(self, moments: Moments, floor: float) -> Correction:
        with np.errstate(over="ignore"):
            mean, deviation = moments.mean / self.error, np.sqrt(moments.variance) / self.error
        mean, deviation = np.clip((mean, deviation), -_VAST, _VAST)
        variance = np.where(deviation > floor, deviation, 0) ** 2
        kurtosis = np.fmin(moments.kurtosis, moments.count)  # its sum may have overflowed
        return Correction(np.where(abs(mean) > floor, mean, 0), variance, kurtosis, moments.count)

    def for_planning(self, term: Term) -> Correction:
        """Where a term has yet to meet what is rare, other levels stand in for it."""
        if (name := (term, self.levels.work.path_steps)) not in self._planned:
            self._planned[name] = (self._correction if term.coupled else self._plain)(term)
        return self._planned[name]

    def _is_known(self, level: int) -> bool:
        term = Term(level)
        return bool(self.levels.paths(term)) and self.levels.is_sound(term)

    def _correction(self, term: Term) -> Correction:
        found = self.of(term)
        if not self._is_known(term.level - 1):
            return found
        floor = self.of(Term(term.level - 1)).variance / _FASTEST_FALL
        return found._replace(variance=np.maximum(found.variance, floor * ~found.is_informed))

    def _plain(self, term: Term) -> Correction:
        found = self.of(term)
        if self.levels.paths(term) and found.is_informed.all():
            return found
        variance, kurtosis = found.variance, found.kurtosis
        if self._is_known(term.level):
            # Its deviation is at least the level below's, less that of the correction between them.
            below = self.for_planning(Term(term.level - 1, coupled=False))
            between = self.of(Term(term.level))
            floor = np.maximum(np.sqrt(below.variance) - np.sqrt(between.variance), 0) ** 2
            variance, kurtosis = np.where(floor > variance, (floor, below.kurtosis), found[1:3])
        for other in map(self.of, self._plain_terms()[::-1]):
            borrows = other.is_informed & (variance == 0)
            variance, kurtosis = np.where(borrows, other[1:3], (variance, kurtosis))
        return found._replace(variance=variance, kurtosis=kurtosis)

    def has_seen_enough(self) -> bool:
        """Whether on some level, each quantity that should vary does so on more than outliers."""
        informed = np.zeros_like(self.noisy)
        for term in self._plain_terms():
            informed |= self.of(term).is_informed
        return not self.levels.problem.should_vary(~informed).any()

    def _plain_terms(self) -> list[Term]:
        """Those of which something is known."""
        top = self.levels.top
        return [Term(level, coupled=False) for level in range(self.sound_from(top) - 1, top)]

    def sound_from(self, last: int) -> int:
        """The lowest level from which all corrections up to ``last`` are of use."""
        while last >= 1 and self.levels.is_sound(Term(last)):
            last -= 1
        return last + 1

    def resolves(self, level: int) -> bool:
        """Whether its steps are short enough for its correction to say anything of the bias.

        Steps that are all far too long can agree on average, on the wrong answer.
        """
        levels, term = self.levels, Term(level)
        if not self._is_known(level):
            return True
        problem, correction = levels.problem, self.of(term)
        if problem.stops and not problem.stops_at_once and levels.lived(term) < _FEWEST_LIVED:
            return False
        if (stiffness := levels.scheme.stiffness) is not None:
            return problem.steps(level) ** 2 >= _SETTLING * stiffness
        value = self.for_planning(Term(level - 1, coupled=False))
        return not (correction.is_informed & (correction.variance > value.variance / 2 + 1)).any()

    def fit(self, last: int) -> Fit:
        """With ``last`` as the finest level, though any finer ones that have run count too."""
        if (name := (last, self.levels.work.path_steps)) not in self._fits:
            self._fits[name] = self._fit(last)
        return self._fits[name]

    def _fit(self, last: int) -> Fit:
        corrections = [self.of(Term(level)) for level in range(self.sound_from(last), last + 1)]
        fit, top = fit_rate(corrections, self.levels.scheme.weak_order), self.levels.top
        missed = self._missed(corrections[-2:], last)
        if self.sound_from(top) <= last < top:  # corrections may pass through zero, and then stall
            finest = self.fit(top)
            missed = np.maximum(missed, finest.surely * self.stalled(finest))
        return Fit(fit.rate, *(np.maximum(size, missed) for size in fit[1:]))

    def _missed(self, finest: Sequence[Correction], last: int) -> Floats:
        """What the pilot's finer levels show, such as a forcing that coarse grids step over."""
        missed, total, variance = np.zeros((3, len(self.error)))
        usual = np.max([correction.variance for correction in finest], axis=0)
        if not all(map(self.resolves, range(last, self.levels.top))):
            missed += 2 * MOST_BIAS
        for term in terms_of(last, self.levels.top)[1:]:
            if self.levels.is_sound(term):
                finer = self.of(term)
                total, variance = total + finer.mean, variance + finer.standard_error**2
                missed = np.maximum(missed, abs(total) - _BEYOND_CHANCE * np.sqrt(variance))
                grown = finer.variance > _BEYOND_CHANCE * usual + 1
                grown &= finer.kurtosis < finer.paths / _BEYOND_CHANCE
                missed = np.maximum(missed, np.where(grown, np.sqrt(finer.variance), 0))
        return missed

    @staticmethod
    def stalled(fit: Fit) -> Array:
        return (fit.rate < STALLED_RATE) & (fit.surely > _TOO_SMALL_TO_STALL)

    def fewest_paths(self, terms: Sequence[Term], tail: float) -> Floats:
        """A level must have enough to meet what is rare there, judged by the level below.

        An error in a correction counts ``tail`` times in the bias.
        """
        corrections = [self.for_planning(term) for term in terms]
        outliers = [np.sqrt(c.variance * c.kurtosis).max() for c in corrections]
        return np.maximum(np.array([0, *outliers[:-1]]) * tail / _ONE_OUTLIER, self.fewest)

"""What the levels' moments say about a target error. Sizes here are in units of that error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from .._base.resources import SCRAMBLINGS
from .._base.types import Array, Floats
from .._loops.moments import Moments
from .allocation import Needs, at_unit_variance
from .levels import Levels
from .problem import Kind, Term, terms_of
from .rates import Correction, Fit, fit_rate
from .warnings import telling

MOST_BIAS = 0.5  # which leaves three quarters of the squared error to the sampling
_FEWEST_PATHS, _ONE_PACK = 128, 64  # for a rough variance; and without noise, what costs no more
STALLED_RATE = 0.4  # just under the 1/2 of the roughest problems that are worth pursuing
_TOO_SMALL_TO_STALL = 0.1  # a bias that would not matter even if it were several times as large
_NEGLIGIBLE = 1e-4  # a correction below this is taken for zero, so that rounding decides nothing
_VAST = 1e100  # and its square is still finite
_ONE_OUTLIER = 0.25  # how far one more typical outlier may move a level's mean
_PLENTY = 30  # outliers that a level has met, after which it is judged by its own
_FEWEST_LIVED = 3  # steps before paths stop; with fewer, fine and coarse paths are alike
# Over n implicit steps, what is fast forgets its start as exp(-4 n**2 / stiffness). Until then,
# levels agree on its start.
_SETTLING = 2
_SPREAD_IN_DOUBT = 1.15  # a run tends to end when its scramblings happen to agree
_GAIN_IN_DOUBT = (2 / (SCRAMBLINGS - 1)) ** 0.5  # the standard error of its logarithm
_BEYOND_CHANCE = 4  # standard errors, or times a variance: many levels are looked at

Key = TypeVar("Key")
Found = TypeVar("Found")


def _until_more_is_run(method: Callable[[Any, Key], Found]) -> Callable[[Any, Key], Found]:
    """A method's results are kept for so long."""

    @wraps(method)
    def kept(self: Convergence, key: Key) -> Found:
        if self.results_round != self.levels.rounds:
            self.results, self.results_round = {}, self.levels.rounds
        if (name := (method, key)) not in self.results:
            self.results[name] = method(self, key)
        return self.results[name]

    return kept


class Convergence:
    def __init__(self, levels: Levels, error: Floats) -> None:
        self.levels, self.error, self.noisy = levels, error, levels.problem.noisy
        self.fewest = _FEWEST_PATHS if self.noisy.any() else _ONE_PACK
        self._known: dict[tuple[Term, bool, int], Correction] = {}
        self.results: dict[Any, Any] = {}
        self.results_round = levels.rounds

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
        found = Correction(np.where(abs(mean) > floor, mean, 0), variance, kurtosis, moments.count)
        return found._replace(gain=np.where(found.is_informed, moments.gain, 1))

    @_until_more_is_run
    def _power(self, term: Term) -> Floats:
        """The rate at which Sobol points gain. Fewer paths show no more than the level below."""
        found, below = self.of(term), term._replace(level=term.level - 1)
        power = (np.log(found.gain) - _GAIN_IN_DOUBT) / np.log(found.paths / SCRAMBLINGS)
        if self._is_known(below.level + (not term.coupled)) and self.of(below).paths >= found.paths:
            power = np.minimum(power, self._power(below))
        return np.clip(power, 0, 1)

    @_until_more_is_run
    def _need(self, term: Term) -> tuple[Floats, Floats]:
        """The variances and the powers, as in `Needs`."""
        found = self.for_planning(term)
        if not self.levels.problem.sobol:
            return found.high_variance, np.zeros_like(found.variance)
        power = self._power(term)
        most = (found.paths / SCRAMBLINGS) ** power * np.exp(_GAIN_IN_DOUBT)
        gain = np.minimum(found.gain, most) / np.where(found.gain > 1, _SPREAD_IN_DOUBT, 1)
        return found.high_variance / gain / found.paths / at_unit_variance(
            found.paths, power
        ), power

    def needs(self, terms: Sequence[Term], room: Floats | float) -> Needs:
        """For the quantity that needs the most on each, with that share of its squared error."""
        variances, powers = np.array([*map(self._need, terms)]).transpose(1, 0, 2)
        points = np.array([[self.of(term).paths / SCRAMBLINGS] for term in terms])
        worst = np.arange(len(terms)), (variances / room / points**powers).argmax(axis=1)
        return Needs(
            (variances / room)[worst], powers[worst], np.array([*map(self.levels.cost, terms)])
        )

    @_until_more_is_run
    def for_planning(self, term: Term) -> Correction:
        """Where a term has yet to meet what is rare, other levels stand in for it."""
        return (self._correction if term.coupled else self._plain)(term)

    def _is_known(self, level: int) -> bool:
        term = Term(level)
        return bool(self.levels.paths(term)) and self.levels.is_sound(term)

    def _correction(self, term: Term) -> Correction:
        found = self.of(term)
        if not self._is_known(term.level - 1):
            return found
        # At the scheme's own order. Were it less, a level that has met nothing would seem cheap.
        below = (
            self.for_planning(Term(term.level - 1)).variance / 4**self.levels.scheme.strong_order
        )
        floor = np.minimum(below, self.of(Term(term.level - 1, coupled=False)).variance)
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
            informed |= self.of(term).is_informed | ~telling(
                self.levels.problem, self.of(term).variance
            )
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

    @_until_more_is_run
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

    @_until_more_is_run
    def fit(self, last: int) -> Fit:
        """With ``last`` as the finest level, though any finer ones that have run count too."""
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
        outliers = [
            (np.sqrt(below.variance * below.kurtosis) * ~own.has_met(_PLENTY * tail)).max()
            for below, own in zip(
                map(self.for_planning, terms), map(self.of, terms[1:]), strict=False
            )
        ]
        return np.maximum(np.array([0, *outliers]) * tail / _ONE_OUTLIER, self.fewest)

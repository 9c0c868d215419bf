"""Multilevel Monte Carlo to a target error (Giles, 2008), from a pilot's forecast."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from .._base.types import Floats
from .._loops.grid import MOST_PATHS, MOST_STEPS
from .allocation import round_counts
from .convergence import MOST_BIAS, Convergence
from .pilot import CLEARLY_CHEAPER, GROWTH, Forecast
from .problem import SECOND, Term, terms_of
from .rates import Fit
from .warnings import MOST_UNCERTAINTY, called, too_slow, uncertainties, unseen, varies

_DAY = 86400 * SECOND  # a longer run is more likely a slip than a wish
# With no budget given, a run may cost this many times its forecast, or this much.
_OVER_THE_FORECAST, _ALWAYS_ALLOWED = 100, 60 * SECOND
# Likewise for settling an unsure variance, over the cost of meeting the target.
_OVER_THE_TARGET, _ALWAYS_FOR_SETTLING = 4, 1 * SECOND
_SETTLED_UNCERTAINTY = 0.1  # stricter, since a heavy tail would pass one of many looks by luck
# After this much work, a variance that rests on ten paths in 1e5 or more is likely infinite.
_HOPELESS_UNCERTAINTY, _HOPELESS_KURTOSIS, _IN_THE_DARK = 0.3, 1e4, 2 * SECOND
_LEAST_BIAS = 0.3  # to leave room for, since a small one is lost in the noise
_SPARE = 1.02  # of the paths wanted, so that a variance's small rise needs no further round
_FIRST_ROUND = 2048  # paths that a level grows from, since a smaller round is all overhead
_MOST_STALLED_LEVELS, _MOST_RESTARTS = 3, 3  # by then, steps are eight times shorter in vain
# After a slow fall, so many levels get more paths, lest a few that are small by luck end the run.
_LEVELS_IN_DOUBT, _LONGEST_TAIL = 4, 6


def refuse_if_too_long(forecast: Forecast, budget: float | None) -> None:
    convergence = forecast.convergence
    steps = convergence.levels.problem.steps(forecast.last)
    if budget is not None or (
        forecast.cost <= _DAY and forecast.most_paths <= MOST_PATHS and steps <= MOST_STEPS
    ):
        return
    hours = forecast.cost / _DAY * 24
    time = f"{hours:.2g} hours" if hours < 48 else f"{hours / 24:.3g} days"
    causes = ""
    if convergence.stalled(convergence.fit(convergence.levels.top)).any():
        causes += " The levels converge too slowly, if at all."
    if not convergence.has_seen_enough():
        causes += " The kurtosis is very high, so the variance may be infinite."
    raise ValueError(
        f"error={convergence.error.min():g} is out of reach: the pilot run forecasts "
        f"{forecast.path_steps:.1e} path-steps, about {time} on one core, with up to "
        f"{forecast.most_paths:.2g} paths and {steps:.2g} steps on a level (the limits are a day, "
        f"2**36 and 2**28).{causes} Ten times the error costs about a hundredth. To run it all "
        "the same, give budget, in path-steps"
    )


class Multilevel:
    """After `run`, the estimate is the sum over `terms`, unless `lost` names one."""

    def __init__(self, convergence: Convergence, forecast: Forecast, budget: float | None) -> None:
        self._levels = levels = convergence.levels
        self._convergence, self._work = convergence, levels.work
        self._first, self._last, self._probed = forecast.first, forecast.first + 2, levels.top
        self._budget, self._steps_before = budget, self._work.path_steps
        self._most_cost = self._work.cost + max(_OVER_THE_FORECAST * forecast.cost, _ALWAYS_ALLOWED)
        self._most_in_the_dark = self._work.cost + _IN_THE_DARK
        self._most_for_settling: float | None = None
        self._stalled_levels = self._restarts = 0
        self._exhausted = False
        self._tails = deque([1.0], _LEVELS_IN_DOUBT)  # the bias over the last correction
        self.lost: Term | None = None
        self.warnings: list[str] = []

    @property
    def terms(self) -> list[Term]:
        return terms_of(self._first, self._last)

    def _affordable(self, terms: Sequence[Term], paths: Floats) -> float:
        """The share of so many more paths that the budget has room for."""
        levels, work = self._levels, self._work
        if self._budget is None:
            room, wanted = self._most_cost - work.cost, paths @ [*map(levels.cost, terms)]
        else:
            room = self._budget - (work.path_steps - self._steps_before)
            wanted = paths @ [levels.steps(term.level) for term in terms]
        return float(np.clip(room / wanted, 0, 1)) if wanted else 0.0

    def _extend(self, paths: Floats) -> None:
        terms = self.terms
        have = np.array([*map(self._levels.paths, terms)])
        more = np.maximum(round_counts(paths, self._levels.problem.sobol) - have, 0)
        share = self._affordable(terms, more)
        self._exhausted = share < 1
        self._levels.extend(dict(zip(terms, map(int, have + more * share), strict=True)))

    def _wanted(self, terms: Sequence[Term], bias: Floats) -> tuple[Floats, bool]:
        """The paths for the target, and whether those that have run meet it already."""
        convergence, room = self._convergence, 1 - np.clip(bias, _LEAST_BIAS, MOST_BIAS) ** 2
        needs, have = convergence.needs(terms, room), np.array([*map(self._levels.paths, terms)])
        fewest, sobol = (
            convergence.fewest_paths(terms, max(self._tails)),
            self._levels.problem.sobol,
        )
        least = np.maximum(have, fewest)
        if sobol:
            least = np.where(have < fewest, 2 ** np.ceil(np.log2(fewest)), have)
        if needs.at(least).sum() <= 1:
            return least, bool((have >= fewest).all())
        return needs.whole(least) if sobol else np.maximum(_SPARE * needs.ideal(), least), False

    def _drop_first(self, bias: Floats) -> bool:
        """Whether the rest of the work costs less without the coarsest level, as is now known."""
        last = max(self._last, self._first + 3)
        if last > self._levels.top or not self._levels.is_sound(Term(last)):
            return False

        def rest(terms: list[Term]) -> float:
            more = self._wanted(terms, bias)[0] - [*map(self._levels.paths, terms)]
            return float(more @ [*map(self._levels.cost, terms)])

        if rest(terms_of(self._first + 1, last)) > CLEARLY_CHEAPER * rest(self.terms):
            return False
        self._first, self._last = self._first + 1, last
        return True

    def _add_level(self, fit: Fit) -> bool:
        """Whether it could."""
        problem, stalled = self._levels.problem, self._convergence.stalled(fit)
        self._stalled_levels = (self._stalled_levels + 1) * (
            stalled.any() and self._last >= self._probed
        )
        if (
            self._stalled_levels > _MOST_STALLED_LEVELS
            or problem.steps(self._last + 1) > MOST_STEPS
        ):
            which = stalled if stalled.any() else fit.bias > MOST_BIAS
            self.warnings.append(too_slow(problem, self._last, which, fit.rate))
            return False
        term = Term(self._last + 1)
        if (
            not self._levels.paths(term)
            and self._affordable([term], np.full(1, self._convergence.fewest)) < 1
        ):
            self._exhausted = True
        else:
            self._last += 1
            rate = fit.rate[fit.surely > MOST_BIAS].min(initial=1)
            self._tails.append(min(1 / (2**rate - 1), _LONGEST_TAIL))
        return True

    def _for_settling(self) -> Floats | None:
        """More paths for any level whose variance rests on a few, or on none."""
        convergence, levels, terms = self._convergence, self._levels, self.terms
        moments = [*map(levels.moments, terms)]
        have = np.array([each.count for each in moments], float)
        parts = uncertainties(levels.problem, moments)
        allowed = MOST_UNCERTAINTY if self._most_for_settling is None else _SETTLED_UNCERTAINTY
        silent = np.all([convergence.of(term).variance == 0 for term in terms[1:]], axis=0)
        constant = silent & ~varies(levels.problem, moments[:1])
        unsure = ~constant & (parts.sum(axis=0) > allowed**2)
        if (constant & unseen(levels.problem, moments[:1], convergence.error)).any():
            paths = np.array([GROWTH * have.max(), *have[1:]])
        elif (unsure := levels.problem.should_vary(unsure)).any():
            paths = have * np.where(parts[:, unsure].max(axis=1) > allowed**2 / len(terms), 2, 1)
        else:
            return None
        if self._most_for_settling is None:
            self._most_for_settling = max(
                _OVER_THE_TARGET * self._work.cost, self._work.cost + _ALWAYS_FOR_SETTLING
            )
        cost = self._work.cost + (paths - have) @ [*map(levels.cost, terms)]
        return paths if cost <= self._most_for_settling else None

    def _is_hopeless(self) -> bool:
        """Whether a few paths still carry the variance, long after they should have ceased to.

        With an infinite variance, the paths that seem to be needed would grow without end.
        """
        if self._budget is not None or self._work.cost < self._most_in_the_dark:
            return False
        moments = [*map(self._levels.moments, self.terms)]
        parts = uncertainties(self._levels.problem, moments) * [
            each.kurtosis > _HOPELESS_KURTOSIS for each in moments
        ]
        if hopeless := (which := parts.sum(axis=0) > _HOPELESS_UNCERTAINTY**2).any():
            self.warnings.append(
                f"the error is not met: the variance of {called(self._levels.problem, which)} may "
                "be infinite, as it does not settle. To go on all the same, give budget"
            )
        return bool(hopeless)

    def _restart_above(self, term: Term) -> bool:
        """Long steps can lose paths that short ones keep."""
        self._restarts += 1
        self._first = term.level + (not term.coupled)
        self._last = max(self._last, self._first + 2)
        too_fine = self._levels.problem.steps(self._last) > MOST_STEPS
        return self._restarts <= _MOST_RESTARTS and not too_fine and not self._exhausted

    def run(self) -> None:
        convergence, levels = self._convergence, self._levels
        while True:
            terms = self.terms
            levels.extend(dict.fromkeys(terms, convergence.fewest))
            if levels.problem.sobol and levels.paths(terms[0]) <= convergence.fewest:
                levels.extend({terms[0]: levels.paths(terms[1])})  # so few would show no gain
            if unsound := [term for term in terms if not levels.is_sound(term)]:
                if not self._restart_above(unsound[-1]):
                    self.lost = unsound[-1]
                    return
                continue
            fit = convergence.fit(self._last)
            wanted, precise = self._wanted(terms, fit.bias)
            biased = ((fit.bias if precise else fit.surely) > MOST_BIAS) | convergence.stalled(fit)
            if self._exhausted:
                if biased.any() or not precise:
                    self._note_exhaustion(wanted)
                return
            have = np.array([*map(levels.paths, terms)])
            more = (wanted - have) @ [levels.steps(term.level) for term in terms]
            self._work.expected = self._work.path_steps + more
            if not precise and self._is_hopeless():
                return
            if biased.any():
                if not self._add_level(fit):
                    return
            elif not precise:
                if not self._drop_first(fit.bias):
                    self._extend(np.minimum(wanted, GROWTH * np.maximum(have, _FIRST_ROUND)))
            elif (paths := self._for_settling()) is not None:
                self._extend(paths)
            else:
                if not convergence.resolves(self._last):
                    self._note_long_steps()
                return

    def _note_long_steps(self) -> None:
        self.warnings.append(
            "convergence is too slow to judge the bias: with "
            f"{self._levels.problem.steps(self._last)} steps, fine and coarse paths still part "
            "ways, or stop within a step or two. The model may be chaotic, or t far too long"
        )

    def _note_exhaustion(self, wanted: Floats) -> None:
        spent = self._work.path_steps - self._steps_before
        needed = wanted @ [self._levels.steps(term.level) for term in self.terms]
        self.warnings.append(
            f"the budget ran out after {spent:.2g} path-steps, before the error was met. That "
            f"needs at least {max(needed, spent):.2g}; give a larger budget or error. The "
            "standard error and the bias say how far it got"
        )

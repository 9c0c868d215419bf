"""Multilevel Monte Carlo to a target error (Giles, 2008), from a pilot's forecast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.types import Array, Floats
from .._paths.grid import MOST_PATHS, MOST_STEPS
from .cost import SECOND
from .decay import Decay
from .doubts import MOST_UNCERTAINTY, called, uncertainties, varies
from .pilot import Forecast
from .problem import Rung
from .survey import MOST_BIAS, Survey, allocation, rungs_of

_DAY = 86400 * SECOND
# With no budget given, a run may cost this many times its forecast, or this much.
_OVER_THE_FORECAST, _ALWAYS_ALLOWED = 100, 60 * SECOND
# Likewise for settling a doubt about the variance, over the cost of meeting the target.
_OVER_THE_TARGET, _ALWAYS_FOR_DOUBTS = 4, 1 * SECOND
_SETTLED_UNCERTAINTY = 0.1  # stricter, since a heavy tail would pass one of many looks by luck
_HOPELESS_UNCERTAINTY, _HOPELESS_KURTOSIS, _IN_THE_DARK = 0.3, 1e4, 2 * SECOND
_GROWTH = 8  # of a level's paths in one round, so that no early guess at a variance is costly
_LEAST_BIAS = 0.3  # to leave room for, since a small one is lost in the noise
_FIRST_ROUND, _CLEARLY_CHEAPER = 2048, 0.9
_MOST_STALLED_LEVELS, _MOST_RESTARTS = 3, 3


def refuse_if_too_long(forecast: Forecast, budget: float | None) -> None:
    survey = forecast.survey
    steps = survey.ladder.problem.steps(forecast.last)
    if budget is not None or (
        forecast.cost <= _DAY and forecast.most_paths <= MOST_PATHS and steps <= MOST_STEPS
    ):
        return
    hours = forecast.cost / _DAY * 24
    time = f"{hours:.2g} hours" if hours < 48 else f"{hours / 24:.3g} days"
    causes = ""
    if survey.stalled(survey.decay(survey.ladder.top)).any():
        causes += " The levels converge too slowly, if at all."
    if not survey.has_seen_enough():
        causes += " The kurtosis is very high, so the variance may be infinite."
    raise ValueError(
        f"error={survey.error.min():g} is out of reach: the pilot run forecasts "
        f"{forecast.path_steps:.1e} path-steps, about {time} on one core, with up to "
        f"{forecast.most_paths:.2g} paths and {steps:.2g} steps on a level (the limits are a day, "
        f"2**36 and 2**28).{causes} Ten times the error costs about a hundredth. To run it all "
        "the same, give budget, in path-steps"
    )


def round_counts(paths: Floats) -> Array:
    """Up, to five binary digits, so that a backend's last digits change no count."""
    unit = 2 ** np.maximum(np.floor(np.log2(paths)) - 4, 0)
    return np.minimum(np.ceil(paths / unit) * unit, MOST_PATHS)


class Multilevel:
    """After `run`, the estimate is the sum over `rungs`, unless `lost` names one."""

    def __init__(self, survey: Survey, forecast: Forecast, budget: float | None) -> None:
        self._survey, self._ladder, self._meter = survey, survey.ladder, survey.ladder.meter
        self._first, self._last, self._probed = (
            forecast.first,
            forecast.first + 2,
            survey.ladder.top,
        )
        self._budget, self._steps_before = budget, self._meter.path_steps
        self._most_cost = self._meter.cost + max(
            _OVER_THE_FORECAST * forecast.cost, _ALWAYS_ALLOWED
        )
        self._most_in_the_dark = self._meter.cost + _IN_THE_DARK
        self._most_for_doubts: float | None = None
        self._stalled_levels = self._restarts = 0
        self._exhausted = False
        self.lost: Rung | None = None
        self.doubts: list[str] = []

    @property
    def rungs(self) -> list[Rung]:
        return rungs_of(self._first, self._last)

    def _affordable(self, rungs: Sequence[Rung], paths: Floats) -> float:
        """The share of so many more paths that the budget has room for."""
        ladder, meter = self._ladder, self._meter
        if self._budget is None:
            room, wanted = self._most_cost - meter.cost, paths @ [*map(ladder.cost, rungs)]
        else:
            room = self._budget - (meter.path_steps - self._steps_before)
            wanted = paths @ [ladder.steps(rung.level) for rung in rungs]
        return float(np.clip(room / wanted, 0, 1)) if wanted else 0.0

    def _extend(self, paths: Floats) -> None:
        rungs = self.rungs
        have = np.array([*map(self._ladder.paths, rungs)])
        more = np.maximum(round_counts(paths) - have, 0)
        share = self._affordable(rungs, more)
        self._exhausted = share < 1
        self._ladder.extend(dict(zip(rungs, map(int, have + more * share), strict=True)))

    def _wanted(self, rungs: Sequence[Rung], bias: Floats) -> tuple[Floats, bool]:
        """The paths for the target, and whether those that have run meet it already."""
        survey, room = self._survey, 1 - np.clip(bias, _LEAST_BIAS, MOST_BIAS) ** 2
        variances = np.array(
            [(survey.for_planning(rung).high_variance / room).max() for rung in rungs]
        )
        have, fewest = np.array([*map(self._ladder.paths, rungs)]), survey.fewest_paths(rungs)
        costs = np.array([*map(self._ladder.cost, rungs)])
        if (variances / np.maximum(have, fewest)).sum() <= 1:
            return np.maximum(have, fewest), bool((have >= fewest).all())
        return np.maximum(1.02 * allocation(variances, costs), np.maximum(have, fewest)), False

    def _drop_first(self, bias: Floats) -> bool:
        """Whether the rest of the work costs less without the coarsest level, as is now known."""
        last = max(self._last, self._first + 3)
        if last > self._ladder.top or not self._ladder.is_sound(Rung(last, coupled=True)):
            return False

        def rest(rungs: list[Rung]) -> float:
            more = self._wanted(rungs, bias)[0] - [*map(self._ladder.paths, rungs)]
            return float(more @ [*map(self._ladder.cost, rungs)])

        if rest(rungs_of(self._first + 1, last)) > _CLEARLY_CHEAPER * rest(self.rungs):
            return False
        self._first, self._last = self._first + 1, last
        return True

    def _add_level(self, decay: Decay) -> bool:
        """Whether it could."""
        problem, stalled = self._ladder.problem, self._survey.stalled(decay)
        self._stalled_levels = (self._stalled_levels + 1) * (
            stalled.any() and self._last >= self._probed
        )
        if (
            self._stalled_levels > _MOST_STALLED_LEVELS
            or problem.steps(self._last + 1) > MOST_STEPS
        ):
            which = stalled if stalled.any() else decay.bias > MOST_BIAS
            self.doubts.append(
                f"convergence is too slow: up to {problem.steps(self._last)} steps, the "
                f"corrections to {called(problem, which)} fall as the step to a power of "
                f"{decay.rate[which][0]:.2g} or less, so the bias is unknown and the error is not "
                "met. The expectation may be infinite, or the model too rough for this scheme"
            )
            return False
        rung = Rung(self._last + 1, coupled=True)
        if (
            not self._ladder.paths(rung)
            and self._affordable([rung], np.full(1, self._survey.fewest)) < 1
        ):
            self._exhausted = True
        else:
            self._last += 1
        return True

    def _for_doubts(self) -> Floats | None:
        """More paths for any level whose variance rests on a few, or on none."""
        survey, ladder, rungs = self._survey, self._ladder, self.rungs
        levels = [ladder.moments(rung) for rung in rungs]
        have = np.array([level.count for level in levels], float)
        parts = uncertainties(levels) * survey.noisy
        allowed = MOST_UNCERTAINTY if self._most_for_doubts is None else _SETTLED_UNCERTAINTY
        silent = np.all([survey.of(rung).variance == 0 for rung in rungs[1:]], axis=0)
        constant = silent & ~varies(ladder.problem, levels[:1])
        if (constant & survey.noisy).any():
            paths = np.array([_GROWTH * have.max(), *have[1:]])
        elif (unsure := ~constant & (parts.sum(axis=0) > allowed**2)).any():
            paths = have * np.where(parts[:, unsure].max(axis=1) > allowed**2 / len(rungs), 2, 1)
        else:
            return None
        if self._most_for_doubts is None:
            self._most_for_doubts = max(
                _OVER_THE_TARGET * self._meter.cost, self._meter.cost + _ALWAYS_FOR_DOUBTS
            )
        cost = self._meter.cost + (paths - have) @ [*map(ladder.cost, rungs)]
        return paths if cost <= self._most_for_doubts else None

    def _is_hopeless(self) -> bool:
        """Whether a few paths still carry the variance, long after they should have ceased to.

        With an infinite variance, the paths that seem to be needed would grow without end.
        """
        if self._budget is not None or self._meter.cost < self._most_in_the_dark:
            return False
        levels = [*map(self._ladder.moments, self.rungs)]
        parts = uncertainties(levels) * [level.kurtosis > _HOPELESS_KURTOSIS for level in levels]
        if hopeless := (which := parts.sum(axis=0) > _HOPELESS_UNCERTAINTY**2).any():
            self.doubts.append(
                f"the error is not met: the variance of {called(self._ladder.problem, which)} may "
                "be infinite, as it does not settle. To go on all the same, give budget"
            )
        return bool(hopeless)

    def _restart_above(self, rung: Rung) -> bool:
        """Long steps can lose paths that short ones keep."""
        self._restarts += 1
        self._first = rung.level + (not rung.coupled)
        self._last = max(self._last, self._first + 2)
        too_fine = self._ladder.problem.steps(self._last) > MOST_STEPS
        return self._restarts <= _MOST_RESTARTS and not too_fine and not self._exhausted

    def run(self) -> None:
        survey, ladder = self._survey, self._ladder
        while True:
            rungs = self.rungs
            ladder.extend(dict.fromkeys(rungs, survey.fewest))
            if unsound := [rung for rung in rungs if not ladder.is_sound(rung)]:
                if not self._restart_above(unsound[-1]):
                    self.lost = unsound[-1]
                    return
                continue
            decay = survey.decay(self._last)
            wanted, precise = self._wanted(rungs, decay.bias)
            biased = ((decay.bias if precise else decay.surely) > MOST_BIAS) | survey.stalled(decay)
            if self._exhausted:
                if biased.any() or not precise:
                    self._note_exhaustion(wanted)
                return
            have = np.array([*map(ladder.paths, rungs)])
            self._meter.expect((wanted - have) @ [ladder.steps(rung.level) for rung in rungs])
            if not precise and self._is_hopeless():
                return
            if biased.any():
                if not self._add_level(decay):
                    return
            elif not precise:
                if not self._drop_first(decay.bias):
                    self._extend(np.minimum(wanted, _GROWTH * np.maximum(have, _FIRST_ROUND)))
            elif (paths := self._for_doubts()) is not None:
                self._extend(paths)
            else:
                if not survey.resolves(self._last):
                    self._note_long_steps()
                return

    def _note_long_steps(self) -> None:
        self.doubts.append(
            "convergence is too slow to judge the bias: with "
            f"{self._ladder.problem.steps(self._last)} steps, fine and coarse paths still part "
            "ways, or stop within a step or two. The model may be chaotic, or t far too long"
        )

    def _note_exhaustion(self, wanted: Floats) -> None:
        spent = self._meter.path_steps - self._steps_before
        needed = wanted @ [self._ladder.steps(rung.level) for rung in self.rungs]
        self.doubts.append(
            f"the budget ran out after {spent:.2g} path-steps, before the error was met. That "
            f"needs at least {max(needed, spent):.2g}; give a larger budget or error. The "
            "standard error and the bias say how far it got"
        )

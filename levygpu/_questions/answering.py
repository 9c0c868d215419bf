"""Answering a checked question with an `Estimate`, and the warnings that come with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from .._base.types import Array, Floats
from .._base.warn import BlowUpWarning, EstimateWarning, warn
from .._estimation import driver
from .._estimation.levels import Work
from .._estimation.pilot import choose_plan
from .._estimation.problem import Goal, Name, Runner
from .._estimation.result import Estimate
from .._loops.progress import Progress
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from . import advice, rewriting
from . import plan as reuse
from .choice import SchemeChoice
from .decay import measure_decay
from .ends import ends_of
from .problem import ModelProblem
from .question import Derivatives, Question
from .rare import tilting
from .rare.tilting import Lesson
from .relative import to_a_relative_error
from .sensitivities import widths
from .sensitivities.needs import Needs, needs_of

_PROBES_SHARE = 1 / 8  # of a budget, for the paths that find out how stiff the equation is
_LEAST_FOR_A_TILT = 1e7  # path-steps, which learning one takes


def _less(goal: Goal, path_steps: float) -> Goal:
    """Return the goal with so much of its budget spent. A budget of 0 would mean none."""
    return goal._replace(budget=goal.budget and max(goal.budget - path_steps, 1))


def prepare(question: Question, goal: Goal) -> tuple[Question, Goal]:
    """Rewrite a question into the one that is run, which has the same answer."""
    named = SCHEMES.get(goal.scheme)
    if not question.multilevel:
        goal = goal if named else goal._replace(scheme=SchemeChoice(question).for_paths())
        return rewriting.with_numbers_lifted(question), goal
    if not named or named.reads == Reads.ROOTS:
        question = rewriting.with_hedges(question)
    question = rewriting.with_truncation(rewriting.with_even_grid(question))
    question = rewriting.with_numbers_lifted(question)
    if named and not named.for_stiff:
        return question, goal
    explicit, implicit = (None, named.name) if named else SchemeChoice(question).for_probing()
    decay = measure_decay(question, explicit, implicit, _PROBES_SHARE * (goal.budget or math.inf))
    return rewriting.with_grid_for_stiffness(question, decay), _less(goal, decay.path_steps)


def _spoilt_times(question: Question, found: Estimate) -> Array | None:
    """Return where a failed curve is not finite, if it has other times that can still be had."""
    spoilt = ~np.isfinite(found.levels[-1].value_mean).reshape(question.shape)
    has_failed = np.isnan(found.mean).all() and spoilt.any()
    is_lost = spoilt[-2:].any(axis=1).all()  # a path that is lost stays so to the end
    return spoilt.ravel() if has_failed and not is_lost else None


def _rough_means(question: Question, goal: Goal, lesson: Lesson | None) -> tuple[Floats, Floats]:
    """Return the means to start a relative error from, and their errors."""
    ends = ends_of(question, goal)
    means = np.resize(ends.values.mean(axis=1), question.size)
    if lesson:  # a tilt by hand may know a likelier way to the event
        means = np.fmax(lesson.means, abs(means) / 2)
        return means, means / 8
    return means, np.resize(ends.deviations / math.sqrt(ends.paths), question.size)


def _apart(asked: Question, goal: Goal, among: Derivatives) -> Derivatives:
    """Return those derivatives that need a run of their own."""
    # Through a stop, a derivative needs far finer levels than the mean.
    all_apart = goal.slope_errors or (asked.stop and asked.multilevel)
    return {k: v for k, v in among.items() if all_apart or any(needs_of(asked, k, v, goal))}


def _with_slopes(found: Estimate, slopes: dict[Name, Estimate], every: Derivatives) -> Estimate:
    texts = dict.fromkeys(chain(found.warnings, *(each.warnings for each in slopes.values())))
    slopes = slopes | found.gradient
    return replace(found, gradient={k: slopes[k] for k in every}, warnings=tuple(texts))


def _with_tilt(found: Estimate, question: Question, lesson: Lesson | None) -> Estimate:
    texts = lesson.warnings(question.tilt, found) if lesson and question.tilt else []
    return replace(found, tilt=question.tilt, warnings=(*found.warnings, *texts))


@dataclass
class Answering:
    """The key, the runner and the spent budget that all runs for one estimate share."""

    key: int
    runner: Runner
    progress: Progress
    spent: float = 0.0  # path-steps

    def _work(self, question: Question, goal: Goal, warnings: Sequence[str] = ()) -> Work:
        budget = _less(goal, self.spent).budget or math.inf
        return Work(ModelProblem(question, warnings), self.key, self.runner, self.progress, budget)

    def _run(self, question: Question, goal: Goal, warnings: Sequence[str] = ()) -> Estimate:
        if np.any(question.undefined):
            warnings = [*warnings, advice.undefined_warning(question)]
        work = self._work(question, goal, warnings)
        found = driver.estimate(work, goal)
        self.spent += work.path_steps
        return found

    def _scheme_without_gradient(self, question: Question, goal: Goal) -> str | None:
        """Return the scheme that the mean alone would get, if a gradient may rule that out."""
        choice = SchemeChoice(question)
        if goal.error is None:
            return choice.for_paths(with_gradient=False)
        if not goal.error.all() or not any(map(choice.misses_slopes, SCHEMES.values())):
            return None
        plain = replace(question, gradient={})
        work = self._work(*prepare(plain, _less(goal, (goal.budget or 0) / 2)))
        with driver.handing_over():
            scheme = SCHEMES[choose_plan(work, goal.error, "auto").scheme]
        self.spent += work.path_steps
        return scheme.name if choice.misses_slopes(scheme) else None

    def _mean(self, question: Question, goal: Goal, warnings: list[str]) -> Estimate:
        found = widths.smoothed_mean(self._run, question, goal)
        found = found or self._run(question, goal, warnings)
        if (spoilt := _spoilt_times(question, found)) is not None:
            return self._run(replace(question, undefined=spoilt), goal, warnings)
        return found

    def _tilted(self, asked: Question, wanted: Goal) -> tuple[Question, Goal, Lesson | None]:
        """Return the question to run, with any tilt that is learnt, and paths to test one on."""
        question, goal = prepare(asked, wanted)
        budget = (goal.budget or math.inf) / 2
        learns = goal.learns_a_tilt and budget > _LEAST_FOR_A_TILT
        if not (asked.tilt or (learns and tilting.may_gain(asked, question, goal))):
            return question, goal, None
        if lesson := tilting.lesson_for(asked, question, self.key, budget):
            self.spent += lesson.splitting.path_steps
            if not asked.tilt and (tilt := tilting.learnt_tilt(lesson)):
                question, goal = prepare(replace(asked, tilt=tilt), wanted)
        return question, goal, lesson

    def _like(self, asked: Question, goal: Goal, plan: reuse.KeptPlan) -> Estimate:
        goal, every = goal._replace(scheme=plan.mean.scheme, like=plan.mean), asked.gradient
        apart = {name: every[name] for name in plan.apart if name in every}
        carried = {k: v for k, v in every.items() if k not in apart}
        unplanned = _apart(asked, goal._replace(slope_errors={}), carried)
        if unplanned or (carried and plan.mean.smoothing) or 0 < len(apart) < len(plan.apart):
            raise ValueError(
                f"like has no plan for the gradient {[*every]}. Ask for it in that estimate"
            )
        question, warnings = reuse.prepared_like(
            plan, replace(asked, gradient=carried) if apart else asked
        )
        run = partial(self._run, warnings=warnings)
        if plan.mean.smoothing:
            found = widths.smoothed_like(run, question, goal, {(): ()})[()]
        else:
            found = run(question, goal)
        if apart:
            with driver.handing_over(lambda: found):
                own = goal._replace(like=plan.derivatives)
                found = _with_slopes(found, widths.smoothed_like(run, question, own, apart), every)
        lesson = None
        if question.tilt:  # other values may open another way to the event
            with driver.handing_over(lambda: found):
                lesson = tilting.lesson_for(asked, question, self.key, math.inf)
        return replace(_with_tilt(found, question, lesson), _plan=plan)

    def answer(self, asked: Question, wanted: Goal, plan: reuse.KeptPlan | None) -> Estimate:
        """Estimate the question's quantities, and issue the estimate's warnings."""
        found = self._like(asked, wanted, plan) if plan else self._afresh(asked, wanted)
        for text in found.warnings:
            warn(text, BlowUpWarning if np.isnan(found.mean).all() else EstimateWarning)
        return found

    def _afresh(self, asked: Question, wanted: Goal) -> Estimate:
        every = asked.gradient
        apart = _apart(asked, wanted, every)
        asked = replace(asked, gradient={k: v for k, v in every.items() if k not in apart})
        with driver.handing_over():
            question, goal, lesson = self._tilted(asked, wanted)
        warnings = []
        plain = None
        if wanted.scheme == "auto" and not question.multilevel:
            warnings = advice.poor_choice_warnings(question, goal.scheme)
        question = rewriting.with_undefined_start(question)
        if wanted.scheme == "auto" and question.gradient:
            plain = self._scheme_without_gradient(
                replace(asked, undefined=question.undefined), wanted
            )
        if goal.relative is None:
            found = self._mean(question, goal, warnings)
        else:
            run = partial(self._mean, question, warnings=warnings)
            found, goal = to_a_relative_error(
                run, question, goal, *_rough_means(question, goal, lesson)
            )
        if (undefined := np.isnan(found.mean).ravel()).any():
            question = replace(question, undefined=undefined)
        found = _with_tilt(found, question, lesson)
        if plain and plain != found.scheme:
            text = advice.changed_scheme_warning(question, plain, found.scheme)
            found = replace(found, warnings=(*found.warnings, text))
        slopes = dict.fromkeys(apart, found)
        if apart and not undefined.all():
            needs = zip(*(needs_of(question, *each, goal) for each in apart.items()), strict=True)
            together = Needs(*(tuple(dict.fromkeys(chain(*each))) for each in needs))
            with driver.handing_over(lambda: found):
                slopes = widths.derivatives_apart(self._run, question, goal, apart, together)
        found = _with_slopes(found, slopes, every) if apart else found
        return reuse.with_plan(found, asked, question, slopes)

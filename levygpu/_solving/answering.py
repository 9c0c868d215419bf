"""Answering a checked question with an `Estimate`, and the warnings that come with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._base.warn import BlowUpWarning, EstimateWarning, warn
from .._estimation import driver
from .._estimation.levels import Work
from .._estimation.pilot import choose_plan
from .._estimation.problem import Goal, Runner
from .._estimation.result import Estimate
from .._loops.progress import Progress
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from . import advice, rewriting
from .choice import SchemeChoice
from .decay import measure_decay
from .problem import ModelProblem
from .question import Question

_PROBES_SHARE = 1 / 8  # of a budget, for the paths that find out how stiff the equation is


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

    def _run(self, question: Question, goal: Goal, warnings: Sequence[str]) -> Estimate:
        if np.any(question.undefined):
            warnings = [*warnings, advice.undefined_warning(question)]
        work = self._work(question, goal, warnings)
        found = driver.estimate(work, goal)
        self.spent += work.path_steps
        return found

    def _scheme_without_gradient(self, question: Question, goal: Goal) -> str | None:
        """Return the scheme that the mean alone would get, if a gradient may rule that out."""
        choice = SchemeChoice(question)
        plain = replace(question, gradient={})
        if goal.error is None:
            return choice.for_paths(with_gradient=False)
        loses_roots = question.root_refusal and SchemeChoice(plain).has_troubling_roots
        if not (loses_roots or any(map(choice.misses_slopes, SCHEMES.values()))):
            return None
        work = self._work(*prepare(plain, _less(goal, (goal.budget or 0) / 2)))
        with driver.handing_over():
            scheme = SCHEMES[choose_plan(work, goal.error, "auto").scheme]
        self.spent += work.path_steps
        return scheme.name if scheme.reads == Reads.ROOTS or choice.misses_slopes(scheme) else None

    def answer(self, asked: Question, wanted: Goal) -> Estimate:
        """Estimate the question's quantities, and issue the estimate's warnings."""
        question, goal = prepare(asked, wanted)
        warnings = []
        plain = None
        if wanted.scheme == "auto" and not question.multilevel:
            warnings = advice.poor_choice_warnings(question, goal.scheme)
        question = rewriting.with_undefined_start(question)
        if wanted.scheme == "auto" and question.gradient:
            plain = self._scheme_without_gradient(
                replace(asked, undefined=question.undefined), wanted
            )
        found = self._run(question, goal, warnings)
        if (spoilt := _spoilt_times(question, found)) is not None:
            found = self._run(replace(question, undefined=spoilt), goal, warnings)
        if plain and plain != found.scheme:
            text = advice.changed_scheme_warning(question, plain, found.scheme)
            found = replace(found, warnings=(*found.warnings, text))
        for text in found.warnings:
            warn(text, BlowUpWarning if np.isnan(found.mean).all() else EstimateWarning)
        return found

"""Answering a checked question: its rewrites in order, and then its runs.

With ``like`` each rewrite replays the earlier estimate's choice in place of making one, and each
run repeats the earlier one's paths. Nothing else differs.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.caching import shallow_copy
from .._base.findings import Finding
from .._base.warn import BlowUpWarning, EstimateWarning, warn
from .._estimation import driver
from .._estimation.interrupts import converting, handing_over
from .._estimation.levels import Work
from .._estimation.outcome import Outcome
from .._estimation.pilot import choose_plan
from .._estimation.problem import Goal, Name, Runner
from .._estimation.result import Estimate
from .._loops.progress import Progress
from .._steps.schemes import SCHEMES
from . import advice
from .choice import SchemeChoice
from .conflicts import is_left_out
from .plan import EstimatePlan, form_of, resolving_level, run_as_data
from .problem import ModelProblem
from .question import Question
from .rare.tilting import SteeringGrid, Tilting
from .relative import rough_means, to_a_relative_error
from .rewrite import Choice, Rewrite, Setting
from .rewrites.grid import Grid
from .rewrites.hedges import Hedges
from .rewrites.lifting import LiftedNumbers
from .rewrites.truncation import Truncating
from .rewrites.undefined import UndefinedTimes
from .sensitivities.apart import DerivativesApart, carried_misfits, derivatives_apart
from .sensitivities.jumps import SmoothedMean
from .sensitivities.widths import Smoothing


class Answering:
    """The work of answering one question."""

    def __init__(
        self, setting: Setting, like: EstimatePlan | None, runner: Runner, progress: Progress
    ) -> None:
        self._setting, self._like = setting, like
        self._runner, self._progress = runner, progress
        self._choices: dict[str, Choice] = {}
        self._undefined, self._tilting = UndefinedTimes(setting), Tilting(setting)
        # Those that run paths come after the numbers are lifted, and so share the run's programs.
        self._rewrites: list[Rewrite] = [
            self._undefined,
            Hedges(setting),
            Truncating(setting),
            LiftedNumbers(setting),
            Grid(setting),
            self._tilting,
            SteeringGrid(setting),
        ]

    def _choice(self, rewrite: Rewrite, question: Question, goal: Goal) -> Choice:
        if is_left_out(rewrite.feature, question.features):
            return None
        if self._like:
            return rewrite.replay(question, goal, self._like.choices.get(rewrite.name))
        return rewrite.choose(question, goal)

    def rewritten(self, asked: Question) -> Question:
        """Return the question that is run. Each rewrite chooses the first time that it is met."""
        question, choices = asked, self._choices
        for rewrite in self._rewrites:
            if rewrite.name not in choices:
                choices[rewrite.name] = self._choice(rewrite, question, self._setting.goal)
            if choices[rewrite.name] is not None:
                question = rewrite.apply(question, choices[rewrite.name])
        for rewrite in self._rewrites:  # a later choice may rule out an earlier one
            if choices[rewrite.name] is not None and is_left_out(
                rewrite.feature, question.features
            ):
                choices[rewrite.name] = None
                return self.rewritten(asked)
        return question

    def _work(self, question: Question, budget: float) -> Work:
        return Work(ModelProblem(question), self._setting.key, self._runner, self._progress, budget)

    def _run(self, question: Question, goal: Goal) -> Outcome:
        if self._like:
            goal = goal._replace(like=self._like.record_for(question))
        outcome = driver.estimate(work := self._work(question, self._setting.budget), goal)
        self._setting.spent += work.path_steps
        return outcome

    def _run_smoothed(self, rewrite: Smoothing, question: Question, goal: Goal) -> Outcome:
        """Run with a rewrite that checks itself, and again for as long as it revises its choice."""
        choice = self._choices[rewrite.name] = self._choice(rewrite, question, goal)
        while choice is not None:
            smooth = rewrite.apply(question, choice)
            own = rewrite.goal_for(smooth, goal, choice)
            with converting(partial(rewrite.as_asked, smooth)):
                outcome = self._run(smooth, own)
            revised = choice if self._like else rewrite.revise(smooth, own, outcome, choice)
            if revised is choice:
                return rewrite.concluded(smooth, own, outcome, choice)
            choice = self._choices[rewrite.name] = revised
        return self._run(question, goal)

    def _mean(self, question: Question, goal: Goal) -> tuple[Outcome, Question, Goal]:
        """Return the mean, with the question and the goal of the last run that it took."""

        def run(goal: Goal) -> Outcome:
            nonlocal question
            outcome = self._run_smoothed(SmoothedMean(self._setting), question, goal)
            if (spoilt := self._undefined.spoilt_times(question, outcome)) is None:
                return outcome
            self._choices[self._undefined.name] = spoilt
            question = self._undefined.apply(question, spoilt)
            return run(goal)

        if goal.relative is None or self._like:
            return run(goal), question, goal
        rough = rough_means(question, goal, self._tilting.sample if question.tilt else None)
        outcome, goal = to_a_relative_error(run, question, goal, *rough)
        return outcome, question, goal

    def _scheme_without_gradient(self, question: Question, goal: Goal) -> str | None:
        """Return the scheme that the mean alone would get, if a gradient may rule that out."""
        choice = SchemeChoice(question)
        if goal.scheme != "auto" or not question.gradient:
            return None
        if goal.error is None:
            return choice.for_paths(with_gradient=False)
        if not goal.error.all() or not any(map(choice.misses_slopes, SCHEMES.values())):
            return None
        work = self._work(replace(question, gradient={}), self._setting.budget / 2)
        scheme = SCHEMES[choose_plan(work, goal.error, "auto").scheme]
        self._setting.spent += work.path_steps
        return scheme.name if choice.misses_slopes(scheme) else None

    def _plan(self, question: Question, runs: list[Outcome], findings: tuple[Finding, ...]) -> Any:
        """Return the estimate's plan as data, or None if any of its runs cannot be repeated."""
        if self._like:
            return self._like.as_data()
        records = [each.record for each in runs if each.record]
        if len(records) < len(runs):
            return None
        names: list[list[Name]] = [[()], *([*each.estimate.gradient] for each in runs[1:])]
        return EstimatePlan(
            model=question.equation.digest,
            form=form_of(self._setting.asked),
            sobol=question.sobol,
            resolved=resolving_level(question, records[0].scheme),
            choices=self._choices,
            runs=[*map(run_as_data, records, names)],
            doubts=[*dict.fromkeys(each.text for each in findings if each.spoils)],
        ).as_data()

    def answer(self) -> Estimate:
        """Estimate the question's quantities, and issue the estimate's warnings."""
        asked, goal, like = self._setting.asked, self._setting.goal, self._like
        apart = derivatives_apart(asked, goal, like)
        carried = {name: each for name, each in asked.gradient.items() if name not in apart}
        with handing_over():
            question = self.rewritten(replace(asked, gradient=carried) if apart else asked)
            plain_scheme = self._scheme_without_gradient(question, goal)
        if like:
            question = question.noting(like.findings(question))
        elif goal.scheme == "auto" and not question.multilevel:
            goal = goal._replace(scheme=SchemeChoice(question).for_paths())
            question = question.noting(advice.poor_choice(question, goal.scheme))

        with converting(lambda so_far: so_far):  # scouting paths have no estimate to hand over
            outcome, question, goal = self._mean(question, goal)
        runs, mean = [outcome], outcome.estimate
        outcome = outcome.noting(advice.changed_scheme(question, plain_scheme, mean.scheme))
        outcome = outcome.noting(carried_misfits(outcome, goal))
        is_lost = np.isnan(mean.mean).all()
        with handing_over(lambda: runs[0]):
            if apart and is_lost:
                runs.append(Outcome(replace(mean, gradient=dict.fromkeys(apart, mean))))
            elif apart:
                rewrite = DerivativesApart(self._setting, apart)
                runs.append(self._run_smoothed(rewrite, question, goal))
            reviews = [k for each in self._rewrites for k in each.review(question, runs[0])]
        outcome = (outcome.with_slopes(runs[1]) if apart else outcome).noting(reviews)

        found = shallow_copy(
            outcome.estimate,
            gradient={name: outcome.estimate.gradient[name] for name in asked.gradient},
            tilt=question.tilt,
            _plan=self._plan(question, runs, outcome.findings),
        )
        for text in found.warnings:
            warn(text, BlowUpWarning if is_lost else EstimateWarning)
        return found

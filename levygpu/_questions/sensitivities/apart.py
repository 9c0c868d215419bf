"""Derivatives that cannot be carried along the mean's paths, and so get a run of their own."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain, compress

import numpy as np

from ..._base.findings import Finding, Kind
from ..._base.rounding import rounded
from ..._base.types import Array, Floats
from ..._estimation.outcome import Outcome
from ..._estimation.problem import Goal
from ..._estimation.result import Estimate
from ..._estimation.reuse import MISFIT
from ..plan import AGAIN, EstimatePlan
from ..question import Derivatives, Question
from ..rewrite import Choice, Setting
from ..scouting import RATIO, ends_of
from .needs import Needs, needs_of, size_of
from .widths import Smoothing, bumps_for, estimate_of, has_a_lump, margins_on, widths_for

_LOOSER = 2  # a listed derivative's error, in its deviations, over that of the mean in its own


def derivatives_apart(asked: Question, goal: Goal, like: EstimatePlan | None) -> Derivatives:
    """Return the derivatives that get a run of their own, and refuse any that cannot be found."""
    every = asked.gradient
    needy = [name for name in every if any(needs_of(asked, name, every[name], goal))]
    if asked.stop and asked.multilevel:  # a slope then needs far finer levels than the mean
        needy = [*every]
    if like and (unplanned := [name for name in needy if name not in like.derivatives]):
        raise ValueError(
            f"like has no plan for the gradient {unplanned}, which needs a run of its own. Ask "
            "for it in that estimate, with an error"
        )
    apart = like.derivatives if like else every if goal.slope_errors else needy
    return {name: every[name] for name in every if name in apart}


def carried_misfits(outcome: Outcome, goal: Goal) -> list[Finding]:
    """Return findings for the derivatives that ``like`` carried along, far from their errors."""
    found = []
    for name, slope in outcome.estimate.gradient.items() if goal.slope_errors else ():
        stated = np.hypot(slope.standard_error, slope.bias).ravel()  # type: ignore[arg-type]
        misses = np.nan_to_num(stated / np.resize(goal.slope_errors[name], stated.size))
        if misses.max() > MISFIT:
            text = (
                f"the plan of like no longer fits: the gradient in {name!r} has about "
                f"{misses.max():.2g} times the error that was asked for. {AGAIN}"
            )
            found.append(Finding(Kind.PLAN_MISFIT, text, concerns=False))
    return found


class DerivativesApart(Smoothing):
    """The run of some derivatives, each to its error if it has one. The choice has those errors."""

    name = "derivatives"
    most_tries = 6

    def __init__(self, setting: Setting, derivatives: Derivatives) -> None:
        super().__init__(setting)
        self.derivatives = derivatives

    def _needs(self, question: Question, goal: Goal) -> Needs:
        each = (needs_of(question, *item, goal) for item in self.derivatives.items())
        return Needs(*(tuple(dict.fromkeys(chain(*k))) for k in zip(*each, strict=True)))

    def _sized(self, question: Question, goal: Goal, needs: Needs, share: float) -> Choice:
        """Return the choice of lengths for an error of that share of a deviation."""
        widths, is_lumpy = np.zeros(0), False
        if needs.pairs:
            margins = margins_on(question, ends_of(question, goal), needs.pairs)
            widths, is_lumpy = widths_for(*margins, share), bool(has_a_lump(*margins).any())
        sizes = np.array([size_of(question, goal, each) for each in needs.differenced])
        lengths = np.append(widths, bumps_for(sizes, share))
        return needs._asdict() | {"lengths": lengths, "share": share, "has_a_lump": is_lumpy}

    def _deviations(self, question: Question, goal: Goal, widest: Choice) -> Floats:
        """Return deviations by time, derivative and quantity. Cut any bump that loses paths."""
        for _ in range(self.most_tries):
            smooth = self.apply(question, widest)
            deviations = ends_of(smooth, goal).deviations.ravel()
            deviations = np.where(smooth.undefined_columns, 0, deviations).reshape(smooth.axes)
            is_lost: Array = ~np.isfinite(deviations).all(axis=(0, 2, 3))
            lost = set(chain(*compress(self.derivatives.values(), is_lost)))
            if lost.isdisjoint(widest["differenced"]):
                break
            # A bump that loses paths has left the input's range.
            cuts = [RATIO if each in lost else 1 for each in widest["differenced"]]
            widest["lengths"][len(widest["pairs"]) :] /= cuts
        return np.nan_to_num(deviations[:, :, 0], nan=0, posinf=0)

    def _asked_errors(self, goal: Goal) -> Floats | None:
        if not goal.slope_errors:
            return None
        return np.array([[goal.slope_errors[name] for name in self.derivatives]])

    def choose(self, question: Question, goal: Goal) -> Choice:
        if not question.multilevel:  # a plain average's values are released, with these lengths
            question = replace(question, times=None, undefined=None)
        needs = self._needs(question, goal)
        widest = self._sized(question, goal, needs, 1)
        if (errors := self._asked_errors(goal)) is not None and not any(needs):
            return widest
        deviations = self._deviations(question, goal, widest)
        if errors is None and goal.error is not None:
            own = goal.error.reshape(question.shape)
            shares = own / np.maximum(np.nan_to_num(ends_of(question, goal).deviations), own)
            # A derivative that is small at some times need be no more exact there than elsewhere.
            sizes = (_LOOSER * shares[:, None] * deviations).max(axis=0, keepdims=True)
            errors = rounded(np.where(sizes > 0, sizes, own.max(axis=0)))
        if errors is None:
            share = 1 / np.sqrt(goal.paths)
        else:
            share = (errors / np.maximum(deviations, errors)).min()
        choice = self._sized(question, goal, needs, share)
        lengths = np.minimum(choice["lengths"], widest["lengths"])
        return choice | {"lengths": lengths, "errors": errors}

    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        """Work out anew what the derivatives need, and size any margin or input that is new."""
        needs = self._needs(question, goal)
        lengths = dict(
            zip((*earlier["pairs"], *earlier["differenced"]), earlier["lengths"], strict=True)
        )
        new = Needs(
            tuple(pair for pair in needs.pairs if pair not in lengths),
            tuple(place for place in needs.differenced if place not in lengths),
        )
        if any(new):
            sized = self._sized(question, goal, new, earlier["share"])["lengths"]
            lengths |= zip(chain(*new), sized, strict=True)
        kept = np.array([lengths[each] for each in chain(*needs)])
        return needs._asdict() | {"lengths": kept, "share": earlier["share"]}

    def goal_for(self, smooth: Question, goal: Goal, choice: Choice) -> Goal:
        """Return the goal, in which a listed derivative's error is relative if the mean's is."""
        errors, relative = self._asked_errors(goal), None
        if errors is None and (errors := choice.get("errors")) is not None:
            relative = goal.relative
        return goal._replace(
            error=None if errors is None else smooth.for_columns(errors),
            relative=None if relative is None else smooth.for_columns(relative),
        )

    def as_asked(self, smooth: Question, found: Estimate) -> Estimate:
        return replace(found, gradient={k: estimate_of(smooth, found, k) for k in self.derivatives})

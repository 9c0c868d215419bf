"""Tilting the noise towards a rare event, and testing that tilt on paths that carry the event."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._analysis.nearness import alternatives
from ..._base.findings import Finding, Kind
from ..._equations.tilt import Tilt, tilt_as_data, tilt_from_data
from ..._estimation.outcome import Outcome
from ..._estimation.problem import Goal
from ..._estimation.variances import MISSED
from ..._loops.grid import cut
from ..._programs.graph import Graph
from ..._programs.program import Program
from ..conflicts import Feature
from ..question import Question
from ..rewrite import Choice, Rewrite
from ..scouting import FEW, ends_of
from .fitting import learnt_tilt
from .sample import MOST_SPLITTINGS, RareSample, draw_sample, pieces_to_steer
from .splitting import PATHS, ROUGHNESS

_LEARNING = 1e7  # path-steps, which one splitting takes
_BY_HAND = (
    "Give tilt by hand, as an expression for each noise that drives paths each way to the event"
)


def _can_climb(output: Program, stops: bool) -> bool:
    """Return whether an output has a jump, a kink or a stop that splitting can climb towards."""
    graph = Graph(math.inf)
    to_stop = graph.input("to stop", 0) if stops else None
    return alternatives(output, graph, graph.input, to_stop, lambda x: x)[0].number is None


@np.errstate(all="ignore")
def _may_gain(asked: Question, question: Question, goal: Goal) -> bool:
    """Return whether most of the work would go on a quantity that few paths carry."""
    outputs = [asked.quantity.outputs.select([k]) for k in range(asked.quantity.size)]
    if not (can_climb := np.array([_can_climb(each, bool(asked.stop)) for each in outputs])).any():
        return False
    assert goal.error is not None
    error = goal.error.reshape(asked.shape)
    relative = 0 * error if goal.relative is None else goal.relative.reshape(asked.shape)
    ends = ends_of(question, goal)
    values = abs(ends.values if asked.stop else np.stack([*map(ends.of, outputs)], axis=1))
    carrying = np.nan_to_num(values.sum(axis=-1) ** 2 / np.square(values).sum(axis=-1))
    shares = carrying[ends.look_of] / ends.paths
    sizes = np.where(shares > 0, np.maximum(values.max(axis=-1), bool(asked.stop))[ends.look_of], 1)
    # The plain paths that each would take, at the least favourable chance that these allow.
    paths = np.minimum(
        (shares + MISSED / ends.paths) * (sizes / error) ** 2,
        1 / np.maximum(shares - 2 / ends.paths, 0) / relative**2,
    )
    usual = np.nan_to_num(ends.deviations / np.maximum(error, relative * abs(ends.means))) ** 2
    counts = (question.has_moved & ~question.undefined_columns).reshape(asked.shape)
    is_rare = counts & can_climb & (shares < FEW)
    others = usual.max(where=counts & ~is_rare, initial=0)
    learning = _LEARNING / 2 * min(is_rare.sum(), MOST_SPLITTINGS)  # a plain path takes two steps
    return bool(paths.max(where=is_rare, initial=0) > max(learning, others))


class Tilting(Rewrite):
    """The choice is the tilt, whether it was given or learnt."""

    name = "tilt"
    feature = Feature.TILT
    sample: RareSample | None = None

    def _draw(self, question: Question, is_for_a_test: bool) -> None:
        setting = self.setting
        self.sample = draw_sample(
            question, setting.asked.quantity, setting.key, setting.budget / 2, is_for_a_test
        )
        setting.spent += self.sample.space.path_steps if self.sample else 0

    def choose(self, question: Question, goal: Goal) -> Choice:
        if question.tilt:
            return self.replay(question, goal, None)
        may_learn = goal.learns_a_tilt and self.setting.budget > 2 * _LEARNING
        if may_learn and _may_gain(self.setting.asked, question, goal):
            self._draw(question, is_for_a_test=False)
        tilt = self.sample and learnt_tilt(self.sample)
        return tilt_as_data(tilt) if tilt else None

    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        """Return the tilt, and draw new paths to test it, as other values may open another mode."""
        if question.tilt:
            earlier = tilt_as_data(question.tilt)
        elif earlier is None or not goal.learns_a_tilt:
            return None
        self._draw(question, is_for_a_test=True)
        return earlier

    def apply(self, question: Question, choice: Choice) -> Question:
        if question.tilt:
            return question
        tracked = len(self.setting.asked.quantity.tracked)
        return replace(question, tilt=tilt_from_data(choice, tracked, question.cov))

    @np.errstate(all="ignore")
    def review(self, question: Question, outcome: Outcome) -> list[Finding]:
        """Find whether paths that the tilt hardly ever draws carry more than the error allows."""
        found, sample = outcome.estimate, self.sample
        if not question.tilt or np.isnan(found.mean).all():
            return []
        if not sample:
            text = (
                "the tilt is untested, as splitting cannot follow this equation in few enough "
                "steps. If it misses a way for the event to happen, the mean is too small"
            )
            return [Finding(Kind.UNCHECKED_TILT, text)]
        findings = []
        varies = question.has_moved & (np.ravel(found.levels[0].value_variance) > 0)
        if (untested := varies & (sample.means == 0)).any():
            text = (
                f"the tilt is untested for {question.name_of(untested)}, as splitting found no "
                f"paths for it within its limits. {_BY_HAND}"
            )
            findings.append(Finding(Kind.UNCHECKED_TILT, text, untested))
        missed = sample.by_saved_time(_missed_shares(sample, question.tilt, found.levels[0].paths))
        # Splitting may itself have found only a lesser mode of the event.
        missed *= np.fmin(ROUGHNESS * sample.means / np.abs(np.ravel(found.mean)), 1)
        allowed = np.fmin(np.ravel(found.standard_error / np.abs(found.mean)), 0.1)
        # On a curve, a time whose whole mean is far under the error need not be steered to.
        error = self.setting.goal.error
        matters = question.has_moved & (
            ROUGHNESS**2 * sample.means > (0 if error is None else error)
        )
        if (misses := matters & (missed > np.maximum(allowed, 2 / PATHS))).any():
            text = (
                f"the tilt misses a way for the event to happen: about {missed[misses].max():.1%} "
                f"of the mean of {question.name_of(misses)} comes from paths that it hardly ever "
                f"draws, so the mean is too small. {_BY_HAND}"
            )
            findings.append(Finding(Kind.TILT_MISSES_A_MODE, text, misses))
        return findings


def _missed_shares(sample: RareSample, tilt: Tilt, drawn: int) -> list[float]:
    """Return the share of each target's mean on paths that so many tilted ones would not meet."""
    pairs = (
        sample.excesses(tilt, modes) if modes else (np.zeros(0),) * 2 for modes in sample.modes
    )
    return [float(shares @ ~(excess < drawn)) for shares, excess in pairs]


class SteeringGrid(Rewrite):
    """The choice is the number of steps into which each of the grid's is cut, for a tilt."""

    name = "steering"
    feature = Feature.GRID

    def choose(self, question: Question, goal: Goal) -> Choice:
        return pieces_to_steer(question) if question.tilt else None

    def apply(self, question: Question, choice: Choice) -> Question:
        return question.on_grid(cut(question.grid, choice))

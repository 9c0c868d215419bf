"""The derivatives that were asked for, and how each can be found."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..._analysis.differentiability import (
    is_met_without_noise,
    jump_in,
    kink_on_the_way,
    kinks_in,
    moved_by,
)
from ..._analysis.smoothing import Pair, pairs_of, smoothed
from ..._base.types import Floats
from ..._equations.guarantees import Keeps
from ..._estimation.problem import Goal, Name
from ..._paths.suitability import moves_a_root
from ..._programs.graph import MOST_OPERATIONS, Graph, TooLargeError
from ..._programs.program import Place, Program
from ..._steps.schemes import SCHEMES
from ..._steps.schemes.base import Reads
from ..choice import SchemeChoice
from ..conflicts import Feature, refuse_conflicts
from ..question import Derivatives, Derived, Question
from ..scouting import ends_of

_ADVICE = "or take a difference of two estimates with the same rng, paths and t"
_SMOOTHED_KINKS = {"maximum", "minimum", "absolute", "less", "less_equal", "sign"}
_MOST_GROWTH = 100  # of a quantity's operations, when it is smoothed only to save work


class Needs(NamedTuple):
    """What a derivative needs, beyond being carried along the paths."""

    pairs: tuple[Pair, ...]  # the margins to smooth
    differenced: tuple[Place, ...]  # the directions in which paths are not smooth enough


def _refusal(name: Name, reason: str, cure: str) -> ValueError:
    return ValueError(f"gradient in {name!r} is not valid here: {reason}. {cure}, {_ADVICE}")


def _kink_on_the_way(question: Question, moved: list[set[Place]]) -> str | None:
    """Name a kink that a second derivative along the paths would miss, even if smoothed."""
    if not moved[1:]:
        return None
    if question.stop:
        return "a path's chance of stopping"
    unsmoothed = kinks_in(question.quantity.outputs, moved) - _SMOOTHED_KINKS
    where = kink_on_the_way(question.equation, question.quantity, moved)
    return where or min(unsmoothed, default=None)


def _pairs_to_smooth(question: Question, name: Name, moved: list[set[Place]]) -> tuple[Pair, ...]:
    equation, quantity, ranges = question.equation, question.quantity, question.ranges
    any_moved = set[Place]().union(*moved)
    kinks = kinks_in(quantity.outputs, moved) if moved[1:] else set()
    if question.stop and is_met_without_noise(equation, question.stop, any_moved):
        reason = "it moves a part of stop on which no noise acts, so that stopping is a jump"
        raise _refusal(name, reason, "Give that coordinate some noise")
    if not (kinks or jump_in(equation, quantity, any_moved, ranges)):
        return ()
    pairs = tuple(pairs_of(quantity.outputs, any_moved, kinks=bool(kinks)))
    try:
        trial = with_smoothing(question, {name: ()}, Needs(pairs, ()), np.ones(len(pairs)))
    except TooLargeError:
        reason = f"the quantity joins {len(pairs)} jumps or kinks, which are too many to smooth"
        raise _refusal(name, reason, "Smooth them") from None
    assert trial.derived
    if jump := jump_in(equation, trial.derived.quantity, any_moved, trial.ranges):
        raise _refusal(name, f"{jump}, which it would miss", "Smooth the jump")
    return pairs


def needs_of(question: Question, name: Name, directions: tuple[Place, ...], goal: Goal) -> Needs:
    """Return what a derivative needs, or refuse one that cannot be found."""
    moved = [moved_by(question.equation, question.quantity, each) for each in directions]
    if {("tracked", k) for k in question.quantity.lacking(Keeps.SLOPES)} & set().union(*moved):
        reason = "it moves a functional that has no derivative along the paths"
        raise _refusal(name, reason, "Use a smooth one")
    pairs = _pairs_to_smooth(question, name, moved)
    if named := SCHEMES.get(goal.scheme):
        by_their_law = named.reads == Reads.ROOTS
    else:
        by_their_law = question.multilevel and SchemeChoice(question).has_troubling_roots
    roots = question.analysis.roots
    differenced = tuple(each for each in directions if by_their_law and moves_a_root(roots, each))
    extremes = {("tracked", k) for k in question.quantity.lacking(Keeps.SECOND_SLOPES)}
    if moved[1:] and extremes.intersection(*moved):  # the mean itself may have a kink at the start
        reason = "a second derivative would miss the kink in a path's maximum or minimum"
        raise _refusal(name, reason, "Write a barrier as stop")
    if not differenced and (where := _kink_on_the_way(question, moved)):
        # A difference needs a known scale, which a start has, and so has a root's parameter.
        differenced = tuple(k for k in directions if k[0] == "y0" or moves_a_root(roots, k))[:1]
        if not differenced:
            raise _refusal(name, f"a second derivative would miss the kink in {where}", "Smooth it")
    if differenced and question.varies_by_path:
        refuse_conflicts({Feature.DIFFERENCE, Feature.OWN_VALUES})
    return Needs(pairs, differenced)


def size_of(question: Question, goal: Goal, place: Place) -> float:
    """Return how far an input may move: by its size, its coordinate's spread, or up to a stop."""
    array, index = ("state" if place[0] == "y0" else place[0]), place[1]
    value = (question.ranges.start if array == "state" else question.parameters.shared)[index]
    ends = ends_of(question, goal).known[array, index][-1] if array == "state" else 0
    size = min((k for k in (abs(value), np.std(ends - np.median(ends))) if k > 0), default=1.0)
    for margin in question.stop.margins if question.stop else ():
        for _ in range(np.finfo(np.float32).nmant):
            moved = {(array, index): value + size * np.linspace(-1, 1, 9)}
            if np.ptp(np.sign(question.ranges.evaluate_at_start(margin.program, moved)[0])) < 2:
                break
            size /= 2
    return float(size)


def _sharp_at_the_start(smooth: Program, sharp: Program, start: int) -> Program:
    """Return the smooth outputs, but the sharp ones at the time in the parameter ``start``.

    All paths are then at one point, which any width would blur.
    """
    graph = Graph()
    has_moved = graph.input("time", 0) > graph.input("parameter", start)
    pairs = zip(smooth.run(graph, graph.input), cycle(sharp.run(graph, graph.input)))
    return graph.program(has_moved.choose(*pair) for pair in pairs)


def with_smoothing(
    question: Question, derivatives: Derivatives, needs: Needs, lengths: Floats
) -> Question:
    """Return the question for these derivatives. ``lengths`` are the widths, and then the bumps."""
    quantity, first = question.quantity, question.parameters.shared.size
    parameters = question.parameters.followed_by(lengths)
    is_mean = () in derivatives
    if any(needs):
        most = _MOST_GROWTH * len(quantity.outputs.lines) if is_mean else MOST_OPERATIONS
        outputs = smoothed(quantity.outputs, needs.pairs, first, min(most, MOST_OPERATIONS))
        if question.saved[0] == 0 and needs.pairs:
            outputs = _sharp_at_the_start(outputs, quantity.outputs, parameters.shared.size)
            parameters = parameters.followed_by(question.grid[:1])
        quantity = replace(quantity, outputs=outputs)
    bumps = tuple(
        (place, first + len(needs.pairs) + k) for k, place in enumerate(needs.differenced)
    )
    # A difference is taken first, so that its copies are not made of every slope.
    ordered = {
        name: tuple(sorted(directions, key=lambda place: place not in needs.differenced))
        for name, directions in derivatives.items()
    }
    carried = question.gradient if is_mean else {}
    derived = Derived(ordered, quantity, bumps)
    return replace(question, gradient=carried, derived=derived, parameters=parameters)

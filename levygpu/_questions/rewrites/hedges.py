"""Taking a heavy tail out of a quantity, by subtracting a martingale that has the same tail.

Under a square root, a price's higher moments become infinite in finite time, and with them a call's
variance. Less the price, whose mean is known, the call is a put, which is bounded.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._analysis.structure.root_values import RootValues
from ..._analysis.structure.roots import Dependent
from ..._base.rounding import rounded
from ..._base.types import Floats
from ..._equations.quantity import Quantity, Tracked
from ..._estimation.problem import Goal
from ..._paths.solution import FAR
from ..._programs.graph import Graph, Value
from ..._steps.parts import AtStart, Integral
from ..._steps.schemes import SCHEMES
from ..._steps.schemes.base import Reads
from ..conflicts import Feature
from ..question import Question
from ..rewrite import Choice, Rewrite

_MOMENT = 3  # if it is infinite, a sample's variance settles too slowly to be trusted


def _has_heavy_tail(values: RootValues, dependent: Dependent, span: float) -> bool:
    """Return whether the moment's Riccati equation ``u' = a u**2/2 - b u + c/2`` blows up."""
    for i, row in dependent.by_root.items():
        _, speed, own = values.roots[i]
        tilted = values.value(speed) - _MOMENT * values.covariance(row, own)
        product = (
            _MOMENT * (_MOMENT - 1) * values.covariance(own, own) * values.covariance(row, row)
        )
        b, ac = values.near_the_start([tilted, product])
        root = np.sqrt(abs(b * b - ac))
        rising = np.where(b < 0, np.arctanh(root / -b), np.inf)
        if (2 * np.where(b * b < ac, np.arctan2(root, -b), rising) / root < span).any():
            return True
    return False


def _slopes(quantity: Quantity, i: int, geometric: bool, question: Question) -> Floats:
    """Return each output's slope in the last one, where it is linear far up but not near zero."""
    ranges = question.ranges
    start = ranges.start[i]
    sizes = np.array([1 / FAR, 2 / FAR, FAR, 2 * FAR, 3 * FAR])
    known = question.resting_functionals(quantity, has_waited=True)
    known["state", i] = start * sizes if geometric else start + np.log(sizes)
    known["time", 0] = ranges.grid[-1]
    outputs = ranges.evaluate_at_start(quantity.outputs, known)
    *rises, own = np.diff([output + 0 * sizes for output in outputs])
    low, _, far, farther = (np.array(rises) / own).T
    linear = (abs(farther - far) < 1e-6 * abs(far)) & (abs(far - low) > 0.01 * abs(far))
    return np.where(linear, far, 0)


def _subtract_hedges(question: Question, hedged: Sequence[int]) -> tuple[Quantity, list[float]]:
    """Return a quantity with the same mean, and the values of the parameters that it adds."""
    quantity, values = question.quantity, question.analysis.roots
    first = question.parameters.shared.size
    amounts: list[float] = []
    for i in hedged:
        dependent = values.dependents[i]
        graph = Graph(math.inf)
        count = len(quantity.tracked)
        price: Value = graph.input("state", i)
        growth = values.value(dependent.drift)
        if not dependent.geometric:
            price = price.to("exp")
            growth = growth + 0.5 * values.variance_of(i)
        new = (
            Tracked(AtStart, graph.program([price])),
            Tracked(Integral, growth.graph.program([growth])),
        )
        gain = price * (-graph.input("tracked", count + 1)).to("exp") - graph.input(
            "tracked", count
        )
        outputs = quantity.outputs.run(graph, graph.input)
        trial = Quantity((*quantity.tracked, *new), graph.program([*outputs, gain]))
        slopes = _slopes(trial, i, dependent.geometric, question)
        for k in np.flatnonzero(slopes):
            outputs[k] -= graph.input("parameter", first + len(amounts)) * gain
            amounts.append(rounded(slopes[k], 7))
        quantity = replace(trial, outputs=graph.program(outputs)) if slopes.any() else quantity
    return quantity, amounts


class Hedges(Rewrite):
    """The choice is the coordinates to hedge. The amounts follow the quantity."""

    name = "hedges"
    feature = Feature.HEDGES

    @np.errstate(all="ignore")
    def choose(self, question: Question, goal: Goal) -> Choice:
        named = SCHEMES.get(goal.scheme)
        if (named and named.reads != Reads.ROOTS) or question.root_refusal:
            return None
        roots, span = question.analysis.roots, np.ptp(question.grid)
        driven = ((i, each) for i, each in roots.dependents.items() if each.has_given_noise)
        return [i for i, each in driven if _has_heavy_tail(roots, each, span)] or None

    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        return None if earlier is None or question.root_refusal else earlier

    @np.errstate(all="ignore")
    def apply(self, question: Question, choice: Choice) -> Question:
        quantity, amounts = _subtract_hedges(question, choice)
        return replace(
            question, quantity=quantity, parameters=question.parameters.followed_by(amounts)
        )

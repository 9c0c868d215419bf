"""Taking a heavy tail out of a quantity, by subtracting a martingale that has the same tail.

Under a square root, a price's higher moments become infinite in finite time, and with them a call's
variance. Less the price, whose mean is known, the call is a put, which is bounded.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._analysis.ranges import Ranges
from ..._analysis.structure.root_values import RootValues
from ..._analysis.structure.roots import Dependent
from ..._base.rounding import rounded
from ..._base.types import Floats
from ..._equations.quantity import Quantity, Tracked
from ..._programs.graph import Graph, Value

_MOMENT = 3  # if it is infinite, a sample's variance settles too slowly to be trusted
_FAR = 1e6  # times the start, where a payoff is past all its strikes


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


def _slopes(quantity: Quantity, i: int, geometric: bool, ranges: Ranges) -> Floats:
    """Return each output's slope in the last one, where it is linear far up but not near zero."""
    start = ranges.start[i]
    sizes = np.array([1 / _FAR, 2 / _FAR, _FAR, 2 * _FAR, 3 * _FAR])
    known = ranges.functionals_at_start(quantity, span=np.ptp(ranges.grid))
    known["state", i] = start * sizes if geometric else start + np.log(sizes)
    known["time", 0] = ranges.grid[-1]
    outputs = ranges.evaluate_at_start(quantity.outputs, known)
    *rises, own = np.diff([output + 0 * sizes for output in outputs])
    low, _, far, farther = (np.array(rises) / own).T
    linear = (abs(farther - far) < 1e-6 * abs(far)) & (abs(far - low) > 0.01 * abs(far))
    return np.where(linear, far, 0)


@np.errstate(all="ignore")
def heavy_tailed(values: RootValues, span: float) -> tuple[int, ...]:
    pairs = values.dependents.items()
    return tuple(i for i, k in pairs if k.has_given_noise and _has_heavy_tail(values, k, span))


@np.errstate(all="ignore")
def subtract_hedges(
    quantity: Quantity, values: RootValues, hedged: tuple[int, ...], ranges: Ranges, first: int
) -> tuple[Quantity, list[float]]:
    """Return a quantity with the same mean, and the values of its parameters from ``first``."""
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
            Tracked("start", graph.program([price])),
            Tracked("integral", growth.graph.program([growth])),
        )
        gain = price * (-graph.input("tracked", count + 1)).to("exp") - graph.input(
            "tracked", count
        )
        outputs = quantity.outputs.run(graph, graph.input)
        trial = Quantity((*quantity.tracked, *new), graph.program([*outputs, gain]))
        slopes = _slopes(trial, i, dependent.geometric, ranges)
        for k in np.flatnonzero(slopes):
            outputs[k] -= graph.input("parameter", first + len(amounts)) * gain
            amounts.append(rounded(slopes[k], 7))
        quantity = replace(trial, outputs=graph.program(outputs)) if slopes.any() else quantity
    return quantity, amounts

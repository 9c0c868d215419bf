"""Taking a heavy tail out of a quantity, by subtracting a martingale that has the same tail.

Under a square root, a price's higher moments become infinite in finite time, and with them a call's
variance. Less the price, whose mean is known, the call is a put, which is bounded.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._base.types import Array, Floats
from ..._programs.graph import Graph, Value
from ..._programs.lowering import lowered
from ..._programs.program import Program
from ..quantity import Quantity, Tracked
from ..ranges import Ranges
from ..switches.floats import at
from .root_values import RootValues
from .roots import Follower

_MOMENT = 3  # if it is infinite, a sample's variance settles too slowly to be trusted
_FAR = 1e6  # times the start, where a payoff is past all its strikes


def _has_heavy_tail(values: RootValues, follower: Follower, span: float) -> bool:
    """Whether the moment's Riccati equation, ``u' = a u**2 / 2 - b u + c / 2``, blows up."""
    for i, row in follower.by_root.items():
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
    """In the last output, of each of the others that is linear in it far up and not near zero."""
    start, sizes = (
        ranges["state", i].usual,
        np.array([1 / _FAR, 2 / _FAR, _FAR, 2 * _FAR, 3 * _FAR]),
    )
    tracked: list[Array] = []

    def at_the_start(program: Program, **others: Array) -> list[Array]:
        points = {
            p: tracked[p[1]] if p[0] == "tracked" else np.float64(ranges[p].usual)
            for p in program.places
        }
        if others:
            points |= {("state", i): others["state"], ("time", 0): ranges.grid[-1]}
        return at(lowered(program), points)

    for kind, program, dates in quantity.tracked:
        span = ranges.grid[-1] - ranges.grid[0] if kind == "integral" else 1
        tracked.append(
            at_the_start(program)[0] * (sum(weight for _, weight in dates) if dates else span)
        )
    outputs = at_the_start(
        quantity.outputs, state=start * sizes if geometric else start + np.log(sizes)
    )
    *rises, own = np.diff([output + 0 * sizes for output in outputs])
    low, _, far, farther = (np.array(rises) / own).T
    linear = (abs(farther - far) < 1e-6 * abs(far)) & (abs(far - low) > 0.01 * abs(far))
    return np.where(linear, far, 0)


@np.errstate(all="ignore")
def hedged(
    quantity: Quantity, values: RootValues, ranges: Ranges, first: int
) -> tuple[Quantity, list[float]]:
    """With the same mean. Also the amounts, to be the parameters from ``first`` on."""
    amounts: list[float] = []
    for i, follower in values.followers.items():
        if not (
            follower.has_given_noise and _has_heavy_tail(values, follower, np.ptp(ranges.grid))
        ):
            continue
        graph, count = Graph(math.inf), len(quantity.tracked)
        price: Value = graph.input("state", i)
        growth = values.value(follower.drift)
        if not follower.geometric:
            price, growth = price.to("exp"), growth + 0.5 * values.variance_of(i)
        new = (
            Tracked("start", graph.program([price])),
            Tracked("integral", growth.graph.program([growth])),
        )
        gain = price * (-graph.input("tracked", count + 1)).to("exp") - graph.input(
            "tracked", count
        )
        outputs = quantity.outputs.run(graph, graph.input)
        trial = Quantity((*quantity.tracked, *new), graph.program([*outputs, gain]))
        slopes = _slopes(trial, i, follower.geometric, ranges)
        for k in np.flatnonzero(slopes):
            outputs[k] -= graph.input("parameter", first + len(amounts)) * gain
            amounts.append(float(f"{slopes[k]:.7g}"))  # so that last digits decide nothing
        quantity = replace(trial, outputs=graph.program(outputs)) if slopes.any() else quantity
    return quantity, amounts

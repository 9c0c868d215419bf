"""The coordinates whose noise grows faster than they do, and how fast they move far out.

True paths of such a coordinate come back from however far. A step that is too long for the rate out
there throws its path farther still, and a few such steps overflow.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats
from ..._equations.equation import Equation
from ..._programs import derivative
from ..._programs.graph import Graph
from ..._programs.lowering import lowered
from ..._programs.program import Place, Program
from ..ranges import Ranges
from .rates import is_affine
from .roots import diffusion_rows

_DISTANCES = 2.0 ** np.arange(-60, 60.5, 0.5)  # from the start, in units of its size
_FAR = (_DISTANCES > 2**12) & (_DISTANCES < 2**15)
_FARTHER = _DISTANCES > 2**45
_SUPERLINEAR = 16  # the growth of noise over state, squared, between those: more than x log x has
_OVERFLOWING = 1e30  # a rate's growth, after which NaN comes of overflow and not of a domain's end


class Ray(NamedTuple):
    """Points along one coordinate from its start, and the least rates at and beyond each."""

    coordinate: int
    side: int  # 1 upwards, and -1 downwards
    points: Floats
    noise_rates: Floats
    all_rates: Floats  # the drift's and the noise's together


@lru_cache(maxsize=16)
def _own_slopes(equation: Equation) -> dict[int, Program]:
    """Return, for each coordinate that its noise is not affine in, four sums as a program.

    They are the drift, its slope, and over the noises the loadings' squares and their slopes'.
    """
    programs = {}
    graph = Graph(math.inf)
    for i, row in enumerate([] if is_affine(equation.diffusion) else diffusion_rows(equation)):

        def slope(program: Program, i: int = i) -> Array:
            return derivative.tangents(program, graph, graph.input, lambda *p: p == ("state", i))[0]

        variance = rate = graph.literal(0)
        for k, entry in row.items():
            variance += (entry.run(graph, graph.input)[0] * graph.input("scale", k)) ** 2
            rate += (slope(entry) * graph.input("scale", k)) ** 2
        if i in graph.program([rate]).inputs("state"):
            drift = equation.drift.select([i])
            outputs = [drift.run(graph, graph.input)[0], slope(drift), variance, rate]
            programs[i] = lowered(graph.program(outputs))
    return programs


def _evaluate_along(
    program: Program, i: int, points: Floats, ranges: Ranges, scales: Floats
) -> Floats:
    """Evaluate a program at these values of a coordinate, and at a few times across the span."""
    known: dict[Place, Array] = {("scale", k): scales[k] for k in program.inputs("scale")}
    known["state", i] = points
    known["time", 0] = ranges.grid[0] + np.ptp(ranges.grid) * np.array([[0.1], [0.5], [0.9]])
    outputs = ranges.evaluate_at_start(program, known)
    return np.array([np.broadcast_to(each, (3, points.size)) for each in outputs])


def _least_onwards(rates: Floats) -> Floats:
    rates = np.fmax.reduce(rates)
    finite = np.where(np.isfinite(rates), rates, np.nan)
    vast = np.fmax.accumulate(finite) > _OVERFLOWING * np.fmax(finite[0], 1)
    overflowed = np.isnan(rates) & vast
    return np.minimum.accumulate(np.where(overflowed, np.inf, rates)[::-1])[::-1]


@np.errstate(all="ignore")
def superlinear_rays(equation: Equation, ranges: Ranges, scales: Floats, ito: bool) -> list[Ray]:
    """Return the directions in which noise outgrows the state, yet paths do not explode."""
    rays = []
    for i, program in _own_slopes(equation).items():
        for side in (1, -1):
            points = ranges.start[i] + side * (abs(ranges.start[i]) or 1) * _DISTANCES
            drift, slope, variance, rates = _evaluate_along(program, i, points, ranges, scales)
            noise = _least_onwards(rates)
            sizes = variance / points**2
            grows = _least_onwards(sizes)[_FARTHER][0] > _SUPERLINEAR * sizes[:, _FAR].max()
            if not (grows or noise[-1] == np.inf):
                continue
            # Far out, the logarithm of the distance must drift inwards, or paths may truly explode.
            correction = 0 if ito else np.sqrt(variance * rates) / 2
            outwards = (side * drift + correction) * abs(points)
            excess = np.fmax.reduce(outwards - variance / 2)
            if np.isfinite(noise[0]) and (excess[np.isfinite(excess)][-1:] <= 0).all():
                both = np.fmax(_least_onwards(rates + abs(slope)), noise)
                rays.append(Ray(i, side, points, noise, both))
    return rays


@np.errstate(all="ignore")
def stays_off_zero(equation: Equation, i: int, signed: Ranges, scales: Floats) -> bool:
    """Return whether a coordinate's paths keep to one side of zero, and never get there.

    Its noise and any drift towards zero must fade about as fast as it does. Beyond zero, the
    equation must be undefined, unless the coordinate is known to keep its sign.
    """
    points = signed.start[i] * np.array([2.0**-20, 2.0**-40, -1])
    drift, _, variance, _ = _evaluate_along(_own_slopes(equation)[i], i, points, signed, scales)
    near, nearer, beyond = (variance / points**2 + np.maximum(-drift / points, 0)).T
    is_closed = ("state", i) in signed.signs or np.isnan(beyond).all()
    return bool(is_closed and (nearer <= _SUPERLINEAR * near).all())

"""The rates at which the drift pulls coordinates back, and those that need no short steps."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import lru_cache

from ..._base.groups import reached_from
from ..._equations.equation import Equation
from ..._programs import derivative
from ..._programs.graph import Graph
from ..._programs.lowering import lowered
from ..._programs.program import Program
from .rates import slopes_along, switching_inputs

# Each row of the Jacobian may take the whole drift, so past these only some rows are looked at.
_FEWEST_ROWS, _MOST_LINES = 64, 20_000


@lru_cache(maxsize=16)
def decay_rates(drift: Program) -> tuple[list[int], Program]:
    """Return the coordinates that their own drift reads, and a program for their rates of decay.

    The rates are minus the Jacobian's diagonal, which does not depend on the coordinates' units.
    """
    graph = Graph(math.inf)
    readers = drift.outputs_reading("state")
    rows = [i for i, outputs in sorted(readers.items()) if i in outputs]
    if len(rows) > _FEWEST_ROWS:
        affordable = _MOST_LINES // len(drift.select([rows[len(rows) // 2]]).lines)
        rows = rows[:: -(-len(rows) // max(affordable, _FEWEST_ROWS))]
    slopes = (derivative.gradient(drift.select([i]), graph, graph.input, "state") for i in rows)
    rates = [-each.get(i, graph.literal(0)) for i, each in zip(rows, slopes, strict=True)]
    return rows, lowered(graph.program(rates))


def _with_what_moves_them(equation: Equation, coordinates: Collection[int]) -> set[int]:
    reads: dict[int, list[int]] = {}
    for read, rows in equation.drift.outputs_reading("state").items():
        for i in rows:
            reads.setdefault(i, []).append(read)
    return set(coordinates) | reached_from(coordinates, reads)


def passive_coordinates(
    equation: Equation, watched: Collection[int], integrands: Sequence[Program]
) -> frozenset[int]:
    """Return coordinates that obey a linear equation given the others, and act on none of those.

    Given the others' paths they are Gaussian, so their past counts only through their last moments.
    None is ``watched`` along the way, read by the diffusion, or integrated other than linearly.
    """
    drift = equation.drift
    active = {*watched, *equation.diffusion.inputs("state")}
    active.update(decay_rates(drift)[1].inputs("state"))
    for program in (drift, *integrands):
        active.update(i for array, i in switching_inputs(program) if array == "state")
    noisy = equation.diffusion.outputs_reading("state").values()
    varying_noise = {equation.places[output][0] for outputs in noisy for output in outputs}
    while True:
        passive = frozenset(range(equation.n)) - _with_what_moves_them(equation, active)
        varying = slopes_along(drift, passive).outputs_reading("state")
        spoilt = passive.intersection(varying)
        # A long step keeps an offset of a few stationary deviations. If both the rate and the noise
        # can drop as the state moves, that offset may be left standing, and not be small.
        spoilt |= passive & varying_noise & {i for rows in varying.values() for i in rows}
        for program in integrands:
            slopes = slopes_along(program, passive)
            if slopes.inputs("state") or slopes.inputs("tracked"):
                spoilt |= passive.intersection(program.inputs("state"))
        if not spoilt:
            return passive
        active |= spoilt

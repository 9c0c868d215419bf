"""Points on each side of a program's switches, at which to compare it with something else."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..._base.types import Array, Floats
from ..._programs.on_arrays import Points, evaluate_at
from ..._programs.program import INPUT, Place, Program
from .floats import evaluate_with_errors
from .listing import Switch, switches_of
from .trials import Range, Trials

_MOST_SWITCHES = 256  # each takes some milliseconds
_MOST_ALIKE = 3  # of those that differ only in their coordinates
_ON_A_SIDE = 2


def _choose_switches(program: Program) -> list[Switch]:
    chosen = []
    seen = Counter[object]()
    for switch in sorted(switches_of(program), key=lambda each: (each.side.varies, -each.kind)):
        lines = switch.program.lines
        form = tuple("state" if op == INPUT and a[0] == "state" else (op, a) for op, a in lines)
        seen[form] += 1
        if seen[form] <= _MOST_ALIKE:
            chosen.append(switch)
        if len(chosen) == _MOST_SWITCHES:
            break
    return sorted(chosen, key=lambda each: each.side.index)


def on_each_side(program: Program, ranges: Mapping[Place, Range]) -> dict[Place, Floats]:
    """Return points on each side of a program's switches. Call it under ``np.errstate``."""
    if not (switches := _choose_switches(program)):
        return {}
    trials = Trials(ranges)
    found = []
    for crossing in trials.wander(switches):
        sides = evaluate_at(crossing.switch.program, trials.points)[0]
        picks = [
            k for side in np.unique(sides)[:3] for k in np.flatnonzero(sides == side)[:_ON_A_SIDE]
        ]
        found.append([values[picks] for values in trials.points.values()])
    return dict(zip(trials.points, np.concatenate(found, axis=1), strict=True))


def is_near_a_switch(program: Program, points: Points, unit: float) -> Array:
    """Return the points that rounding by that share could put on a switch's other side."""
    margins = (
        evaluate_with_errors(switch.program, points, unit)[1] for switch in switches_of(program)
    )
    return np.any(np.broadcast_arrays(False, *(abs(v) < error for v, error in margins)), axis=0)

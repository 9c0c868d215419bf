"""The dates at which a program switches, from its switches in time alone."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Floats
from ..._programs.on_arrays import evaluate
from ..._programs.program import Program
from .floats import sections
from .intervals import Interval, Intervals
from .listing import Switch, SwitchKind, switches_of

MOST_DATES = 10_000
_FIRST_INTERVALS, _SECTIONS = 256, 16
_MOST_INTERVALS = 4 * MOST_DATES  # bounds leave a few in doubt beside each date


class Dates(NamedTuple):
    times: Floats  # in order, and the span's own ends among them
    complete: bool  # whether they include all at which a value may jump


def _dates_of_switch(switch: Switch, parameters: Floats, start: float, end: float) -> Floats | None:
    """Find a switch's dates, by cutting up each interval on which its side may change."""
    if knot := switch.knot:
        dates: Array = np.array(evaluate(knot, {"parameter": parameters}))
        return dates[(start <= dates) & (dates <= end)]
    intervals = Intervals()

    def side_and_margin(times: Floats) -> list[Array]:
        return evaluate(switch.program, {"time": [times], "parameter": parameters})

    def may_change(times: Interval) -> Array:
        side = switch.program.select([0]).run(
            intervals,
            lambda array_name, i: (
                times if array_name == "time" else intervals.literal(parameters[i])
            ),
        )[0]
        return side.low != side.high

    def changes(times: Interval) -> Array:
        return abs(side_and_margin(times.low)[0] - side_and_margin(times.high)[0]) > 0

    ends = np.linspace(start, end, _FIRST_INTERVALS + 1)[None]
    sampled = None
    while True:
        times = Interval(ends[:, :-1].ravel(), ends[:, 1:].ravel())
        kept = (times.low < times.high) & may_change(times)
        if kept.sum() > _MOST_INTERVALS:
            # Bounds can be too wide everywhere, as for Max(t, 1) > t. So many ends must serve then,
            # unless a closer look goes on finding more dates.
            count = (kept := kept & changes(times)).sum()
            if count > (MOST_DATES if sampled is None else sampled):
                return None
            sampled = count
        times = Interval(times.low[kept], times.high[kept])
        if (np.nextafter(times.low, np.inf) >= times.high).all():
            dates = np.where(side_and_margin(times.low)[1] == 0, *times)[changes(times)]
            return None if sampled is not None and np.unique(dates).size > 2 * sampled else dates
        ends = sections(*times, _SECTIONS)


@lru_cache(maxsize=16)
def _dates(programs: tuple[Program, ...], parameters: bytes, start: float, end: float) -> Dates:
    found = np.empty(0)
    complete = True
    switches = [each for program in programs for each in switches_of(program) if each.in_time]
    # Kinks come last, and are left out if there is no room: they cost a step little accuracy.
    for switch in sorted(switches, key=lambda each: each.kind == SwitchKind.KINK):
        dates = _dates_of_switch(switch, np.frombuffer(parameters), start, end)
        if dates is not None and (joined := np.union1d(found, dates)).size <= MOST_DATES:
            found = joined
        else:
            complete = complete and switch.kind == SwitchKind.KINK
    return Dates(found, complete)


def find_dates(programs: Sequence[Program], parameters: Floats, start: float, end: float) -> Dates:
    with np.errstate(all="ignore"):
        return _dates(tuple(programs), parameters.tobytes(), float(start), float(end))

"""An estimate's first grid, with the dates that are asked for and those of a model's switches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._analysis.ranges import NEAR_ZERO, Ranges
from .._analysis.smoothness import is_unbounded_at, jump_on_a_clock, programs_of
from .._analysis.switches.dates import MOST_DATES, find_dates
from .._base.findings import Finding, Kind
from .._base.types import Floats
from .._equations.equation import Equation
from .._equations.quantity import Quantity
from .._equations.stop import Stop

_INSET = 2.0**-43  # of a time: past the rounding of any usual way to write a date


class Schedule(NamedTuple):
    grid: Floats
    inset: float = 0.0  # as in a `Recipe`


def _join_dates(grid: Floats, dates: Floats) -> Floats:
    """Add dates to a grid, but for those that the inset already covers."""
    slack = _INSET / 4 * abs(dates) + NEAR_ZERO  # a switch at zero is found just beside it
    after = np.clip(grid.searchsorted(dates), 1, grid.size - 1)
    gaps = (dates - grid[after - 1], grid[after] - dates, np.diff(dates, prepend=-np.inf))
    return np.union1d(grid, dates[np.min(gaps, axis=0) > slack])


def with_switches(
    equation: Equation, quantity: Quantity, stop: Stop | None, ranges: Ranges
) -> tuple[Schedule, list[Finding]]:
    """Return a schedule whose grid has the dates of all switches, which levels would hide."""
    grid, parameters = ranges.grid, ranges.parameters
    programs = [program for _, program in programs_of(equation, quantity, stop)]
    dates, complete = find_dates(programs, parameters.shared, grid[0], grid[-1])
    causes = []
    if not complete:
        causes.append(f"the model switches at more than {MOST_DATES:,} dates, or at unknown ones")
    if name := jump_on_a_clock(equation, stop, ranges):
        causes.append(f"the {name} jumps at a date that a coordinate without noise decides")
    findings = [
        Finding(
            Kind.UNCHECKED_DATES,
            f"{cause}. A date that is not on the grid leaves a bias that the levels may not show. "
            "Write a switch as a condition on the time, or use paths on a grid that has the dates",
        )
        for cause in causes
    ]
    if not dates.size:
        return Schedule(grid), findings
    # Just beside a pole, a value says nothing of the step.
    pole = any(is_unbounded_at(program, dates, _INSET, ranges) for program in programs)
    return Schedule(_join_dates(grid, dates), 1.0 if pole else _INSET), findings

"""Noticing a clock that float32 cannot follow, or units that it cannot hold."""

from __future__ import annotations

import numpy as np

from .._analysis.ranges import Ranges
from .._base.findings import Finding, Kind
from .._base.types import Array
from .._equations.parameters import Parameters
from .._equations.stop import Stop
from .._programs.program import INPUT, operands
from .._sampling.covariance import Covariance
from .._steps.step import Step

# A rounding counts if it is this large in itself, and beside the value's change over a step.
_ABSOLUTE = 2.0**-10
_OF_A_STEP = 1 / 8
_MOST = 1e34  # with room for the path to wander, and for a short step


def clock_findings(
    step: Step, grid: Array, parameters: Parameters, cov: Covariance | None
) -> list[Finding]:
    """Warn of a function of time that float32 rounds too coarsely where it meets the state.

    That is harmless in a product. In a sum such as ``x + t``, a large ``t`` loses its steps.
    """
    lines = step.updates["fine"].program.lines
    met = (
        lines[i] for line in lines if line[0] not in ("multiply", "divide") for i in operands(line)
    )
    summed = {line[1][1] for line in met if line[0] == INPUT and line[1][0] == "clock"}
    if not summed:
        return []
    steps = np.linspace(0, grid.size - 2).astype(int)
    start = grid[steps]
    end = grid[steps + 1]
    now, later = (
        step.shared_values(*times, parameters.shared, cov)[1]
        for times in ((start, end), (end, 2 * end - start))
    )
    for index in summed:
        rounding = np.abs(now[index]) * np.finfo(np.float32).eps
        with np.errstate(invalid="ignore"):
            change = np.abs(later[index] - now[index])
        # A change far below rounding is none: that of h from step to step, for one.
        lost = (
            (rounding > _ABSOLUTE) & (rounding > _OF_A_STEP * change) & (change > 1e-6 * rounding)
        )
        if lost.mean() > 0.5:
            text = (
                f"this model combines the state with a function of time near {now[index][0]:.3g}, "
                "whose steps float32 cannot resolve. Count time from the start of the run, or give "
                "y0 in float64"
            )
            return [Finding(Kind.ROUNDING, text)]
    return []


def range_findings(stop: Stop | None, cov: Covariance | None, ranges: Ranges) -> list[Finding]:
    """Warn of a stop or a covariance whose size float32 cannot hold in a Brownian bridge."""
    if not stop:
        return []
    sizes = [("stop", abs(ranges.evaluate_at_start(each.program)[0])) for each in stop.margins]
    sizes += [("cov", float(scale) ** 2) for scale in (cov.scales if cov else ())]
    return [
        Finding(
            Kind.ROUNDING,
            f"{name} has numbers near {size:.1g}, at the end of what float32 can hold. Use other "
            "units, or give y0 in float64",
        )
        for name, size in sizes
        if 0 < size < 1 / _MOST or _MOST < size < np.inf
    ][:1]

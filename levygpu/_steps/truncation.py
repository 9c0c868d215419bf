"""Bounds that keep a step's end where steps of that length are stable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._programs.graph import Value


class Bound(NamedTuple):
    """A bound on one side of one coordinate."""

    coordinate: int
    side: int  # 1 for an upper bound, and -1 for a lower
    parameter: int  # holds the bound of a fine path, and the next parameter that of a coarse one
    mirrors: bool  # whether an end across zero, which true paths never reach, is reflected


def truncate(
    y: Sequence[Value], bounds: Sequence[Bound], parameter: Callable[[int], Value], coarse: bool
) -> list[Value]:
    """Return the state brought back within its bounds. Most steps are left as they were."""
    ends = list(y)
    for bound in bounds:
        end = ends[bound.coordinate]
        if bound.mirrors:
            end = abs(end) * bound.side
        index = bound.parameter + 1 if coarse else bound.parameter
        nearer = "minimum" if bound.side > 0 else "maximum"
        ends[bound.coordinate] = end.to(nearer, parameter(index))
    return ends

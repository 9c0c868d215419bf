"""Bounds that keep a step's end where steps of that length are stable."""

from __future__ import annotations

from dataclasses import dataclass

from ..._equations.guarantees import Keeps
from ..path import Move, Part


@dataclass(frozen=True)
class Bound(Part):
    """A bound on one side of one coordinate. Most steps are left as they were."""

    keeps = Keeps.EVERYTHING & ~Keeps.LINEARITY  # paths meet it ever more rarely as steps shrink

    coordinate: int
    side: int  # 1 for an upper bound, and -1 for a lower
    parameter: int  # holds the bound of a fine path, and the next parameter that of a coarse one
    mirrors: bool  # whether an end across zero, which true paths never reach, is reflected

    def displace(self, move: Move) -> None:
        move.y = ends = list(move.y)
        end = abs(ends[self.coordinate]) * self.side if self.mirrors else ends[self.coordinate]
        bound = move.path.writer.parameter(self.parameter + move.path.names.is_coarse)
        ends[self.coordinate] = end.to("minimum" if self.side > 0 else "maximum", bound)

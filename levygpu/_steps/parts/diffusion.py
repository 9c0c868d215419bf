"""The part of a path that takes the scheme's step."""

from __future__ import annotations

from dataclasses import dataclass

from ..._equations.guarantees import Keeps
from ..path import Move, Part


@dataclass(frozen=True)
class Diffusion(Part):
    keeps = Keeps.EVERYTHING

    def displace(self, move: Move) -> None:
        move.y = move.path.writer.take_step(move.before, move.end, move.noise)

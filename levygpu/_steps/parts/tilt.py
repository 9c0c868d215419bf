"""A path's own tilt, and the weight that undoes it.

Fine and coarse paths share the noise before it is tilted, and each steers itself. One that took the
other's tilt would run off wherever the event holds paths at an unstable point.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from ..._equations.guarantees import Keeps
from ..._equations.tilt import Tilt, times_matrix
from ..._programs.graph import Value
from ..._programs.program import Place
from ..path import Move, Part, Path
from ..step import Role
from ..writer import Point


class _Rows(NamedTuple):
    own: list[Place]  # the drift of each noise
    drifts: list[list[Place]]  # likewise for each mode, if there are several
    logs: list[Place]  # of each mode's likelihood so far


@dataclass(frozen=True)
class Steering(Part):
    """A tilt's drifts. They are chosen a step ahead, so that derivatives can hold them still."""

    keeps = Keeps.EVERYTHING & ~Keeps.CONTINUITY  # a weight has no bound

    tilt: Tilt

    def _places(self, path: Path) -> _Rows:
        array, noises = f"tilt {path.names.number}", range(path.writer.equation.dim)
        modes = range(len(self.tilt.shares) if self.tilt.shares[1:] else 0)
        return _Rows(
            own=[(array, k) for k in noises],
            drifts=[[(f"{array}, mode {i}", k) for k in noises] for i in modes],
            logs=[(f"{array}, likelihood", i) for i in modes],
        )

    def rows(self, path: Path) -> dict[Place, Role]:
        own, drifts, logs = self._places(path)
        # With no levels, the loop adds the drifts itself, and then draws the areas.
        role = Role.HELD if path.writer.recipe.multilevel else Role.DRIFT
        held = dict.fromkeys(chain(*drifts, logs), Role.HELD)
        return {path.names.weight: Role.LIVE} | dict.fromkeys(own, role) | held

    def _choose(self, path: Path, point: Point) -> None:
        """Set the next step's tilt. Each mode counts by how well it explains the path so far."""
        graph, places = path.writer.graph, self._places(path)
        own = drifts = self.tilt.drifts.run(graph, path.writer.reader(point))
        if logs := [path.carried[place] for place in places.logs]:
            odds = [(each - graph.combine("maximum", logs)).to("exp") for each in logs]
            scale, dim = 1 / graph.combine("add", odds), len(places.own)
            own = [
                scale * graph.combine("add", map(Value.__mul__, odds, drifts[k::dim]))
                for k in range(dim)
            ]
            path.carried |= zip(chain(*places.drifts), drifts, strict=True)
        path.carried |= zip(places.own, own, strict=True)

    def start(self, path: Path) -> None:
        graph = path.writer.graph
        path.carried[path.names.weight] = graph.literal(1)
        for place, share in zip(self._places(path).logs, self.tilt.shares, strict=False):
            path.carried[place] = graph.literal(share).to("log")
        self._choose(path, path.at(path.writer.start))

    def steer(self, move: Move) -> None:
        path, h = move.path, move.end - move.before.t
        rows, places = path.carried, self._places(path)
        if path.writer.recipe.multilevel:
            drifts = times_matrix(self.tilt.root, [rows[place] for place in places.own])
            move.noise = move.noise.shifted([h * each for each in drifts])
        dW = times_matrix(self.tilt.whitening, [move.noise.dW[k] for _, k in places.own])

        def log_likelihood(drift: list[Place]) -> Value:
            pairs = zip(map(rows.__getitem__, drift), dW, strict=True)
            return h.graph.combine("add", (u * (x - 0.5 * h * u) for u, x in pairs))

        weight = path.names.weight
        rows[weight] = (-log_likelihood(places.own)).to("exp").to("chain", rows[weight])
        for place, drift in zip(places.logs, places.drifts, strict=True):
            rows[place] += log_likelihood(drift)

    def finish(self, move: Move) -> None:
        self._choose(move.path, move.after._replace(step=None))

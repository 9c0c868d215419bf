"""A path's own tilt, and the weight that undoes it.

Fine and coarse paths share the noise before it is tilted, and each steers itself. One that took the
other's tilt would run off wherever the event holds paths at an unstable point.
"""

from __future__ import annotations

from collections.abc import Mapping

from .._equations.tilt import Tilt, times_matrix
from .._programs.graph import Value
from .._programs.program import Place
from .symbolic import SymbolicNoise
from .writer import Point, StepWriter


class Steering:
    """The rows of one path's tilt. They are chosen a step ahead, so derivatives hold them still."""

    def __init__(self, writer: StepWriter, tilt: Tilt, number: int) -> None:
        self._writer, self._tilt = writer, tilt
        self._noises = range(writer.equation.dim)
        self._ways = range(len(tilt.shares) if tilt.shares[1:] else 0)
        # With no levels, the loop adds the array "tilt" itself, and then draws the areas.
        array = f"tilt {number}" if writer.recipe.multilevel else "tilt"
        self._own = [(array, k) for k in self._noises]
        self._drifts = [[(f"{array}, way {i}", k) for k in self._noises] for i in self._ways]
        self._logs = [(f"{array}, likelihood", i) for i in self._ways]
        self.places = [*self._own, *(place for way in self._drifts for place in way), *self._logs]

    def chosen_at(self, point: Point, logs: list[Value] | None = None) -> dict[Place, Value]:
        """Return the next step's tilt. Each way counts by how well it explains the path so far."""
        graph = self._writer.graph
        drifts = self._tilt.drifts.run(graph, self._writer.reader(point))
        if not self._ways:
            return dict(zip(self._own, drifts, strict=True))
        logs = logs or [graph.literal(share).to("log") for share in self._tilt.shares]
        odds = [(each - graph.combine("maximum", logs)).to("exp") for each in logs]
        scale, dim = 1 / graph.combine("add", odds), len(self._noises)
        own = (
            scale * graph.combine("add", (odds[i] * drifts[i * dim + k] for i in self._ways))
            for k in self._noises
        )
        return dict(zip(self.places, (*own, *drifts, *logs), strict=True))

    def tilted(self, rows: Mapping[Place, Value], noise: SymbolicNoise, h: Value) -> SymbolicNoise:
        if not self._writer.recipe.multilevel:
            return noise
        drifts = times_matrix(self._tilt.root, [rows[place] for place in self._own])
        return noise.shifted([h * each for each in drifts])

    def likelihoods(
        self, rows: Mapping[Place, Value], noise: SymbolicNoise, h: Value
    ) -> tuple[Value, list[Value]]:
        """Return the logarithms of a step's likelihood under the tilt, and of each way's so far."""
        dW = times_matrix(self._tilt.whitening, [noise.dW[k] for k in self._noises])

        def under(places: list[Place]) -> Value:
            pairs = zip(map(rows.__getitem__, places), dW, strict=True)
            return h.graph.combine("add", (u * (x - 0.5 * h * u) for u, x in pairs))

        return under(self._own), [rows[self._logs[i]] + under(self._drifts[i]) for i in self._ways]

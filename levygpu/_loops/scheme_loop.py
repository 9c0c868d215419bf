"""A scheme run on arrays. Paths lie along the last axis, so that inner loops are long."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.blocks import checkpoint
from .._base.types import Array
from .._equations.functions import Columns
from .._steps.schemes.base import Reads
from .noise import NoiseSource
from .results import Results
from .run import Run


@dataclass
class ArrayNoise:
    dW: Array  # (d, paths)
    # The integrals by column, (columns, d, paths). All at once, the one column is the diagonal.
    matrix: Array
    scales: Sequence[Array]

    @property
    def columns(self) -> int:
        return len(self.scales)

    def integrals(self, k: int) -> Array:
        return self.matrix[k]

    def scale(self, k: int) -> Array:
        return self.scales[k]

    def then(self, later: ArrayNoise) -> ArrayNoise:
        """Return the noise of this step and the next as one, by Chen's relation."""
        matrix = self.matrix
        if self.columns:
            outer = later.dW[:, None] if self.columns == len(self.dW) else later.dW
            matrix = matrix + later.matrix + outer * self.dW
        return ArrayNoise(self.dW + later.dW, matrix, self.scales)


class SchemeWalker:
    """A block of a run's paths, which a scheme advances on arrays."""

    def __init__(self, run: Run, paths: slice, system: Any, source: NoiseSource) -> None:
        self._run = run
        self._paths = paths
        self._system = system
        self._source = source
        self._columns = Columns.NOTHING if run.scheme.reads == Reads.INCREMENTS else system.columns
        self._states = [run.start(paths)] * (2 if run.factor else 1)
        self._stepper = run.scheme.stepper(run.ito)
        self._merged: ArrayNoise | None = None

    def states(self) -> list[Array]:
        return self._states.copy()

    def _noise(self, step: int, dW: Array, area: Array) -> ArrayNoise:
        cov = self._source.cov
        colours = self._source.colours
        rows = dW.T.copy(order="C")
        if self._columns == Columns.NOTHING:
            return ArrayNoise(rows, None, [])
        job = self._source.job_at(step, self._paths)
        if self._columns == Columns.ONE_BY_ONE:
            matrix = job.assemble(dW, area, self._run.form).transpose(2, 1, 0).copy(order="C")
            return ArrayNoise(rows, matrix, cov.scales.tolist() if cov else [1.0] * job.dim)
        variances = colours.variances[:, None] if colours else 1.0
        diagonal = 0.5 * (rows * rows - (job.h if self._run.ito else 0.0) * variances)
        return ArrayNoise(rows, diagonal[None], [colours.scales[:, None] if colours else 1.0])

    def _advance(self, which: int, first: int, last: int, noise: ArrayNoise) -> None:
        start = self._run.grid.item(first)
        end = self._run.grid.item(last)
        self._states[which] = self._stepper(self._system, start, end, self._states[which], noise)

    def advance(self, step: int) -> None:
        noise = self._noise(step, *self._source.at(step, self._paths))
        factor = self._run.factor
        self._advance(0, step, step + 1, noise)
        if factor:
            self._merged = self._merged.then(noise) if self._merged else noise
            if (step + 1) % factor == 0:
                self._advance(1, step + 1 - factor, step + 1, self._merged)
                self._merged = None


def walk(run: Run, paths: slice, start: Callable[[], Any], results: Results) -> Any:
    """Take the `SchemeWalker` that ``start`` makes over the whole grid, and return it."""

    def states_in_turn(walker: SchemeWalker) -> Iterator[tuple[int, list[Array], list[Array]]]:
        for time in range(1, run.steps + 1):
            checkpoint()
            before = walker.states()
            walker.advance(time - 1)
            yield time, before, walker.states()

    def failed(time: int, before: list[Array], after: list[Array]) -> bool:
        if not results.count_lost(after):
            return False
        results.failed(time, paths, before, after)
        return True

    # A look at every step would make a GPU wait, so there a run that fails is made again.
    watching = not run.backend.on_device
    with np.errstate(all="ignore"):
        for time, before, after in states_in_turn(walker := start()):
            if time == 1:
                results.record(0, paths, before)
            results.record(time, paths, after)
            results.progress.advance(paths.stop - paths.start)
            watching = watching and not failed(time, before, after)
        results.ended(lost := results.count_lost(after))
        if lost and run.backend.on_device:
            any(failed(*step) for step in states_in_turn(start()))
    return walker

"""The time loop in NumPy or CuPy. Paths run along the last axis, so that inner loops are long."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._base.arrays import to_namespace
from .._base.blocks import checkpoint
from .._base.types import Array
from .._programs.on_arrays import OnArrays
from .parameters import Parameters
from .results import Results
from .run import Run
from .schemes import System
from .source import NoiseSource
from .step import Step, Update


class Walker(Protocol):
    """Some of a run's paths, on their way."""

    def states(self) -> list[Array]: ...

    def fine(self, step: int, dW: Array, area: Array) -> None: ...

    def coarse(self, first: int, last: int) -> None:
        """Between the grid's times of those indices, on all the noise since the last call."""


def walk(run: Run, paths: slice, walker: Walker, source: NoiseSource, results: Results) -> None:
    results.record(0, paths, walker.states())
    with np.errstate(all="ignore"):
        for time in range(1, run.steps + 1):
            checkpoint()
            walker.fine(time - 1, *source.at(time - 1, paths))
            if run.factor and time % run.factor == 0:
                walker.coarse(time - run.factor, time)
            results.record(time, paths, walker.states())
            results.advanced(paths.stop - paths.start)
    results.ended(walker.states())


@dataclass
class _ArrayNoise:
    dim: int
    dW: Array  # (d, paths)
    matrix: Array | None  # the integrals, (d, d, paths)

    def integrals(self, k: int) -> Array:
        assert self.matrix is not None
        return self.matrix[:, k]

    def then(self, later: _ArrayNoise) -> _ArrayNoise:
        """Chen's relation."""
        matrix = self.matrix
        if matrix is not None:
            matrix = matrix + later.matrix + self.dW[:, None] * later.dW
        return _ArrayNoise(self.dim, self.dW + later.dW, matrix)


class SchemeWalker:
    """It runs the scheme itself on arrays."""

    def __init__(self, run: Run, paths: slice, system: System, source: NoiseSource) -> None:
        self._run, self._paths, self._system, self._source = run, paths, system, source
        self._states = [run.start(paths)] * (2 if run.factor else 1)
        self._merged: _ArrayNoise | None = None

    def states(self) -> list[Array]:
        return self._states

    def _advance(self, which: int, first: int, last: int, noise: _ArrayNoise) -> None:
        start, end = self._run.grid.item(first), self._run.grid.item(last)
        self._states[which] = self._run.stepper(
            self._system, start, end, self._states[which], noise
        )

    def fine(self, step: int, dW: Array, area: Array) -> None:
        matrix = None
        if self._run.scheme.needs_integrals:
            matrix = self._source.job_at(step, self._paths).assemble(dW, area, self._run.form)
            matrix = matrix.transpose(1, 2, 0).copy(order="C")
        noise = _ArrayNoise(dW.shape[1], dW.T.copy(order="C"), matrix)
        self._advance(0, step, step + 1, noise)
        if self._run.factor:
            self._merged = self._merged.then(noise) if self._merged else noise

    def coarse(self, first: int, last: int) -> None:
        assert self._merged is not None
        self._advance(1, first, last, self._merged)
        self._merged = None


def first_rows(run: Run, paths: slice, step: Step, parameters: Parameters) -> Array:
    """What these paths carry at the start, as ``(rows, paths)``."""
    xp = run.backend.xp
    rows = xp.zeros((step.rows, paths.stop - paths.start), run.dtype)
    for state in states_in(rows, step):
        state[...] = run.start(paths)
    for row, values in enumerate(parameters.by_path.values(), step.rows - len(parameters.by_path)):
        rows[row] = to_namespace(xp, values[paths])
    return rows


def states_in(rows: Array, step: Step) -> list[Array]:
    return [rows[k * step.n : (k + 1) * step.n] for k in range(len(step.updates))]


class ProgramWalker:
    """It runs a step's programs, a line at a time."""

    def __init__(
        self, run: Run, paths: slice, step: Step, parameters: Parameters, source: NoiseSource
    ) -> None:
        self._run, self._step, self._parameters, self._cov = run, step, parameters, source.cov
        self._rows = first_rows(run, paths, step, parameters)
        self._arithmetic = OnArrays(run.backend.xp, run.dtype)

    def states(self) -> list[Array]:
        return states_in(self._rows, self._step)

    def _update(self, update: Update, first: int, last: int, dW: Array, area: Array) -> None:
        grid, real = self._run.grid, self._run.dtype.type
        constants, clock = self._step.shared_values(
            grid[first], grid[last], self._parameters.shared, self._cov
        )

        def read(bank: str, index: int) -> Array:
            if bank == "row":
                return self._rows[index]
            if bank in ("dW", "area"):
                return dW[:, index] if bank == "dW" else area[:, self._step.areas[index]]
            return real((constants if bank == "constant" else clock)[index])

        outputs = update.program.run(self._arithmetic, read)
        self._rows = self._rows.copy()  # an output may be a view of another's row
        for row, values in zip(update.rows, outputs, strict=True):
            self._rows[row] = values

    def fine(self, step: int, dW: Array, area: Array) -> None:
        self._update(self._step.updates[0], step, step + 1, dW, area)

    def coarse(self, first: int, last: int) -> None:
        self._update(self._step.updates[1], first, last, None, None)

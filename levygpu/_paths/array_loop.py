"""The time loop in NumPy or CuPy. Paths run along the last axis, so that inner loops are long."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np

from .._base.arrays import to_namespace
from .._base.blocks import checkpoint
from .._base.types import Array
from .._programs.on_arrays import OnArrays
from .._sampling.matrices import Form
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


def walk(
    run: Run, paths: slice, start: Callable[[], Walker], source: NoiseSource, results: Results
) -> None:
    def states_in_turn() -> Iterator[tuple[int, list[Array], list[Array]]]:
        walker = start()
        for time in range(1, run.steps + 1):
            checkpoint()
            before = walker.states()
            walker.fine(time - 1, *source.at(time - 1, paths))
            if run.factor and time % run.factor == 0:
                walker.coarse(time - run.factor, time)
            yield time, before, walker.states()

    def failed(time: int, before: list[Array], after: list[Array]) -> bool:
        # A sum is the quickest look, though it can also overflow.
        if all(np.isfinite(float(y.sum())) for y in after) or not results.count_lost(after):
            return False
        results.failed(time, paths, before, after)
        return True

    # A look at every step would make a GPU wait, so there a run that fails is made again.
    watching = not run.backend.on_device
    with np.errstate(all="ignore"):
        for time, before, after in states_in_turn():
            if time == 1:
                results.record(0, paths, before)
            results.record(time, paths, after)
            results.advanced(paths.stop - paths.start)
            watching = watching and not failed(time, before, after)
        results.ended(lost := results.count_lost(after))
        if lost and run.backend.on_device:
            any(failed(*step) for step in states_in_turn())


class Columns(Enum):
    """What the order-1 schemes must do for the diffusion's columns."""

    NOTHING = "it does not depend on the state"
    ALL_AT_ONCE = "it is diagonal, and each entry depends on its own coordinate alone"
    ONE_BY_ONE = "anything else, which needs areas"


@dataclass
class _ArrayNoise:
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

    def then(self, later: _ArrayNoise) -> _ArrayNoise:
        """Chen's relation."""
        matrix = self.matrix
        if self.columns:
            outer = later.dW[:, None] if self.columns == len(self.dW) else later.dW
            matrix = matrix + later.matrix + outer * self.dW
        return _ArrayNoise(self.dW + later.dW, matrix, self.scales)


class SchemeWalker:
    """It runs the scheme itself on arrays."""

    def __init__(
        self, run: Run, paths: slice, system: System, source: NoiseSource, columns: Columns
    ) -> None:
        self._run, self._paths, self._system, self._source = run, paths, system, source
        self._columns = columns if run.scheme.needs_integrals else Columns.NOTHING
        self._states = [run.start(paths)] * (2 if run.factor else 1)
        self._merged: _ArrayNoise | None = None

    def states(self) -> list[Array]:
        return self._states.copy()

    def _noise(self, step: int, dW: Array, area: Array) -> _ArrayNoise:
        cov, colours, rows = self._source.cov, self._source.colours, dW.T.copy(order="C")
        if self._columns == Columns.NOTHING:
            return _ArrayNoise(rows, None, [])
        job = self._source.job_at(step, self._paths)
        if self._columns == Columns.ONE_BY_ONE:
            matrix = job.assemble(dW, area, self._run.form).transpose(2, 1, 0).copy(order="C")
            return _ArrayNoise(rows, matrix, cov.scales.tolist() if cov else [1.0] * job.dim)
        variances = colours.variances[:, None] if colours else 1.0
        diagonal = 0.5 * (rows * rows - (job.h if self._run.form == Form.ITO else 0.0) * variances)
        return _ArrayNoise(rows, diagonal[None], [colours.scales[:, None] if colours else 1.0])

    def _advance(self, which: int, first: int, last: int, noise: _ArrayNoise) -> None:
        start, end = self._run.grid.item(first), self._run.grid.item(last)
        self._states[which] = self._run.stepper(
            self._system, start, end, self._states[which], noise
        )

    def fine(self, step: int, dW: Array, area: Array) -> None:
        noise = self._noise(step, dW, area)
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

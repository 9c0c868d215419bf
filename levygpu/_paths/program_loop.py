"""A step's programs run a line at a time on NumPy's or CuPy's arrays, where no kernel can run."""

from __future__ import annotations

import numpy as np

from .._base.blocks import checkpoint
from .._base.types import Array
from .._programs.on_arrays import OnArrays
from .parameters import Parameters
from .run import Run
from .source import NoiseSource
from .step import Advance, Step

# What a loop on arrays may hold at once, by `on_device`. A host's arrays should also stay in cache.
_MOST_NUMBERS = {False: 1 << 23, True: 1 << 27}
_MOST_HOST_PATHS = 1 << 14


def block_on_arrays(run: Run, width: int) -> int:
    """The paths in a block, if each holds about ``width`` numbers at once."""
    paths = _MOST_NUMBERS[run.backend.on_device] // width
    return max(paths if run.backend.on_device else min(paths, _MOST_HOST_PATHS), 1)


class ProgramLoop:
    """It stands in for a `KernelLoop`, but saves nothing."""

    def __init__(self, run: Run, step: Step, parameters: Parameters, noise: NoiseSource) -> None:
        self._run, self._step, self._parameters, self._noise = run, step, parameters, noise
        self._arithmetic = OnArrays(run.backend.xp, run.dtype)

    def sizes(self, threads: int) -> tuple[int, int]:
        step, noise = self._step, self._noise
        live = max(update.program.most_live for update in step.updates.values())
        width = step.rows + live + step.dim + noise.job.pairs * noise.has_areas
        return block_on_arrays(self._run, width), 1

    def _update(self, name: str, rows: Array, first: int, last: int, noise: Array) -> None:
        step, grid, real = self._step, self._run.grid, self._run.dtype.type
        constants, clock = step.shared_values(
            grid[first], grid[last], self._parameters.shared, self._noise.cov
        )
        before = rows.copy()  # an output may be a view of another's row

        def read(bank: str, index: int) -> Array:
            if bank == "row":
                return before[index]
            if bank in noise:
                return noise[bank][step.areas[index] if bank == "area" else index]
            return real((constants if bank == "constant" else clock)[index])

        program, targets = step.updates[name]
        with np.errstate(all="ignore"):
            outputs = program.run(self._arithmetic, read)
        for row, values in zip(targets, outputs, strict=True):
            rows[row] = values

    def advancer(self, paths: slice) -> Advance:
        run, step = self._run, self._step

        def advance(rows: Array, first: int, last: int) -> None:
            for time in range(first + 1, last + 1):
                checkpoint()
                dW, area = self._noise.at(time - 1, paths)
                noise = {"dW": dW.T, "area": area.T}
                if step.uniforms:
                    noise["log uniform"] = self._noise.log_uniforms(time - 1, paths, step.uniforms)
                self._update("fine", rows, time - 1, time, noise)
                if run.factor and time % run.factor == 0:
                    self._update("coarse", rows, time - run.factor, time, noise)
                if "report" in step.updates and time == run.steps:
                    self._update("report", rows, time - 1, time, noise)

        return advance

"""A step's programs run a line at a time on NumPy's or CuPy's arrays, where no kernel can run."""

from __future__ import annotations

from collections.abc import Sequence

from .._backends.cuda import CudaBackend
from .._base.arrays import FLOAT64
from .._base.blocks import checkpoint
from .._base.types import Array
from .moments import block_sums
from .rows import Advance, RowLoop
from .run import Run

# The numbers that a loop on arrays may hold at once. A host's arrays should also stay in cache.
_MOST_HOST_NUMBERS = 1 << 23
_MOST_HOST_PATHS = 1 << 14
_WINDOW = 64  # steps between looks at the rows, each of which makes a GPU wait


def block_on_arrays(run: Run, width: int) -> int:
    """Return the paths in a block, if each holds about ``width`` numbers at once."""
    if isinstance(run.backend, CudaBackend):
        return max(run.backend.allowance.room // FLOAT64.itemsize // width, 1)
    return max(min(_MOST_HOST_NUMBERS // width, _MOST_HOST_PATHS), 1)


class ProgramLoop(RowLoop):
    def sizes(self, threads: int) -> tuple[int, int]:
        step, noise = self.step, self.noise
        live = max(update.program.most_live for update in step.updates.values())
        width = step.rows + live + step.dim + noise.width
        if self.run.backend.on_device:
            width += 2 * step.reports * min(len(self.run.saved), _WINDOW)
        block = block_on_arrays(self.run, width)
        return block + -block % 64 if self.run.sobol else block, _WINDOW

    def advancer(self, paths: slice, outputs: Sequence[Array] = ()) -> Advance:
        run, step = self.run, self.step
        on_gpu = run.backend.on_device
        tilted = step.drift_rows

        def advance(rows: Array, first: int, last: int) -> Array:
            parts = []
            for time in range(first + 1, last + 1):
                checkpoint()
                tilt = rows[tilted.start : tilted.stop].T if tilted else None
                noise = self.noise.variates(time - 1, paths, step.draws, tilt)
                self._update("fine", rows, time - 1, time, noise)
                if run.factor and time % run.factor == 0:
                    self._update("coarse", rows, time - run.factor, time, noise)
                if (slot := int(run.slots(time, time)[0])) < 0:
                    continue
                if step.reports:
                    self._update("report", rows, time - 1, time, noise)
                    reports = rows[: step.reports]
                    parts.append(reports.copy() if on_gpu else block_sums(reports))
                for output, y in zip(outputs, self.saved_in(rows), strict=False):
                    output[slot, paths] = y.T
            if on_gpu:
                run.backend.wait()  # or its queue would run ahead of Ctrl-C
            return run.backend.xp.concatenate(parts) if parts else None

        return advance

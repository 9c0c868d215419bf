"""The number of paths and steps that one launch of a model's kernel takes.

A launch must be long enough to hide its own cost, and short enough for Ctrl-C and for memory.
"""

from __future__ import annotations

import math

from .._backends.cuda import CudaBackend
from .._base.resources import CHUNK_PATHS
from .._base.types import DType
from .._steps.cost import VARIATE, Costs
from .._steps.step import Colouring
from .layout import Shape
from .moments import BLOCK_SUMS
from .rows import RowLoop

_LONGEST_WINDOW = 1024
_LAUNCH_ON_A_CPU = 4 * VARIATE  # the counted cost of a launch, over the backend's `block_work`
_LAUNCH_ON_A_GPU = 0.1  # seconds, as estimated, which is well inside Windows' watchdog
_MULTIPLY_ADDS = 10  # in a unit of counted cost
_MOST_HOST_NUMBERS = 1 << 17  # in a window's sums, so that they stay in cache


def _step_cost(loop: RowLoop, shape: Shape) -> float:
    run = loop.run
    costs = Costs.of(loop.step, loop.noise.groups, shape.colouring == Colouring.MIXED)
    cost = costs.fine_step + costs.coarse_step / (run.factor or math.inf)
    return cost + costs.report * len(run.saved) / run.steps + shape.pairs * bool(loop.noise.given)


def seconds_on_a_gpu(loop: RowLoop, shape: Shape) -> float:
    """Return an estimate of one path-step's time on the current card."""
    backend = loop.run.backend
    assert isinstance(backend, CudaBackend)
    return _step_cost(loop, shape) / cost_in_a_second(backend, loop.run.dtype)


def cost_in_a_second(backend: CudaBackend, dtype: DType) -> float:
    """Return an estimate of the counted cost that the current card gets through in a second."""
    return backend.card.multiply_adds(dtype) / _MULTIPLY_ADDS


def _fit_reports(loop: RowLoop, shape: Shape, steps: int, most: int) -> tuple[int, int]:
    """Return as many of those steps as have ``most`` reports or fewer, and their saved times."""
    saved = loop.run.saved
    if (slots := max(most // shape.reports, 1)) < len(saved):
        steps = min(steps, int((saved[slots:] - saved[:-slots]).min()))
    return steps, min(slots, steps, len(saved))


def launch_sizes(loop: RowLoop, shape: Shape, threads: int) -> tuple[int, int]:
    """Return the paths in a block, and the steps in a window."""
    run = loop.run
    backend = loop.run.backend
    noise = loop.noise
    if isinstance(backend, CudaBackend):
        path_steps = _LAUNCH_ON_A_GPU / seconds_on_a_gpu(loop, shape)
        room = backend.allowance.room // run.dtype.itemsize
        lanes, fewest = backend.card.threads // 8, backend.card.threads
    else:
        path_steps = _LAUNCH_ON_A_CPU * backend.block_work / _step_cost(loop, shape)
        room = 8 * backend.scratch_size
        lanes, fewest = backend.lanes, 4 * backend.lanes
    if not shape.draws or shape.keeps_noise:
        path_steps = min(path_steps, 8 * backend.scratch_room / (shape.dim + noise.width))
    if not (shape.draws or noise.given):
        work = shape.dim + sum(2 * group.blocks for group in noise.groups)
        fewest = backend.rows_for(work, shape.dim, run.dtype)
    fewest = min(fewest, run.paths, max(int(path_steps), lanes))
    longest = min(run.steps, _LONGEST_WINDOW, backend.scratch_room // shape.clock_width)
    steps = max(min(longest, int(path_steps / max(fewest, lanes))), 1)
    width = shape.carried + shape.held_rows
    most_rows = room // 8
    if shape.reports and backend.on_device:  # each report waits in memory to be summed
        steps, slots = _fit_reports(loop, shape, steps, room // 2 // fewest)
        block = min(int(path_steps / steps), room // (width + slots * shape.reports))
        return max(block - block % CHUNK_PATHS, CHUNK_PATHS), steps
    if shape.reports:
        steps, _ = _fit_reports(loop, shape, steps, _MOST_HOST_NUMBERS // BLOCK_SUMS)
        if steps == run.steps and loop.start_is_shared:  # no row is read, and few written
            most_rows = min(room, width * backend.block_rows // 2)
    fewest = min(fewest, max(room // width, 1))
    block = max(min(int(path_steps / steps), most_rows // width), fewest)
    if run.paths * run.steps > path_steps:  # worth sharing out
        block = min(block, -(-run.paths // threads))
    # Whole packs, unless each path is itself a large piece of work.
    return (block if block < backend.lanes else block + -block % 64), steps

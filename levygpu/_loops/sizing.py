"""The number of paths and steps that one launch of a model's kernel takes.

A launch must be long enough to hide its own cost, and short enough for Ctrl-C and for memory.
"""

from __future__ import annotations

import math

from .._backends.cuda import PATHS_KERNEL, blocks_for
from .._base.resources import SCRAMBLINGS
from .._steps.cost import VARIATE, Costs
from .._steps.step import Colouring
from .layout import Shape
from .moments import SUMS
from .rows import RowLoop

_LONGEST_WINDOW = 1024
# The counted cost of a launch, over the backend's `block_work`. A slow card does about 2.5e9 of
# that cost a second in float64, which makes a launch 0.2 s there, well inside Windows' watchdog.
_LAUNCH_ON_A_CPU = 4 * VARIATE
_LAUNCH_ON_A_GPU = {8: 2, 4: 16}
_SLOW_CARD_LANES = 4096  # fewer paths take it no less time
_MOST_HOST_NUMBERS = 1 << 17  # in a window's sums, so that they stay in cache
SUMS_ON_A_CPU = 2 + 4 * SCRAMBLINGS  # as in kernels/cpu/paths.h
_MOST_DOWNLOADED = 1 << 20  # sums, from one launch


def _path_steps(loop: RowLoop, shape: Shape) -> float:
    """Return how many path-steps one launch should take."""
    run = loop.run
    backend = loop.run.backend
    noise = loop.noise
    costs = Costs.of(loop.step, noise.groups, shape.colouring == Colouring.MIXED)
    cost = costs.fine_step + costs.coarse_step / (run.factor or math.inf)
    cost += costs.report * len(run.saved) / run.steps + (shape.pairs if noise.given else 0)
    share = _LAUNCH_ON_A_GPU[run.dtype.itemsize] if backend.on_device else _LAUNCH_ON_A_CPU
    path_steps = share * backend.block_work / cost
    if not shape.draws or shape.keeps_noise:
        return min(path_steps, 8 * backend.scratch_size / (shape.dim + noise.width))
    return path_steps


def _fit_reports(loop: RowLoop, shape: Shape, steps: int, paths: int) -> tuple[int, int]:
    """Return as many of those steps as leave room for their sums, and their saved times."""
    saved = loop.run.saved
    most = _MOST_HOST_NUMBERS // SUMS_ON_A_CPU
    if loop.run.backend.on_device:
        most = _MOST_DOWNLOADED // (SUMS * blocks_for(PATHS_KERNEL, paths))
    if (slots := max(most // shape.reports, 1)) < len(saved):
        steps = min(steps, int((saved[slots:] - saved[:-slots]).min()))
    return steps, min(slots, steps, len(saved))


def launch_sizes(loop: RowLoop, shape: Shape, threads: int) -> tuple[int, int]:
    """Return the paths in a block, and the steps in a window."""
    run = loop.run
    backend = loop.run.backend
    noise = loop.noise
    path_steps = _path_steps(loop, shape)
    room = 8 * backend.scratch_size
    fewest = 4 * backend.lanes
    if not (shape.draws or noise.given):
        work = shape.dim + sum(2 * group.blocks for group in noise.groups)
        fewest = backend.rows_for(work, shape.dim)
    lanes = min(backend.lanes, _SLOW_CARD_LANES)
    fewest = min(fewest, run.paths, max(int(path_steps), lanes))
    longest = min(run.steps, _LONGEST_WINDOW, room // (8 * shape.clock_width))
    steps = max(min(longest, int(path_steps / max(fewest, lanes))), 1)
    width = shape.carried + shape.held_rows
    most_rows = room // 8
    if shape.reports:
        steps, slots = _fit_reports(loop, shape, steps, fewest)
        if backend.on_device:
            width += slots * shape.reports
        if steps == run.steps and loop.start_is_shared:  # no row is read, and few written
            most_rows = min(room, width * backend.block_rows // 2)
    fewest = min(fewest, max(room // width, 1))
    block = max(min(int(path_steps / steps), most_rows // width), fewest)
    if run.paths * run.steps > path_steps:  # worth sharing out
        block = min(block, -(-run.paths // threads))
    # Whole packs, unless each path is itself a large piece of work.
    return (block if block < backend.lanes else block + -block % 64), steps

"""Running some of a rung's paths, and keeping only their moments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._base.arguments import Key
from .._base.arrays import FLOAT64, to_namespace
from .._base.blocks import checkpoint, for_each_block
from .._base.types import Array
from .._paths import launchers
from .._paths.kernel_loop import KernelLoop
from .._paths.program_loop import ProgramLoop
from .._paths.rows import set_own_parameters
from .._paths.run import Run
from .._paths.source import NoiseSource
from .._programs.graph import MOST_OPERATIONS
from .._programs.on_arrays import OnArrays
from .._sampling.matrices import check_calculus
from .level_step import LevelStep, level_step
from .moments import Moments
from .problem import ESTIMATE_SCHEMES, Problem, Refined, Rung

_MOST_HOST_NUMBERS = 1 << 17  # in a block's rows, so that they are still in cache to be summed
_BLOCKS_POOLED = 1024


class Batch(NamedTuple):
    scheme: str
    rung: Rung
    key: int
    paths: range
    # As counted for one path, which may stop early.
    steps: float
    cost: float


# Told of each piece of a batch that is done, in paths.
Advanced = Callable[[Batch, float], None]
Runner = Callable[[Problem, Sequence[Batch], Advanced], list[Moments]]


def step_of(problem: Problem, scheme: str, coupled: bool) -> LevelStep:
    if (found := level_step(problem.recipe(scheme, coupled))) is None:
        raise ValueError(
            f"a step may take {MOST_OPERATIONS} operations, and this model's takes more with "
            f"scheme={scheme!r}, this quantity and {len(problem.directions)} gradients"
        )
    return found


def _first_rows(problem: Problem, level: LevelStep, xp: Any) -> Array:
    """A column for each path, or one for all. It is worked out in float64."""
    own = problem.parameters.by_path
    y0 = to_namespace(xp, problem.y0).T.astype(FLOAT64)
    banks = {"y0": y0, "time": problem.grid, "parameter": problem.parameters.shared}
    banks["own"] = {
        index: to_namespace(xp, values).astype(FLOAT64) for index, values in own.items()
    }
    rows = xp.zeros((level.step.rows, max([y0.shape[1], *map(len, own.values())])), problem.dtype)
    row_of = {place: row for row, place in enumerate(level.step.layout)}
    with np.errstate(all="ignore"):
        values = level.start.program.run(OnArrays(xp, FLOAT64), lambda bank, i: banks[bank][i])
        for place, value in zip(level.start.places, values, strict=True):
            rows[row_of[place]] = value
    set_own_parameters(rows, slice(None), problem.parameters)
    return rows


def _run_of(problem: Problem, batch: Batch) -> Run:
    """It saves no state."""
    options, grid = problem.options, Refined(problem.grid, batch.rung.level)
    return Run(
        _backends.choose(options.backend, False),
        np.empty((len(batch.paths), 0)),
        problem.dtype,
        grid,
        np.empty(0, int),
        2 if batch.rung.coupled else None,
        ESTIMATE_SCHEMES[batch.scheme],
        check_calculus(options.calculus),
        batch.paths.start,
        0,
        replace(options, rng=Key(batch.key)),
        lambda array: array,
    )


def moments_of(problem: Problem, batch: Batch, advanced: Advanced | None = None) -> Moments:
    """``problem`` has the batch's own values alone. Threads do not change the result at all."""
    run, level = _run_of(problem, batch), step_of(problem, batch.scheme, batch.rung.coupled)
    step, backend, xp = level.step, run.backend, run.backend.xp
    job = run.job(step.dim)
    noise, threads = NoiseSource(run, replace(job, threads=1), bool(step.areas)), job.threads
    loop: KernelLoop | ProgramLoop
    if launchers.can_launch(backend, step):
        loop = KernelLoop(run, step, problem.parameters, noise, launchers.launcher)
    else:
        loop, threads = ProgramLoop(run, step, problem.parameters, noise), threads or 1
    block, window = loop.sizes(1)
    if backend.compiled and not backend.on_device:
        block = min(block, max(_MOST_HOST_NUMBERS // step.rows // 64, 1) * 64)
    alive, own = step.rows_of("alive"), len(problem.y0) > 1 or problem.parameters.by_path
    shared_start = None if own else xp.asarray(_first_rows(problem, level, np))

    def of_block(paths: slice) -> Moments:
        advance, count, first = loop.advancer(paths), paths.stop - paths.start, 0
        rows = xp.empty((step.rows, count), run.dtype)
        rows[...] = _first_rows(problem.of_paths(paths), level, xp) if own else shared_start
        while first < run.steps:
            checkpoint()
            last = min(first + window, run.steps)
            advance(rows, first, last)
            backend.wait()  # or a GPU's queue would run ahead of Ctrl-C
            if alive and last < run.steps and not (rows[alive.start : alive.stop] > 0).any():
                last = run.steps
                advance(rows, last - 1, last)  # for the report
            if advanced:
                advanced(batch, count * (last - first) / run.steps)
            first = last
        return Moments.of(rows[: level.reported], problem.quantity.size)

    def of_blocks(start: int, stop: int) -> Moments:
        parts: dict[int, Moments] = {}

        def task(low: int, high: int) -> None:
            parts[low] = of_block(slice(start + low, start + high))

        for_each_block(stop - start, block, 1 if backend.on_device else threads, task)
        return Moments.pooled([parts[low] for low in sorted(parts)])

    stretch = block * _BLOCKS_POOLED
    total = of_blocks(0, min(stretch, run.paths))
    for start in range(stretch, run.paths, stretch):
        total = Moments.pooled([total, of_blocks(start, min(start + stretch, run.paths))])
    return total


def run_here(problem: Problem, batches: Sequence[Batch], advanced: Advanced) -> list[Moments]:
    return [moments_of(problem, batch, advanced) for batch in batches]

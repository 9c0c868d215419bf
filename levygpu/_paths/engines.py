"""Choosing how a model runs: compiled, as a program on arrays, or as a scheme on arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from .._base.arrays import FLOAT32
from .._base.blocks import for_each_block
from .._programs import graph
from .._sampling.matrices import Form
from . import array_loop, launchers
from .clock import warn_of_lost_time
from .equation import Equation
from .evaluated import Evaluated
from .kernel_loop import KernelLoop
from .parameters import Parameters
from .program_loop import ProgramLoop, block_on_arrays
from .results import Results
from .rows import RowWalker, walk_in_windows
from .run import Run, Solution
from .solve_step import step_for
from .source import NoiseSource
from .stop import Stop
from .writer import Variant


def simulate(
    equation: Equation, parameters: Parameters, run: Run, stop: Stop | None = None
) -> list[Solution]:
    job, dim, ito = run.job(equation.dim), equation.dim, run.form == Form.ITO
    variant = Variant.of(run.scheme, ito, bool(run.factor), job.cov, bool(stop), parameters)
    step = step_for(equation, variant, stop)
    if step is None and (run.scheme.needs_model or stop):
        kind = "with stop" if stop else f"of {run.options.scheme!r}"
        raise ValueError(
            f"a step {kind} may take {graph.MOST_OPERATIONS} operations, and this model's takes "
            "more." + " The other schemes have no such limit" * (stop is None)
        )
    if step and run.dtype == FLOAT32:
        warn_of_lost_time(step, run, parameters, job.cov)
    needs_areas = bool(step.areas) if step else run.scheme.needs_integrals
    noise = NoiseSource(run, replace(job, threads=1), needs_areas)

    def on_arrays(block: int, walker: Callable[[slice], Any]) -> None:
        def task(start: int, stop: int) -> None:
            paths = slice(start, stop)
            last = array_loop.walk(run, paths, partial(walker, paths), results)
            if step:
                results.record_stops(paths, step, last.rows)

        # Another thread would mostly wait for the GIL, and on a GPU would lack the caller's stream.
        for_each_block(run.paths, block, 1 if run.backend.on_device else job.threads or 1, task)

    with Results(run, stops=bool(stop)) as results:
        if step is None:
            live = equation.diffusion.most_live + equation.drift.most_live
            on_arrays(
                block_on_arrays(run, (equation.n + dim) * dim + live),
                lambda paths: array_loop.SchemeWalker(
                    run,
                    paths,
                    Evaluated(equation, parameters, paths),
                    noise,
                    array_loop.Columns.ONE_BY_ONE,
                ),
            )
        elif launchers.can_launch(run.backend, step):
            kernel = KernelLoop(run, step, parameters, noise, launchers.launcher)
            walk_in_windows(run, step, parameters, kernel, results, job.threads)
        else:
            loop = ProgramLoop(run, step, parameters, noise)
            on_arrays(
                loop.sizes(1)[0],
                lambda paths: RowWalker(run, paths, step, parameters, loop.advancer(paths)),
            )
    return results.solutions(noise.used())

"""Choosing how a model runs: compiled, as a program on arrays, or as a scheme on arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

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
from .results import Results
from .run import Run, Solution
from .source import NoiseSource
from .step import Colouring, Variant, step_for

# What the array loop may hold at once, by `on_device`. A host's arrays should also stay in cache.
_MOST_NUMBERS = {False: 1 << 23, True: 1 << 27}
_MOST_HOST_PATHS = 1 << 14


def simulate(equation: Equation, parameters: Parameters, run: Run) -> list[Solution]:
    job, dim, ito = run.job(equation.dim), equation.dim, run.form == Form.ITO
    colouring = Colouring.of(job.cov if run.scheme.needs_integrals else None)
    variant = Variant(run.stepper, ito, bool(run.factor), colouring, tuple(parameters.by_path))
    step = step_for(equation, variant)
    if step is None and run.scheme.needs_model:
        raise ValueError(
            f"a step of {run.options.scheme!r} may take {graph.MOST_OPERATIONS} operations, and "
            "this model's takes more. The other schemes have no such limit"
        )
    if step and run.dtype == FLOAT32:
        warn_of_lost_time(step, run, parameters, job.cov)
    needs_areas = bool(step.areas) if step else run.scheme.needs_integrals
    noise = NoiseSource(run, replace(job, threads=1), needs_areas)

    def on_arrays(width: int, walker: Callable[[slice], array_loop.Walker]) -> None:
        """``width`` is about how many numbers a path holds at once."""
        backend = run.backend

        def task(start: int, stop: int) -> None:
            paths = slice(start, stop)
            array_loop.walk(run, paths, partial(walker, paths), noise, results)

        rows = _MOST_NUMBERS[backend.on_device] // width
        rows = max(rows if backend.on_device else min(rows, _MOST_HOST_PATHS), 1)
        # Another thread would mostly wait for the GIL, and on a GPU would lack the caller's stream.
        for_each_block(run.paths, rows, 1 if backend.on_device else job.threads or 1, task)

    with Results(run) as results:
        if step is None:
            on_arrays(
                (equation.n + dim) * dim + equation.diffusion.most_live + equation.drift.most_live,
                lambda paths: array_loop.SchemeWalker(
                    run,
                    paths,
                    Evaluated(equation, parameters, paths),
                    noise,
                    array_loop.Columns.ONE_BY_ONE,
                ),
            )
        elif launchers.can_launch(run.backend, step):
            loop = KernelLoop(run, step, parameters, noise, results)
            loop.run(launchers.launcher(run.backend, step, loop.shape, run.dtype), job.threads)
        else:
            live = max(update.program.most_live for update in step.updates)
            on_arrays(
                step.rows + live + dim + job.pairs * noise.has_areas,
                lambda paths: array_loop.ProgramWalker(run, paths, step, parameters, noise),
            )
    return results.solutions(noise.used())

"""The one choice of how a model runs: compiled, as a program on arrays, or as a scheme on them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from .._base.blocks import for_each_block, usable_cpus
from .._equations.equation import Equation
from .._equations.evaluated import Evaluated
from .._equations.parameters import Parameters
from .._sampling.job import Job
from .._steps.schemes.base import Reads
from .._steps.step import Step
from .kernel_loop import KernelLoop
from .launchers import can_launch
from .layout import can_draw
from .noise import NoiseSource
from .program_loop import ProgramLoop, block_on_arrays
from .results import Results
from .rows import RowLoop, save_paths
from .run import Run
from .scheme_loop import SchemeWalker, walk


def _threads(run: Run, job: Job, compiled: bool) -> int:
    """Return how many threads to use. Only compiled CPU code gains from more than one."""
    return 1 if run.backend.on_device else job.threads or (usable_cpus() if compiled else 1)


def loop_for(run: Run, job: Job, step: Step, parameters: Parameters) -> RowLoop:
    noise = NoiseSource(run, replace(job, threads=1), step.areas, step.noise_rows["dW"])
    # Tilted noise depends on the path, and so cannot be drawn beforehand.
    compiled = can_launch(run.backend, step) and (not step.drift_rows or can_draw(step, noise))
    kind = KernelLoop if compiled else ProgramLoop
    return kind(run, step, parameters, noise, _threads(run, job, compiled))


def simulate(
    run: Run, job: Job, equation: Equation, step: Step | None, parameters: Parameters
) -> Results:
    """Run a model's paths. With no ``step``, as it was too large, the scheme runs on arrays."""
    run.check_memory(job.dim, step.records if step else 0)
    if step:
        loop = loop_for(run, job, step, parameters)
        with (results := Results(run, loop.noise, bool(step.live_rows), step.records)).progress:
            if run.paths:
                save_paths(loop, results)
        return results
    run = replace(run, needed_areas=False)
    pairs = () if run.scheme.reads == Reads.INCREMENTS else None
    noise = NoiseSource(run, replace(job, threads=1), pairs)
    live = equation.diffusion.most_live + equation.drift.most_live
    block = block_on_arrays(run, (equation.n + equation.dim) * equation.dim + live)

    def task(start: int, stop: int) -> None:
        system = Evaluated(equation, parameters.of_paths(paths := slice(start, stop)))
        walk(run, paths, partial(SchemeWalker, run, paths, system, noise), results)

    with (results := Results(run, noise)).progress:
        for_each_block(run.paths, block, _threads(run, job, compiled=False), task)
    return results

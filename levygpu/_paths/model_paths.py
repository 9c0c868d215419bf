"""Paths of a model."""

from __future__ import annotations

from dataclasses import replace

from .._analysis.analysis import Analysis
from .._analysis.ranges import Ranges
from .._base.arrays import FLOAT32
from .._base.warn import warn
from .._equations.equation import Equation
from .._equations.lifting import Lifting
from .._equations.parameters import Parameters
from .._equations.stop import Stop
from .._loops.choice import simulate
from .._loops.launchers import warn_unless_fused
from .._loops.run import Run
from .._programs import graph
from .._steps.schemes.base import Reads
from .._steps.solve_step import solve_step
from .._steps.step import Colouring
from .._steps.writer import Recipe
from .float32 import clock_warnings, range_warnings
from .solution import Solution, solutions
from .suitability import interface_warnings, refuse, root_refusal, root_warnings


def paths_of(equation: Equation, run: Run, values: Parameters, stop: Stop | None) -> list[Solution]:
    lifting = Lifting(values)
    stop = lifting.stop(stop)
    values = lifting.parameters
    job = run.job(equation.dim)
    coupled = bool(run.factor)
    ranges = Ranges(run.grid, run.y0, values)
    analysis = Analysis(equation, ranges, job.cov, run.ito)
    interfaces, roots = analysis.interfaces, analysis.roots
    recipe = Recipe(
        equation=equation,
        scheme=run.scheme,
        ito=run.ito,
        dtype=run.dtype,
        coupled=coupled,
        colouring=Colouring.of(job.cov),
        by_path=tuple(values.by_path),
        stop=stop,
        needed_areas=run.needed_areas,
        conserved=analysis.conserved if run.scheme.follows_a_flow else (),
    )
    if run.scheme.reads == Reads.ROOTS:
        refuse(root_refusal(roots, run.ito, shares_noise=bool(run.noise) or run.keep_noise))
        recipe = replace(recipe, coupling=roots.coupling(range(equation.n))) if coupled else recipe
    for text in root_warnings(analysis, run.scheme) if run.paths else ():
        warn(text, UserWarning)
    step = solve_step(replace(recipe, interfaces=interfaces.margins) if interfaces else recipe)
    if step is None and (run.scheme.needs_model or stop):
        kind = "with stop" if stop else f"of {run.scheme.name!r}"
        raise ValueError(
            f"a step {kind} may take {graph.MOST_OPERATIONS} operations, and this model's takes "
            "more." + (" 'euler', 'milstein' and 'sri2' have no such limit" if stop is None else "")
        )
    if run.backend.on_device:
        warn_unless_fused(step)
    warnings = interface_warnings(analysis, run.scheme, written=bool(step))
    if step and run.dtype == FLOAT32:
        warnings += clock_warnings(step, run.grid, values, job.cov)
        warnings += range_warnings(stop, job.cov, ranges)
    for text in warnings:
        warn(text, RuntimeWarning)
    return solutions(run, simulate(run, job, equation, step, values))

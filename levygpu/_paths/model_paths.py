"""Paths of a model."""

from __future__ import annotations

from dataclasses import replace

from .._analysis.analysis import Analysis
from .._analysis.ranges import Ranges
from .._base.arrays import FLOAT32
from .._base.warn import warn
from .._equations.equation import Equation
from .._equations.lifting import with_numbers_lifted
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.stop import Stop
from .._loops.choice import simulate
from .._loops.launchers import warn_unless_fused
from .._loops.run import Run
from .._programs import graph
from .._steps.parts import functionals_of
from .._steps.parts.diffusion import Diffusion
from .._steps.parts.stop import DrawnStop
from .._steps.schemes.base import Reads
from .._steps.solve_step import solve_step
from .._steps.step import Colouring
from .._steps.writer import Recipe
from .float32 import clock_findings, range_findings
from .solution import Solution, solutions
from .suitability import interface_findings, refuse, root_findings, root_refusal


def paths_of(
    equation: Equation, run: Run, values: Parameters, stop: Stop | None, record: Quantity
) -> list[Solution]:
    """Return a model's paths, with the quantities to ``record`` at each saved time."""
    record, stop, values = with_numbers_lifted(record, stop, values)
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
        # The stop takes the first uniform, so that recording an extreme changes no path.
        parts=(Diffusion(), *([DrawnStop(stop)] if stop else []), *functionals_of(record)),
        outputs=record.outputs,
        reports_early=True,
        needed_areas=run.needed_areas,
        conserved=analysis.conserved if run.scheme.follows_a_flow else (),
    )
    if run.scheme.reads == Reads.ROOTS:
        refuse(root_refusal(roots, run.ito, shares_noise=bool(run.noise) or run.keep_noise))
        recipe = replace(recipe, coupling=roots.coupling(range(equation.n))) if coupled else recipe
    for finding in root_findings(analysis, run.scheme) if run.paths else ():
        warn(finding.text, UserWarning)
    step = solve_step(replace(recipe, interfaces=interfaces.margins) if interfaces else recipe)
    if step is None and (run.scheme.needs_model or stop or record.size):
        option = "stop" if stop else "record" if record.size else None
        kind = f"with {option}" if option else f"of {run.scheme.name!r}"
        raise ValueError(
            f"a step {kind} may take {graph.MOST_OPERATIONS} operations, and this model's takes "
            "more." + ("" if option else " 'euler', 'milstein' and 'sri2' have no such limit")
        )
    if run.backend.on_device:
        warn_unless_fused(step)
    findings = interface_findings(analysis, run.scheme, written=bool(step))
    if step and run.dtype == FLOAT32:
        findings += clock_findings(step, run.grid, values, job.cov)
        findings += range_findings(stop, job.cov, ranges)
    for finding in findings:
        warn(finding.text, RuntimeWarning)
    return solutions(run, simulate(run, job, equation, step, values))

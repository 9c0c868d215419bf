"""Paths of a model."""

from __future__ import annotations

from .._base.arrays import FLOAT32
from .._equations.equation import Equation
from .._equations.parameters import Parameters
from .._equations.stop import Stop
from .._loops.choice import simulate
from .._loops.run import Run
from .._programs import graph
from .._steps.solve_step import solve_step
from .._steps.step import Colouring
from .._steps.writer import Recipe
from .float32 import warn_of_lost_time
from .solution import Solution, solutions


def paths_of(equation: Equation, run: Run, values: Parameters, stop: Stop | None) -> list[Solution]:
    job, coupled = run.job(equation.dim), bool(run.factor)
    colouring, own = Colouring.of(job.cov), tuple(values.by_path)
    step = solve_step(
        Recipe(equation, run.scheme, run.ito, run.dtype, coupled, colouring, own, stop)
    )
    if step is None and (run.scheme.needs_model or stop):
        kind = "with stop" if stop else f"of {run.scheme.name!r}"
        raise ValueError(
            f"a step {kind} may take {graph.MOST_OPERATIONS} operations, and this model's takes "
            "more." + " The other schemes have no such limit" * (stop is None)
        )
    if step and run.dtype == FLOAT32:
        warn_of_lost_time(step, run, values, job.cov)
    return solutions(run, simulate(run, job, equation, step, values))

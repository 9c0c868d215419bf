"""Changes to a problem that keep its answer, and make it quicker to find."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._equations.lifting import Lifting
from .._equations.structure.hedges import hedged
from .._steps.schemes.implicit import STIFF
from .grading import graded
from .problem import ModelProblem


def with_hedges(problem: ModelProblem) -> ModelProblem:
    if problem.root_refusal:
        return problem
    shared = problem.parameters.shared
    quantity, amounts = hedged(problem.quantity, problem.roots, problem.ranges, shared.size)
    parameters = replace(problem.parameters, shared=np.append(shared, amounts))
    return replace(problem, quantity=quantity, parameters=parameters)


def with_grid_for_stiffness(problem: ModelProblem) -> ModelProblem:
    if problem.stiffness <= STIFF:
        return problem
    grid, shared = problem.grid, problem.parameters.shared
    dates = [shared[k] for each in problem.quantity.tracked for k, _ in each.dates]
    grid = graded(grid, np.append(grid[problem.saved], dates), problem.stiffness / np.ptp(grid))
    return replace(problem, schedule=problem.schedule._replace(grid=grid))


def with_numbers_lifted(problem: ModelProblem) -> ModelProblem:
    lifting = Lifting(problem.parameters)
    quantity, stop = lifting.quantity(problem.quantity), lifting.stop(problem.stop)
    return replace(problem, quantity=quantity, stop=stop, parameters=lifting.parameters)

"""Changes to a question that keep its answer, and make it quicker to find."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._equations.lifting import Lifting
from .._equations.structure.hedges import hedged
from .._steps.schemes.implicit import STIFF
from .grading import graded
from .question import Question


def with_hedges(question: Question) -> Question:
    if question.root_refusal:
        return question
    shared = question.parameters.shared
    quantity, amounts = hedged(
        question.quantity, question.analysis.roots, question.ranges, shared.size
    )
    parameters = replace(question.parameters, shared=np.append(shared, amounts))
    return replace(question, quantity=quantity, parameters=parameters)


def with_grid_for_stiffness(question: Question) -> Question:
    if question.analysis.stiffness <= STIFF:
        return question
    grid, shared = question.grid, question.parameters.shared
    dates = [shared[k] for each in question.quantity.tracked for k, _ in each.dates]
    grid = graded(
        grid, np.append(grid[question.saved], dates), question.analysis.stiffness / np.ptp(grid)
    )
    return replace(question, schedule=question.schedule._replace(grid=grid))


def with_numbers_lifted(question: Question) -> Question:
    lifting = Lifting(question.parameters)
    quantity, stop = lifting.quantity(question.quantity), lifting.stop(question.stop)
    return replace(question, quantity=quantity, stop=stop, parameters=lifting.parameters)

"""Changes to a question that keep its answer, and make it quicker to find."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.structure.growth import Ray, stays_off_zero
from .._analysis.structure.rates import slopes_along
from .._analysis.switches.dates import find_dates
from .._equations.lifting import Lifting
from .._loops.grid import Refined
from .._steps.schemes.implicit import STIFF
from .._steps.truncation import Bound
from .bounds import Truncation, past_the_last_switch
from .decay import Decay
from .question import Question
from .rewrites.grid import even_out, grade
from .rewrites.hedges import heavy_tailed, subtract_hedges

_TILTED_STEPS = 32


def with_hedges(question: Question, hedged: tuple[int, ...] = ()) -> Question:
    """Hedge these coordinates' tails, or else those that are heavy."""
    if question.root_refusal or question.tilt:
        return question
    roots, shared = question.analysis.roots, question.parameters.shared
    hedged = hedged or heavy_tailed(roots, np.ptp(question.grid))
    asked = (question.quantity, roots, hedged, question.ranges, shared.size)
    quantity, amounts = subtract_hedges(*asked)
    parameters = replace(question.parameters, shared=np.append(shared, amounts))
    return replace(question, quantity=quantity, parameters=parameters, hedged=hedged)


def with_truncation(question: Question) -> Question:
    """Bound the coordinates whose noise grows faster than they do, so that no step blows up."""
    analysis = question.analysis
    shared = question.parameters.shared
    bounds, rays = list[Bound](), list[Ray]()
    for ray in analysis.superlinear:
        i = ray.coordinate
        mirrors = stays_off_zero(question.equation, i, analysis.signed_ranges, analysis.scales)
        if not mirrors or ray.side * question.ranges.start[i] > 0:
            bounds.append(Bound(i, ray.side, shared.size + 2 * len(bounds), mirrors))
            rays.append(ray)
    if not bounds:
        return question
    asked = (question.quantity, question.stop, question.ranges)
    farthest = tuple(past_the_last_switch(ray, *asked) for ray in rays)
    loosest = np.repeat([ray.points[-1] for ray in rays], 2)
    return replace(
        question,
        truncation=Truncation(tuple(bounds), tuple(rays), farthest),
        parameters=replace(question.parameters, shared=np.append(shared, loosest)),
    )


@np.errstate(all="ignore")
def with_undefined_start(question: Question) -> Question:
    """Mark the quantities that are not finite at the first time, if a curve is saved from there."""
    if question.saved[0] or question.saved.size == 1 or question.varies_by_path:
        return question
    functionals = question.ranges.functionals_at_start(question.quantity, span=0)
    values = question.ranges.evaluate_at_start(question.quantity.outputs, functionals)
    undefined = np.zeros(question.shape, bool)
    undefined[0] = ~np.isfinite(values)
    return replace(question, undefined=undefined.ravel()) if undefined.any() else question


def with_even_grid(question: Question) -> Question:
    """Even the grid out. On long steps a tilt could not steer, and its weights would go wild."""
    grid = even_out(question.grid)
    if question.tilt:
        grid = Refined(grid, max(math.ceil(math.log2(_TILTED_STEPS / (grid.size - 1))), 0))[:]
    return replace(question, schedule=question.schedule._replace(grid=grid))


def with_grid_for_stiffness(question: Question, decay: Decay) -> Question:
    """Record how stiff the equation is. If it is stiff, add the short steps that it needs."""
    grid = question.grid
    shared = question.parameters.shared
    if decay.stiffness.max() > STIFF:
        dates = [shared[k] for each in question.quantity.tracked for k, _ in each.dates]
        # Where the Jacobian switches, a fast mode may turn slow and no diagonal entry show it.
        switches = find_dates([slopes_along(question.equation.drift)], shared, *grid[[0, -1]]).times
        nearest = np.interp(switches, grid, np.arange(grid.size)).round().astype(int)
        grid = grade(grid, np.concatenate([grid[question.saved], grid[nearest], dates]), decay)
    schedule = question.schedule._replace(grid=grid)
    return replace(question, schedule=schedule, stiffness=decay.stiffness)


def with_numbers_lifted(question: Question, **changes: Any) -> Question:
    lifting = Lifting(question.parameters)
    quantity = lifting.quantity(question.quantity)
    stop = lifting.stop(question.stop)
    return replace(question, quantity=quantity, stop=stop, parameters=lifting.parameters, **changes)

"""Bounding the coordinates whose noise grows faster than they do, so that no step blows up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._analysis.structure.growth import Ray, stays_off_zero
from ..._analysis.switches.listing import SwitchKind, switches_of
from ..._base.types import Array
from ..._estimation.problem import Goal
from ..._paths.solution import FAR
from ..._programs.program import Place
from ..._steps.parts.bounds import Bound
from ..bounds import Truncation
from ..conflicts import Feature
from ..question import Question
from ..rewrite import Choice, Rewrite


@np.errstate(all="ignore")
def _past_the_last_switch(ray: Ray, question: Question) -> int:
    """Return the first of a ray's points that is beyond every strike and barrier."""
    quantity, stop = question.quantity, question.stop
    reach = ray.noise_rates.searchsorted(FAR / np.ptp(question.grid))  # too few paths go further
    known: dict[Place, Array] = {("state", ray.coordinate): ray.points[:reach]}
    known |= question.resting_functionals(quantity, has_waited=True, start=known)
    programs = [each.program for each in quantity.tracked]
    programs += [quantity.outputs, *([stop.condition] if stop else [])]
    switches = (each for program in programs for each in switches_of(program, SwitchKind.FADE))
    sides = (question.ranges.evaluate_at_start(each.program, known)[0] for each in switches)
    changes = [np.flatnonzero(abs(np.diff(each + np.zeros(reach))) > 0) for each in sides]
    return max((int(each[0]) + 1 for each in changes if each.size), default=0)


class Truncating(Rewrite):
    """The choice is only whether to truncate. The bounds follow the parameters."""

    name = "truncation"
    feature = Feature.TRUNCATION

    def choose(self, question: Question, goal: Goal) -> Choice:
        return bool(question.analysis.superlinear) or None

    def apply(self, question: Question, choice: Choice) -> Question:
        analysis, shared = question.analysis, question.parameters.shared
        bounds, rays = list[Bound](), list[Ray]()
        for ray in analysis.superlinear:
            i = ray.coordinate
            mirrors = stays_off_zero(question.equation, i, analysis.signed_ranges, analysis.scales)
            if not mirrors or ray.side * question.ranges.start[i] > 0:
                bounds.append(Bound(i, ray.side, shared.size + 2 * len(bounds), mirrors))
                rays.append(ray)
        farthest = tuple(_past_the_last_switch(ray, question) for ray in rays)
        loosest = np.repeat([ray.points[-1] for ray in rays], 2)
        return replace(
            question,
            truncation=Truncation(tuple(bounds), tuple(rays), farthest),
            parameters=question.parameters.followed_by(loosest),
        )

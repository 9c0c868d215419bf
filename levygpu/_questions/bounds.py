"""Each level's bounds on the coordinates whose noise grows faster than they do.

A bound stands where the rate, times the level's longest step, comes to 2. So it moves out to
infinity as the steps shrink, and paths meet it ever more rarely.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._analysis.ranges import Ranges
from .._analysis.structure.growth import Ray
from .._analysis.switches.listing import SwitchKind, switches_of
from .._base.types import Array, Floats
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.stop import Stop
from .._programs.program import Place, Program
from .._steps.schemes.implicit import STABLE
from .._steps.truncation import Bound

_OUT_OF_REACH = 2.0**20  # a rate times the span; paths that go so far are too few to be counted


@dataclass(frozen=True)
class Truncation:
    """The bounds of an estimate, and the rays from which each level's values of them are read."""

    bounds: tuple[Bound, ...] = ()
    rays: tuple[Ray, ...] = ()
    farthest: tuple[int, ...] = ()  # on each ray, the last point that paths must be able to reach

    @staticmethod
    def _rates(ray: Ray, implicit: bool) -> Floats:
        return ray.noise_rates if implicit else ray.all_rates

    def parameters_for(self, parameters: Parameters, step: float, implicit: bool) -> Parameters:
        """Return the parameters with the bounds for this step, and for one twice as long."""
        if not self.bounds:
            return parameters
        shared = parameters.shared.copy()
        for bound, ray in zip(self.bounds, self.rays, strict=True):
            stable = self._rates(ray, implicit).searchsorted(STABLE / step / np.array([1, 2]))
            shared[bound.parameter : bound.parameter + 2] = ray.points[np.maximum(stable - 1, 0)]
        return replace(parameters, shared=shared)

    def rate_to_resolve(self, implicit: bool) -> float:
        """Return the rate that steps must resolve, or else the bounds would hide what is asked."""
        pairs = zip(self.rays, self.farthest, strict=True)
        return max((self._rates(ray, implicit)[k] for ray, k in pairs), default=0.0)


@np.errstate(all="ignore")
def past_the_last_switch(ray: Ray, quantity: Quantity, stop: Stop | None, ranges: Ranges) -> int:
    """Return the first of a ray's points that is beyond every strike and barrier."""
    reach = ray.noise_rates.searchsorted(_OUT_OF_REACH / np.ptp(ranges.grid))
    known: dict[Place, Array] = {("state", ray.coordinate): ray.points[:reach]}

    def on_the_ray(program: Program) -> Floats:
        return ranges.evaluate_at_start(program, known)[0] + np.zeros(reach)

    programs = [each.program for each in quantity.tracked]
    for k, program in enumerate(programs):  # as on a path that stays at each point
        known["tracked", k] = on_the_ray(program)
    programs += [quantity.outputs, *([stop.condition] if stop else [])]
    switches = [each for program in programs for each in switches_of(program, SwitchKind.FADE)]
    changes = [np.flatnonzero(abs(np.diff(on_the_ray(each.program))) > 0) for each in switches]
    return max((int(each[0]) + 1 for each in changes if each.size), default=0)

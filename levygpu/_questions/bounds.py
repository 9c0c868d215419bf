"""Each level's bounds on the coordinates whose noise grows faster than they do.

A bound stands where the rate, times the level's longest step, comes to 2. So it moves out to
infinity as the steps shrink, and paths meet it ever more rarely.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._analysis.structure.growth import Ray
from .._base.types import Floats
from .._equations.parameters import Parameters
from .._steps.parts.bounds import Bound
from .._steps.schemes.implicit import STABLE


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
        shared = parameters.shared.copy()
        for bound, ray in zip(self.bounds, self.rays, strict=True):
            stable = self._rates(ray, implicit).searchsorted(STABLE / step / np.array([1, 2]))
            shared[bound.parameter : bound.parameter + 2] = ray.points[np.maximum(stable - 1, 0)]
        return replace(parameters, shared=shared)

    def rate_to_resolve(self, implicit: bool) -> float:
        """Return the rate that steps must resolve, or else the bounds would hide what is asked."""
        pairs = zip(self.rays, self.farthest, strict=True)
        return max((self._rates(ray, implicit)[k] for ray, k in pairs), default=0.0)

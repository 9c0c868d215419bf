"""The analysis of an equation at a run's numbers, which `solve` and `estimate` share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.caching import cached_property
from .._base.types import Floats
from .._equations.equation import Equation
from .._sampling.covariance import Covariance
from .ranges import Ranges
from .smoothness import Interfaces, find_interfaces, is_smooth
from .structure.conserved import Surfaces, conserved_by
from .structure.growth import Ray, superlinear_rays
from .structure.root_values import RootValues
from .structure.signs import with_kept_signs


@dataclass(frozen=True)
class Analysis:
    """An equation's roots, jumps and growth. Each is worked out when it is first asked for."""

    equation: Equation
    ranges: Ranges
    cov: Covariance | None
    ito: bool

    @cached_property
    def interfaces(self) -> Interfaces | None:
        """The diffusion's jumps, which matter only in Stratonovich's calculus."""
        return None if self.ito else find_interfaces(self.equation, self.ranges)

    @cached_property
    def smooth(self) -> bool:
        """True if the coefficients are smooth in the state, everywhere."""
        return is_smooth(self.equation)

    @cached_property
    def conserved(self) -> Surfaces:
        """The quantities that a projection must keep."""
        return conserved_by(self.equation, self.ito, self.cov and self.cov.matrix)

    @property
    def roots(self) -> RootValues:
        """The square-root processes. They are not kept, since they would not pickle."""
        return RootValues(self.equation, self.ranges, self.cov)

    @cached_property
    def has_troubling_roots(self) -> bool:
        """True if paths come near the zero of a root."""
        return self.roots.trouble_other_schemes

    @property
    def scales(self) -> Floats:
        """Each noise's deviation over unit time."""
        return np.asarray(self.cov.scales, float) if self.cov else np.ones(self.equation.dim)

    @cached_property
    def superlinear(self) -> list[Ray]:
        """The directions in which a coordinate's noise grows faster than it does."""
        return superlinear_rays(self.equation, self.ranges, self.scales, self.ito)

    @cached_property
    def signed_ranges(self) -> Ranges:
        """The ranges, with the sign of each coordinate that never crosses zero."""
        return with_kept_signs(self.equation, self.ranges)

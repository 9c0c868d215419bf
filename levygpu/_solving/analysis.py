"""What a run's numbers make of its equation. `solve` and `estimate` both ask."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .._equations.equation import Equation
from .._equations.smoothness import Interfaces, Ranges, find_interfaces, is_smooth
from .._equations.structure.root_values import RootValues
from .._equations.structure.stiffness import fastest_decay
from .._sampling.covariance import Covariance


@dataclass(frozen=True)
class Analysis:
    """An equation's roots, jumps and stiffness. Each is worked out when it is first asked for."""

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
        """Whether the coefficients are smooth in the state, everywhere."""
        return is_smooth(self.equation)

    @property
    def roots(self) -> RootValues:
        """The square-root processes. They are not kept, since they would not pickle."""
        return RootValues(self.equation, self.ranges, self.cov)

    @cached_property
    def stiffness(self) -> float:
        """The drift's fastest rate of decay at the start, times the span."""
        grid = self.ranges.grid
        return fastest_decay(self.equation, self.ranges) * float(grid[-1] - grid[0])

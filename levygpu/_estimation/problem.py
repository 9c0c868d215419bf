"""An estimate's checked arguments. They pickle, so that any worker can take a batch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import FLOAT64, to_host
from .._base.types import Array, DType, Floats
from .._paths.equation import Equation
from .._paths.parameters import Parameters
from .._paths.run import RunOptions
from .._paths.schemes import SCHEMES
from .._paths.step import Place
from .._paths.stop import Stop
from .._paths.writer import Variant
from .._programs.on_arrays import OnArrays
from .._sampling.covariance import Covariance
from .level_step import Recipe
from .quantity import Quantity

ANTITHETIC = "antithetic"
ESTIMATE_SCHEMES = SCHEMES | {ANTITHETIC: SCHEMES["milstein"]}


class Rung(NamedTuple):
    """The paths on the first grid with each step halved ``level`` times."""

    level: int
    coupled: bool  # less those on the level below


@dataclass(frozen=True)
class Refined:
    """A rung's grid, which could be far too long to hold. It takes an array's indices."""

    base: Floats
    level: int

    @property
    def size(self) -> int:
        return ((self.base.size - 1) << self.level) + 1

    def __getitem__(self, index: Array) -> Array:
        index = np.arange(*index.indices(self.size)) if isinstance(index, slice) else index
        step, part = divmod(index, 1 << self.level)
        start, end = self.base[step], self.base[step + (part > 0)]
        return start + (end - start) * (part / (1 << self.level))


@dataclass(frozen=True)
class Problem:
    equation: Equation
    quantity: Quantity
    listed: bool  # whether results are arrays
    stop: Stop | None
    directions: dict[str, Place]
    y0: Array  # (1, n), or a row for each path
    dtype: DType
    parameters: Parameters  # with the quantity's dates after the model's own
    grid: Floats
    options: RunOptions
    cov: Covariance | None

    def steps(self, level: int) -> int:
        return (self.grid.size - 1) << level

    @property
    def bridged(self) -> bool:
        return bool(self.stop or self.quantity.extremes)

    @cached_property
    def stops_at_once(self) -> bool:
        if not self.stop or self.parameters.by_path or len(self.y0) > 1:
            return False
        y0 = to_host(self.y0[0]).astype(FLOAT64)
        banks = {"time": self.grid, "state": y0, "parameter": self.parameters.shared}
        return self.stop.holds(OnArrays(np, FLOAT64), lambda bank, index: banks[bank][index])

    def without_gradient(self) -> Problem:
        return replace(self, directions={})

    def of_paths(self, paths: slice) -> Problem:
        """With only these paths' own values."""
        by_path = {index: values[paths] for index, values in self.parameters.by_path.items()}
        y0 = self.y0 if len(self.y0) == 1 else self.y0[paths]
        return replace(self, y0=y0, parameters=replace(self.parameters, by_path=by_path))

    def recipe(self, scheme: str, coupled: bool) -> Recipe:
        chosen, ito = ESTIMATE_SCHEMES[scheme], self.options.calculus == "ito"
        variant = Variant.of(chosen, ito, coupled, self.cov, self.bridged, self.parameters)
        directions = tuple(self.directions.values())
        return Recipe(
            self.equation, variant, scheme == ANTITHETIC, self.quantity, self.stop, directions
        )

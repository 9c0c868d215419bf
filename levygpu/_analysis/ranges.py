"""The values that a run's times, states and parameters may take."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.arguments import extremes
from .._base.arrays import to_host
from .._base.caching import cached_property
from .._base.types import Array, Floats
from .._equations.guarantees import Keeps
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._programs.graph import Graph
from .._programs.lowering import lowered
from .._programs.on_arrays import Points, evaluate_at
from .._programs.program import Place, Program
from .switches.jumps import is_always_zero
from .switches.trials import Range

NEAR_ZERO = 1e-100  # the least size of a value that keeps its sign; its cube is not yet zero


@dataclass(frozen=True)
class Ranges:
    """The range of each input of a run's programs, by its place.

    Each is worked out when it is first asked for, since on a GPU that takes a download.
    """

    grid: Floats
    y0: Array  # (paths, n)
    parameters: Parameters
    signs: Mapping[Place, float] = field(default_factory=dict)  # where one is known never to change

    @cached_property
    def start(self) -> Floats:
        """The first path's start."""
        return np.nan_to_num(to_host(self.y0[:1]).sum(axis=0), posinf=0, neginf=0)

    def starts_of(self, i: int) -> tuple[float, float]:
        """Return a coordinate's least and greatest start, over all paths."""
        return extremes(self.y0[:, i] if self.y0.strides[0] else self.y0[:1, i])

    def __getitem__(self, place: Place) -> Range:
        array, i = place
        if array == "time":
            return Range.between(self.grid[0], self.grid[-1])
        if array in ("parameter", "own"):
            own = self.parameters.by_path.get(i)
            shared = self.parameters.shared[i]
            return Range.between(*((shared, shared) if own is None else extremes(own)))
        usual = float(self.start[i]) if array == "state" else 0.0
        if sign := self.signs.get(place):
            low, high = sorted((sign * NEAR_ZERO, sign * math.inf))
            return Range(usual, low, high)
        return Range(usual)

    def evaluate_at_start(self, program: Program, others: Points | None = None) -> list[Array]:
        """Return a program's outputs at the run's start, but for the inputs given in ``others``."""
        given = others or {}
        start = {p: np.float64(self[p].usual) for p in program.places if p not in given}
        with np.errstate(all="ignore"):
            return evaluate_at(lowered(program), {**start, **given})

    def at_the_end(self) -> Ranges:
        return replace(self, grid=self.grid[-1:])

    def with_functionals(self, quantity: Quantity) -> Ranges:
        """Return these ranges with the sign of each functional whose argument keeps one."""
        signs = dict(self.signs)
        signed = replace(self, signs=signs)
        graph = Graph(math.inf)
        for k, (kind, program, dates) in enumerate(quantity.tracked):
            (value,) = program.run(graph, graph.input)
            weights = {math.copysign(1, weight) for _, weight in dates} or {1.0}
            for sign in (1.0, -1.0) if len(weights) == 1 and Keeps.SIGNS in kind.keeps else ():
                if is_always_zero(graph.program([(value * sign).to("minimum", 0)]), signed):
                    signs["tracked", k] = sign * min(weights)
        return signed

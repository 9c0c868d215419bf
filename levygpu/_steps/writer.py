"""The recipe and the writer from which every step's programs are made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._analysis.structure.brackets import brackets_of
from .._analysis.structure.conserved import Surfaces
from .._analysis.structure.root_values import Coupling
from .._base.types import DType
from .._equations.equation import Equation
from .._equations.quantity import NO_QUANTITY
from .._programs.graph import Graph, Value, Varies
from .._programs.program import Place, Program, Reader
from .projection import Projection
from .schemes.base import Reads, Scheme, Stepper
from .step import Colouring, Role
from .symbolic import LazyVector, SymbolicNoise, SymbolicSystem


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The choices that a step's programs depend on, which omit the values of parameters."""

    equation: Equation
    scheme: Scheme
    ito: bool
    dtype: DType
    coupled: bool
    colouring: Colouring
    by_path: tuple[int, ...]  # the parameters that have a value for each path
    parts: tuple[Any, ...]  # each a `Part` of path.py, in the order in which they act
    outputs: Program = NO_QUANTITY.outputs  # the quantities, which read the parts' functionals
    derivatives: tuple[tuple[Place, ...], ...] = ((),)  # to report, each by its directions
    bumps: tuple[tuple[Place, int], ...] = ()  # directions to difference, and each bump's parameter
    checked: int = 0  # if the quantities end in copies that check them, the number before those
    interfaces: tuple[Program, ...] = ()  # the margins of a Stratonovich diffusion's jumps
    # A step sees its ends from inside, so that it is on its own side of a switch there: by this
    # share of the time, but by a quarter of the step at most.
    inset: float = 0.0
    coupling: Coupling = Coupling()  # noqa: RUF009  (a tuple)
    needed_areas: bool = False  # whether to leave out the others, even if that changes values
    reports_early: bool = False  # whether before the last time too
    multilevel: bool = False  # whether for an estimate to an error, whose values are not pinned
    sees_between: bool = True  # whether parts may use bridges, or else see the grid's times alone
    conserved: Surfaces = ()  # for a scheme that keeps them

    def __post_init__(self) -> None:
        # Only iterated integrals and Brownian bridges put cov into a step's programs.
        if self.scheme.reads == Reads.INCREMENTS and not self.bridged:
            object.__setattr__(self, "colouring", Colouring.STANDARD)
        # Only differences in place of slopes feel the area of noises that commute.
        if self.scheme.differentiates or self.scheme.reads != Reads.INTEGRALS:
            object.__setattr__(self, "needed_areas", True)

    @property
    def bridged(self) -> bool:
        return self.sees_between and any(part.is_bridged for part in self.parts)

    @property
    def stepper(self) -> Stepper:
        return (self.interfaces and self.scheme.across_jumps) or self.scheme.stepper(self.ito)


class Point(NamedTuple):
    """A path at one time, and what has been kept of its past."""

    t: Value
    y: Sequence[Value]
    tracked: Callable[[int], Value] = ().__getitem__
    step: tuple[Value, Value] | None = None  # the ends of the step from which it is seen


class StepWriter:
    """A graph in which the array "time" holds a step's ``start`` and ``end``."""

    def __init__(self, recipe: Recipe) -> None:
        self.equation = recipe.equation
        self.recipe = recipe
        self.graph = Graph()
        self.roles: dict[str, Role] = {}  # of the arrays of rows that paths have declared
        self.start, self.end = (self.graph.input("time", k, Varies.BY_STEP) for k in (0, 1))

    def parameter(self, index: int) -> Value:
        return self.graph.input("own" if index in self.recipe.by_path else "parameter", index)

    def state_in(self, array: str) -> list[Value]:
        return [self.graph.input(array, i) for i in range(self.equation.n)]

    def covariance(self, j: int, k: int) -> Value:
        if self.recipe.colouring == Colouring.MIXED:
            return self.graph.input("cov", min(j, k) * self.equation.dim + max(j, k))
        if j == k and self.recipe.colouring:
            return self.graph.input("cov", j)
        return self.graph.literal(float(j == k))

    def noise(
        self,
        dW: Callable[[int], Value],
        area: Callable[[int, int], Value],
        h: Value,
        prefix: str = "",
    ) -> SymbolicNoise:
        cov = self.covariance if self.recipe.colouring else None
        ito_step = h if self.recipe.ito else self.graph.literal(0)

        def needed(j: int, k: int) -> bool:
            return not (self.recipe.needed_areas and brackets_of(self.equation).vanishes(j, k))

        return SymbolicNoise(
            self.graph,
            self.equation.dim,
            dW,
            lambda j, k: area(j, k) if needed(j, k) else self.graph.literal(0),
            cov,
            ito_step,
            partial(self.graph.input, f"{prefix}root"),
        )

    def noise_in(self, prefix: str) -> SymbolicNoise:
        """Return the noise in the arrays with that prefix. Areas are at ``j * dim + k``."""
        return self.noise(
            lambda j: self.graph.input(f"{prefix}dW", j),
            lambda j, k: self.graph.input(f"{prefix}area", j * self.equation.dim + k),
            self.end - self.start,
        )

    def take_step(self, before: Point, end: Value, noise: SymbolicNoise) -> list[Value]:
        """Return the state after one step of the scheme."""

        def reader(t: Value, y: Sequence[Value]) -> Reader:
            return self.reader(Point(t, y, step=(before.t, end)))

        recipe = self.recipe
        rounding = float(np.finfo(recipe.dtype).eps)
        projection = partial(Projection, recipe.conserved, before.y, self.reader(before), rounding)
        system = SymbolicSystem(
            self.graph,
            self.equation,
            reader,
            recipe.interfaces,
            recipe.coupling,
            projection,
            recipe.multilevel,
        )
        y = LazyVector(self.graph, range(self.equation.n), before.y.__getitem__)
        result = self.recipe.stepper(system, before.t, end, y, noise)
        return [result[i] for i in range(self.equation.n)]

    def _time_of(self, point: Point) -> Value:
        if not (self.recipe.inset and point.step):
            return point.t
        start, end = point.step
        share = 2 * self.recipe.inset * abs(start).to("maximum", abs(end)) / (end - start)
        share = (end > start).choose(share.to("minimum", 0.5), 0)
        return point.t + share * (0.5 * (start + end) - point.t)

    def reader(self, point: Point) -> Reader:
        """Return a reader of an `Equation`'s arrays, and of "tracked", at a point."""

        def read(array: str, index: int) -> Value:
            if array == "tracked":
                return point.tracked(index)
            if array == "parameter":
                return self.parameter(index)
            return self._time_of(point) if array == "time" else point.y[index]

        return read

    def value(self, program: Program, point: Point) -> Value:
        return program.run(self.graph, self.reader(point))[0]

"""What every step's programs are written with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._programs.graph import Graph, Value, Varies
from .._programs.program import Program, Reader
from .._sampling.covariance import Covariance
from .equation import Equation
from .parameters import Parameters
from .schemes import Scheme, Stepper
from .step import Colouring, Place
from .symbolic import SymbolicNoise, SymbolicSystem, Vector


@dataclass(frozen=True)
class Variant:
    """What a step's programs depend on. Values of parameters and of ``cov`` are not in it."""

    scheme: Stepper
    ito: bool
    coupled: bool
    colouring: Colouring
    by_path: tuple[int, ...]  # the parameters that have a value for each path

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        ito: bool,
        coupled: bool,
        cov: Covariance | None,
        bridged: bool,
        parameters: Parameters,
    ) -> Variant:
        """Only iterated integrals and Brownian bridges put ``cov`` into a step's programs."""
        colouring = Colouring.of(cov if scheme.needs_integrals or bridged else None)
        stepper = scheme.ito if ito else scheme.stratonovich
        return cls(stepper, ito, coupled, colouring, tuple(parameters.by_path))

    @property
    def own_places(self) -> list[Place]:
        return [("own", index) for index in self.by_path]


class Point(NamedTuple):
    """A path at one time, and what has been kept of its past."""

    t: Value
    y: Sequence[Value]
    tracked: Callable[[int], Value] | None = None


class Writer:
    """A graph in which the bank "time" holds a step's ``start`` and ``end``."""

    def __init__(self, equation: Equation, variant: Variant) -> None:
        self.equation, self.variant, self.graph = equation, variant, Graph()
        self.start, self.end = (self.graph.input("time", k, Varies.BY_STEP) for k in (0, 1))
        self._system = SymbolicSystem(self.graph, equation, self.parameter)

    def parameter(self, index: int) -> Value:
        return self.graph.input("own" if index in self.variant.by_path else "parameter", index)

    def state_in(self, bank: str) -> list[Value]:
        return [self.graph.input(bank, i) for i in range(self.equation.n)]

    def covariance(self, j: int, k: int) -> Value:
        if self.variant.colouring == Colouring.MIXED:
            return self.graph.input("cov", min(j, k) * self.equation.dim + max(j, k))
        if j == k and self.variant.colouring:
            return self.graph.input("cov", j)
        return self.graph.literal(float(j == k))

    def noise(
        self, dW: Callable[[int], Value], area: Callable[[int, int], Value], h: Value
    ) -> SymbolicNoise:
        cov = self.covariance if self.variant.colouring else None
        ito_step = h * float(self.variant.ito)
        return SymbolicNoise(self.graph, self.equation.dim, dW, area, cov, ito_step)

    def noise_in(self, prefix: str) -> SymbolicNoise:
        """From the banks "dW" and "area" with that prefix. Areas are at ``j * dim + k``."""
        return self.noise(
            lambda j: self.graph.input(f"{prefix}dW", j),
            lambda j, k: self.graph.input(f"{prefix}area", j * self.equation.dim + k),
            self.end - self.start,
        )

    def stepped(self, before: Point, end: Value, noise: SymbolicNoise) -> Point:
        y = Vector(self.graph, range(self.equation.n), before.y.__getitem__)
        result = self.variant.scheme(self._system, before.t, end, y, noise)
        return Point(end, [result[i] for i in range(self.equation.n)])

    def reader(self, point: Point) -> Reader:
        """For a program on an `Equation`'s banks, and "tracked"."""

        def read(bank: str, index: int) -> Value:
            if bank == "tracked" and point.tracked:
                return point.tracked(index)
            if bank == "parameter":
                return self.parameter(index)
            return point.t if bank == "time" else point.y[index]

        return read

    def value(self, program: Program, point: Point) -> Value:
        return program.run(self.graph, self.reader(point))[0]

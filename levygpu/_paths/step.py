"""A model's whole step as programs: what a path carries and the noise in, what it carries out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import FLOAT64
from .._base.resources import SMALL_DIM
from .._base.types import Array, Floats
from .._programs.graph import Graph, TooLargeError, Value, Varies
from .._programs.lowering import Hoisting
from .._programs.on_arrays import OnArrays
from .._programs.program import Program
from .._sampling.covariance import Covariance
from .equation import Equation
from .schemes import Stepper
from .symbolic import SymbolicNoise, SymbolicSystem, Vector

# How many steps, and how many compiled forms of them, a process keeps.
MOST_KEPT = 64
_SHARED = {"time": Varies.BY_STEP} | dict.fromkeys(("parameter", "cov", "scale"), Varies.BY_RUN)


class Colouring(IntEnum):
    """As in kernels/levygpu/paths.h."""

    STANDARD = 0
    SCALED = 1
    MIXED = 2

    @classmethod
    def of(cls, cov: Covariance | None) -> Colouring:
        return cls(cov.root.ndim if cov else 0)


@dataclass(frozen=True)
class Variant:
    """All that a step's programs depend on. Values of parameters and of ``cov`` are not in it."""

    scheme: Stepper
    ito: bool
    coupled: bool
    colouring: Colouring
    by_path: tuple[int, ...]  # the parameters that have a value for each path


class Update(NamedTuple):
    program: Program  # it reads the banks "row", "dW", "area", "constant" and "clock"
    rows: list[int]  # where its outputs go


@dataclass(frozen=True, eq=False)
class Step:
    """A path's rows are its state, a coarse path's state and noise so far, and its parameters."""

    n: int
    dim: int
    rows: int
    updates: list[Update]  # for every step, and for a coupled run one for every coarse step
    areas: list[int]  # where the bank "area" is in the packed upper triangle
    constants: int
    shared: Program  # the banks "constant" and then "clock", from those in _SHARED

    @property
    def size(self) -> int:
        return sum(len(update.program.lines) for update in self.updates)

    def shared_values(
        self, start: Array, end: Array, parameters: Floats, cov: Covariance | None
    ) -> tuple[list[Array], list[Array]]:
        """The constants and the clock's values in float64, for one step or for an array of them."""
        banks: dict[str, Array] = {"time": (start, end), "parameter": parameters}
        if cov:
            banks |= {"cov": np.asarray(cov.matrix, np.float64).ravel(), "scale": cov.scales}
        with np.errstate(all="ignore"):
            values = self.shared.run(OnArrays(np, FLOAT64), lambda bank, index: banks[bank][index])
        return values[: self.constants], values[self.constants :]


Place = tuple[str, int]  # a bank and an index


def _written(equation: Equation, variant: Variant) -> list[tuple[Program, list[Place]]]:
    """The updates on named banks, which have no rows yet."""
    graph, dim, coordinates = Graph(), equation.dim, range(equation.n)
    start, end = (graph.input("time", index, Varies.BY_STEP) for index in (0, 1))

    def parameter(index: int) -> Value:
        by_path = index in variant.by_path
        return graph.input("own" if by_path else "parameter", index)

    def covariance(j: int, k: int) -> Value:
        if variant.colouring == Colouring.MIXED:
            return graph.input("cov", min(j, k) * dim + max(j, k))
        return graph.input("cov", j) if j == k else graph.literal(0)

    def noise_in(dW: str, area: str) -> SymbolicNoise:
        cov, ito_step = (
            covariance if variant.colouring else None,
            (end - start) * float(variant.ito),
        )
        return SymbolicNoise(graph, dim, (dW, area), cov, ito_step)

    def stepped(bank: str, noise: SymbolicNoise) -> dict[Place, Value]:
        y = Vector(graph, coordinates, lambda i: graph.input(bank, i))
        result = variant.scheme(system, start, end, y, noise)
        return {(bank, i): result[i] for i in coordinates}

    system = SymbolicSystem(graph, equation, parameter)
    noise = noise_in("dW", "area")
    updates = [stepped("state", noise)]
    if variant.coupled:
        merged = noise_in("merged dW", "merged area")
        graph.allowance *= 2  # so that a model which runs alone runs coupled too
        coarse = stepped("coarse", merged)
        needs = graph.program(coarse.values())
        pairs = [divmod(index, dim) for index in needs.inputs("merged area")]
        # Chen's relation, for what the coarse step reads.
        sums = {("merged area", j * dim + k): _chen(merged, noise, j, k) for j, k in pairs}
        for j in sorted({*needs.inputs("merged dW"), *(j for pair in pairs for j in pair)}):
            sums["merged dW", j] = merged.dW[j] + noise.dW[j]
        updates = [updates[0] | sums, coarse | dict.fromkeys(sums, graph.literal(0))]
    return [(graph.program(update.values()), list(update)) for update in updates]


def _chen(earlier: SymbolicNoise, later: SymbolicNoise, j: int, k: int) -> Value:
    wedge = earlier.dW[j] * later.dW[k] - earlier.dW[k] * later.dW[j]
    return earlier.area(j, k) + (later.area(j, k) + 0.5 * wedge)


@lru_cache(maxsize=MOST_KEPT)
def step_for(equation: Equation, variant: Variant) -> Step | None:
    """``None`` if it would take more operations than a program may."""
    try:
        written = _written(equation, variant)
    except TooLargeError:
        return None
    (fine, places), dim = written[0], equation.dim
    coarse = [("coarse", i) for i in range(equation.n if variant.coupled else 0)]
    own = [("own", index) for index in variant.by_path]
    layout = [*places[: equation.n], *coarse, *places[equation.n :], *own]
    rows = {place: row for row, place in enumerate(layout)}

    pairs = [divmod(index, dim) for index in fine.inputs("area")]
    if pairs and dim <= SMALL_DIM:  # where a kernel draws them, it draws them all
        pairs = [(j, k) for j in range(dim) for k in range(j + 1, dim)]
    positions = {j * dim + k: position for position, (j, k) in enumerate(pairs)}
    graph = Graph(math.inf)

    def read(bank: str, index: int) -> Value:
        if (bank, index) in rows:
            return graph.input("row", rows[bank, index])
        index = positions[index] if bank == "area" else index
        return graph.input(bank, index, _SHARED.get(bank, Varies.BY_PATH))

    hoisting = Hoisting(graph)
    updates = [
        Update(hoisting.for_paths(program, read), [rows[place] for place in places])
        for program, places in written
    ]
    areas = [j * (2 * dim - j - 3) // 2 + k - 1 for j, k in pairs]
    constants = len(hoisting.shared["constant"])
    return Step(equation.n, dim, len(rows), updates, areas, constants, hoisting.for_all())

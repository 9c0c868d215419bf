"""A model's whole step as programs: what a path carries and the noise in, what it carries out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.types import Array, Floats
from .._programs.graph import Graph, Value, Varies
from .._programs.lookups import Entry
from .._programs.lowering import Hoisting, lowered
from .._programs.on_arrays import evaluate
from .._programs.program import Place, Program
from .._sampling.covariance import Covariance

# How many steps, and how many compiled forms of them, a process keeps.
MOST_KEPT = 64
SHARED = {"time": Varies.BY_STEP} | dict.fromkeys(("parameter", "cov", "scale"), Varies.BY_RUN)


class Colouring(IntEnum):
    """As in kernels/levygpu/groups.h."""

    STANDARD = 0
    SCALED = 1
    MIXED = 2

    @classmethod
    def of(cls, cov: Covariance | None) -> Colouring:
        return cls(cov.root.ndim if cov else 0)


class Written(NamedTuple):
    """An update on named banks, which have no rows yet."""

    program: Program
    places: list[Place]  # where its outputs go

    @classmethod
    def of(cls, graph: Graph, values: Mapping[Place, Value]) -> Written:
        return cls(graph.program(values.values()), list(values))


class Update(NamedTuple):
    program: Program  # it reads the banks "row", "constant", "clock" and the noise's
    rows: list[int]  # where its outputs go


@dataclass(frozen=True, eq=False)
class Step:
    """A path's rows start with its state and a coarse path's, and end with its own parameters.

    Its updates are "fine" for every step, "coarse" after each coarse step's last fine one, and
    "report" at each saved time. A path has ended once its rows of the bank "alive" are all zero.
    """

    n: int  # the rows that are saved
    reports: int  # or else the first rows, which "report" writes
    dim: int
    layout: list[Place]
    # On the banks "y0", "time", "parameter" and "own". Saved states start at y0, and the rest at 0.
    start: Update
    updates: dict[str, Update]
    areas: list[tuple[int, int]]  # the pairs of noises in the bank "area"
    uniforms: int
    roots: int
    constants: int
    shared: Program  # the banks "constant" and then "clock", from those in SHARED

    @property
    def rows(self) -> int:
        return len(self.layout)

    @cached_property
    def size(self) -> int:
        return sum(len(update.program.lines) for update in self.updates.values())

    @cached_property
    def tables(self) -> dict[Entry, int]:
        """The tables that the updates read, and where each starts, after the constants."""
        starts, end = {}, self.constants
        for update in self.updates.values():
            for operation, _ in update.program.lines:
                if isinstance(operation, Entry) and operation not in starts:
                    starts[operation] = end
                    end += operation.numbers.size
        return starts

    @property
    def noise_banks(self) -> dict[str, int]:
        """Where each starts among a step's rows of noise."""
        first = 2 * self.roots + self.uniforms
        return {"root": 0, "log uniform": 2 * self.roots, "dW": first, "area": first + self.dim}

    @cached_property
    def _banks(self) -> dict[str, range]:
        banks: dict[str, range] = {}
        for row, (bank, _) in enumerate(self.layout):
            banks[bank] = range(banks[bank].start if bank in banks else row, row + 1)
        return banks

    def rows_of(self, bank: str) -> range:
        """Of a bank that lies in one piece."""
        return self._banks.get(bank, range(0))

    def shared_values(
        self, start: Array, end: Array, parameters: Floats, cov: Covariance | None
    ) -> tuple[list[Array], list[Array]]:
        """The constants and the clock's values in float64, for one step or for an array of them."""
        banks: dict[str, Array] = {"time": (start, end), "parameter": parameters}
        if cov:
            banks |= {"cov": np.asarray(cov.matrix, np.float64).ravel(), "scale": cov.scales}
        values = evaluate(self.shared, banks)
        return values[: self.constants], values[self.constants :]


def assembled(
    written: dict[str, Written], first: Sequence[Place], own: Sequence[int], n: int, dim: int
) -> Step:
    """Give the places their rows, the ``first`` first, and take out what all paths share."""
    carried = [place for update in written.values() for place in update.places]
    alive = [place for place in carried if place[0] == "alive"]
    layout = list(dict.fromkeys([*first, *alive, *carried, *(("own", index) for index in own)]))
    rows = {place: row for row, place in enumerate(layout)}
    program, places = written.pop("start")
    start = Update(lowered(program), [rows[place] for place in places])

    def inputs(bank: str) -> list[int]:
        return sorted({i for update in written.values() for i in update.program.inputs(bank)})

    pairs = [divmod(index, dim) for index in inputs("area")]
    positions = {j * dim + k: position for position, (j, k) in enumerate(pairs)}
    graph = Graph(math.inf)

    def read(bank: str, index: int) -> Value:
        if (bank, index) in rows:
            return graph.input("row", rows[bank, index])
        index = positions[index] if bank == "area" else index
        return graph.input(bank, index, SHARED.get(bank, Varies.BY_PATH))

    hoisting = Hoisting(graph)
    updates = {
        name: Update(hoisting.for_paths(program, read), [rows[place] for place in places])
        for name, (program, places) in written.items()
    }
    uniforms = max(inputs("log uniform"), default=-1) + 1
    roots = max(inputs("root"), default=-1) // 2 + 1
    constants = len(hoisting.shared["constant"])
    return Step(
        n,
        0 if n else len(first),
        dim,
        layout,
        start,
        updates,
        pairs,
        uniforms,
        roots,
        constants,
        hoisting.for_all(),
    )

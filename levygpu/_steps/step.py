"""A model's whole step as programs: what a path carries and the noise in, what it carries out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.types import Array, Floats
from .._programs.graph import Graph, Value, Varies
from .._programs.lookups import TableEntry
from .._programs.lowering import Hoisting, lowered
from .._programs.on_arrays import evaluate
from .._programs.program import Place, Program
from .._sampling.covariance import Covariance

# How many steps, and how many compiled forms of them, a process keeps.
MOST_KEPT = 64
SHARED = {"time": Varies.BY_STEP} | dict.fromkeys(("parameter", "cov", "scale"), Varies.BY_RUN)


class Colouring(IntEnum):
    """The forms of a covariance, numbered as in kernels/levygpu/groups.h."""

    STANDARD = 0
    SCALED = 1
    MIXED = 2

    @classmethod
    def of(cls, cov: Covariance | None) -> Colouring:
        return cls(cov.root.ndim if cov else 0)


class Role(Enum):
    """What the loops and the derivatives must know of an array of rows."""

    PLAIN = auto()
    LIVE = auto()  # a path has ended once these are all zero
    HELD = auto()  # it only chooses the paths, so derivatives hold it still
    DRIFT = auto()  # likewise, and the loop adds it to the noise, times the step
    REPORTED = auto()


END_TIME = "time so far"  # the array that says when each path of `solve` ended
# The arrays of variates that a step may read, in the order of their rows in the kernels.
VARIATES = ("root", "log uniform", "dW", "area")


class Written(NamedTuple):
    """An update on named arrays, which have no rows yet."""

    program: Program
    places: list[Place]  # where its outputs go

    @classmethod
    def of(cls, graph: Graph, values: Mapping[Place, Value]) -> Written:
        return cls(graph.program(values.values()), list(values))


class Update(NamedTuple):
    program: Program  # it reads the arrays "row", "constant", "clock" and the noise's
    rows: list[int]  # where its outputs go


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """A step's programs, on rows that start with the states and end with a path's parameters.

    Its updates are "fine" for every step, "coarse" after each coarse step's last fine one, and
    "report" at each saved time.
    """

    n: int  # the rows that are saved
    records: int  # how many of those follow the state
    reports: int  # or else the first rows, which "report" writes
    dim: int
    layout: list[Place]
    live_rows: range
    drift_rows: range
    # It reads "y0", "time", "parameter", "own" and "zero". Saved states start at y0, others at 0.
    start: Update
    updates: dict[str, Update]
    areas: list[tuple[int, int]]  # the pairs of noises in the array "area"
    draws: dict[str, int]  # how many of each of `VARIATES` a step takes
    constants: int
    shared: Program  # the arrays "constant" and then "clock", from those in SHARED

    @property
    def rows(self) -> int:
        return len(self.layout)

    @cached_property
    def size(self) -> int:
        return sum(len(update.program.lines) for update in self.updates.values())

    @cached_property
    def tables(self) -> dict[TableEntry, int]:
        """The tables that the updates read, and where each starts, after the constants."""
        starts = {}
        end = self.constants
        for update in self.updates.values():
            for operation, _ in update.program.lines:
                if isinstance(operation, TableEntry) and operation not in starts:
                    starts[operation] = end
                    end += operation.numbers.size
        return starts

    @property
    def noise_rows(self) -> dict[str, int]:
        """The row at which each array of variates starts, among a step's rows of noise."""
        return dict(zip(self.draws, accumulate(self.draws.values(), initial=0), strict=False))

    def shared_values(
        self, start: Array, end: Array, parameters: Floats, cov: Covariance | None
    ) -> tuple[list[Array], list[Array]]:
        """Return the constants and the clock's values in float64, for one step or for many."""
        arrays: dict[str, Array] = {"time": (start, end), "parameter": parameters}
        if cov:
            arrays |= {"cov": np.asarray(cov.matrix, np.float64).ravel(), "scale": cov.scales}
        values = evaluate(self.shared, arrays)
        return values[: self.constants], values[self.constants :]


def assemble_step(
    written: dict[str, Written],
    first: Sequence[Place],
    roles: Mapping[str, Role],
    own: Sequence[int],
    dim: int,
    n: int = 0,
    records: int = 0,
) -> Step:
    """Give the places their rows, the ``first`` first, and take out what all paths share."""
    carried = dict.fromkeys(place for update in written.values() for place in update.places)
    live, drifts = (
        [k for k in carried if roles.get(k[0]) == role] for role in (Role.LIVE, Role.DRIFT)
    )
    layout = list(dict.fromkeys([*first, *live, *drifts, *carried, *(("own", k) for k in own)]))
    first_drift = len(first) + len(live) if drifts else 0
    rows = {place: row for row, place in enumerate(layout)}
    program, places = written.pop("start")
    start = Update(lowered(program), [rows[place] for place in places])

    def inputs(array: str) -> list[int]:
        return sorted({i for update in written.values() for i in update.program.inputs(array)})

    pairs = [divmod(index, dim) for index in inputs("area")]
    positions = {j * dim + k: position for position, (j, k) in enumerate(pairs)}
    graph = Graph(math.inf)

    def read(array: str, index: int) -> Value:
        if (array, index) in rows:
            return graph.input("row", rows[array, index])
        index = positions[index] if array == "area" else index
        return graph.input(array, index, SHARED.get(array, Varies.BY_PATH))

    hoisting = Hoisting(graph)
    updates = {
        name: Update(hoisting.for_paths(program, read), [rows[place] for place in places])
        for name, (program, places) in written.items()
    }
    draws = {name: max(inputs(name), default=-1) + 1 for name in VARIATES}
    draws["root"] += draws["root"] % 2  # they come in pairs
    return Step(
        n=n,
        records=records,
        reports=0 if n else len(first),
        dim=dim,
        layout=layout,
        live_rows=range(len(first), len(first) + len(live)) if live else range(0),
        drift_rows=range(first_drift, first_drift + len(drifts)),
        start=start,
        updates=updates,
        areas=pairs,
        draws=draws | {"dW": dim, "area": len(pairs)},
        constants=len(hoisting.shared["constant"]),
        shared=hoisting.for_all(),
    )

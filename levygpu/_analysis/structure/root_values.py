"""An equation's square roots at a run's numbers: whether paths reach zero, and more."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammaincc

from ..._base.caching import cached_property
from ..._base.groups import groups_of
from ..._base.types import Array, Floats
from ..._equations.equation import Equation
from ..._programs.graph import Graph, Value
from ..._programs.program import Program
from ..._sampling.covariance import Covariance
from ..ranges import Ranges
from ..switches.jumps import is_always_zero
from ..switches.trials import Trials
from .roots import LOOKED_FOR, Dependent, Row, diffusion_rows, find_dependents, find_roots

_SOMETIMES, _SELDOM = 1e-2, 1e-3  # chances that bias a mean, and that slow its convergence


class Coupling(NamedTuple):
    """The ways in which a coarse path may follow the fine one and still keep its law."""

    # Whether nothing but its own increments carries a root's noise into the rest of the state.
    apart: bool = False
    groups: tuple[int, ...] = ()  # a number for each noise, equal for those that are tied together
    # The dependent coordinates that are read at the end alone, and share their noise with no other.
    unread: tuple[int, ...] = ()
    joined: bool = False  # whether roots are drawn continuously, for bumped copies to follow


class RootValues:
    def __init__(self, equation: Equation, ranges: Ranges, cov: Covariance | None) -> None:
        self._equation = equation
        self._ranges = ranges
        self.roots = find_roots(equation)
        self._matrix = np.ones(equation.dim) if cov is None else np.asarray(cov.matrix, float)
        self._graph = Graph(math.inf)

    def _read(self, array: str, index: int) -> Value:
        value = self._graph.input(array, index)
        return abs(value) if array == "state" and index in self.roots else value

    def value(self, program: Program) -> Value:
        return program.run(self._graph, self._read)[0]

    def covariance(self, first: Row, second: Row) -> Value:
        total = self._graph.literal(0)
        matrix = self._matrix
        for j, a in first.items():
            for k, b in second.items():
                if (matrix.ndim == 2 or j == k) and (entry := matrix[(j, k)[: matrix.ndim]]):
                    total += self.value(a) * self.value(b) * entry
        return total

    @property
    def dependents(self) -> dict[int, Dependent]:
        return find_dependents(self._equation) if self.roots else {}

    def variance_of(self, i: int) -> Value:
        row = diffusion_rows(self._equation)[i]
        return self.covariance(row, row)

    def _are_zero(self, values: Iterable[Value]) -> bool:
        return all(
            value.number == 0 or is_always_zero(self._graph.program([value]), self._ranges)
            for value in values
        )

    def near_the_start(self, values: list[Value]) -> list[Array]:
        """Evaluate values at the starting state, over the run's times and parameters."""
        program = self._graph.program(values)
        points = Trials({p: self._ranges[p] for p in program.places}).points
        others = {place: each for place, each in points.items() if place[0] != "state"}
        return self._ranges.evaluate_at_start(program, others)

    def _start(self, i: int) -> float:
        return self._ranges.starts_of(i)[0]

    @cached_property
    def refusal(self) -> str | None:
        """The reason why the roots cannot be stepped by their law, or None if they can."""
        if not self.roots:
            return f"this model has no square-root process, which is {LOOKED_FOR}"
        for i, root in self.roots.items():
            if self._start(i) < 0:
                return f"coordinate {i} starts at {self._start(i):.6g}, below zero"
            if not self._are_zero([self.value(root.inflow).to("minimum", 0)]):
                return f"the drift of coordinate {i} can be negative at zero, and carry it below"
        return None

    def _chances(self, of_the_shape: float) -> Iterator[Floats]:
        """Yield each root's chances to reach zero, with that share of its inflow."""
        span = float(self._ranges.grid[-1] - self._ranges.grid[0])
        for i, (inflow, speed, row) in self.roots.items():
            values = [self.value(inflow), self.value(speed), self.covariance(row, row)]
            with np.errstate(all="ignore"):
                a, b, variance = self.near_the_start(values)
                shape = 2 * of_the_shape * a / variance
                clock = variance * span * exprel(b * span) / 2
                yield np.where(shape < 1, gammaincc(1 - shape, max(self._start(i), 0) / clock), 0)

    @cached_property
    def chance_of_zero(self) -> float:
        """The chance that a path reaches the zero of a root, for the likeliest root."""
        return max((np.fmax.reduce(each, None, initial=0) for each in self._chances(1)), default=0)

    @property
    def reach_zero(self) -> bool:
        return bool(self.chance_of_zero > _SOMETIMES)

    @cached_property
    def trouble_other_schemes(self) -> bool:
        """True if paths come near a root's zero, or if one step below it would lose a path."""
        below = {("state", i): np.float64(-1) for i in self.roots}
        unguarded = np.isnan(self._ranges.evaluate_at_start(self._equation.diffusion, below)).any()
        return bool(unguarded) or any((each > _SELDOM).any() for each in self._chances(0.5))

    def _leaks(self) -> Iterator[Value]:
        """Yield the covariances of each root's noise with whatever else a step adds."""
        rows = {i: root.loadings for i, root in self.roots.items()}
        others = [*rows.items()]
        for dependent in self.dependents.values():
            others += [(-1, dependent.plain), *dependent.by_root.items()]
        # Once the roots are uncorrelated, taking out a part's own root changes no other covariance.
        for i, row in rows.items():
            yield from (self.covariance(row, other) for own, other in others if own != i)

    def coupling(self, watched: Collection[int]) -> Coupling:
        """Return the coupling, given the coordinates that are ``watched`` along the way."""
        if not self._are_zero(self._leaks()):
            return Coupling()
        ties = [(min(root.loadings), k) for root in self.roots.values() for k in root.loadings]
        ties += [(j, k) for j, k in np.argwhere(self._matrix)] if self._matrix.ndim == 2 else []
        groups = groups_of(self._equation.dim, ties)
        dependents = self.dependents
        programs = [program for root in self.roots.values() for program in root[:2]]
        for each in dependents.values():
            programs += [each.drift, *(entry for row in each.rows for entry in row.values())]
        read = {*watched, *(i for program in programs for i in program.inputs("state"))}
        used = {i: {groups[k] for row in each.rows for k in row} for i, each in dependents.items()}
        users = Counter(group for own in used.values() for group in own)
        unread = (
            i
            for i, each in dependents.items()
            if i not in read and each.has_given_noise and all(users[g] == 1 for g in used[i])
        )
        return Coupling(True, groups, tuple(unread))

"""What a run's numbers make of its square roots: whether paths reach zero, and what they share."""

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
from ..._programs.graph import Graph, Value
from ..._programs.lowering import lowered
from ..._programs.program import Place, Program
from ..._sampling.covariance import Covariance
from ..equation import Equation
from ..ranges import Ranges
from ..switches.floats import at
from ..switches.jumps import is_always_zero
from ..switches.trials import Trials
from .roots import LOOKED_FOR, Follower, Row, diffusion_rows, find_followers, find_roots

_SOMETIMES, _SELDOM = 1e-2, 1e-3  # chances that bias a mean, and that slow its convergence


class Coupling(NamedTuple):
    """How a coarse path may follow the fine one. It keeps its law only if this is respected."""

    # Whether nothing but its own increments carries a root's noise into the rest of the state.
    apart: bool = False
    groups: tuple[int, ...] = ()  # a number for each noise, equal for those that are tied together
    # The followers that are read at the end alone, and share their noise with no other.
    unread: tuple[int, ...] = ()


class RootValues:
    def __init__(self, equation: Equation, ranges: Ranges, cov: Covariance | None) -> None:
        self._equation, self._ranges, self.roots = equation, ranges, find_roots(equation)
        self._matrix = np.ones(equation.dim) if cov is None else np.asarray(cov.matrix, float)
        self._graph = Graph(math.inf)

    def _read(self, bank: str, index: int) -> Value:
        value = self._graph.input(bank, index)
        return abs(value) if bank == "state" and index in self.roots else value

    def value(self, program: Program) -> Value:
        return program.run(self._graph, self._read)[0]

    def covariance(self, first: Row, second: Row) -> Value:
        total, matrix = self._graph.literal(0), self._matrix
        for j, a in first.items():
            for k, b in second.items():
                if entry := matrix[j, k] if matrix.ndim == 2 else matrix[j] * (j == k):
                    total += self.value(a) * self.value(b) * entry
        return total

    @property
    def followers(self) -> dict[int, Follower]:
        return find_followers(self._equation) if self.roots else {}

    def variance_of(self, i: int) -> Value:
        row = diffusion_rows(self._equation)[i]
        return self.covariance(row, row)

    def _are_zero(self, values: Iterable[Value]) -> bool:
        return all(
            value.number == 0 or is_always_zero(self._graph.program([value]), self._ranges)
            for value in values
        )

    def near_the_start(self, values: list[Value]) -> list[Array]:
        """Over the run's times and parameters. Far states would say nothing of this run."""
        program = lowered(self._graph.program(values))
        points: dict[Place, Array] = Trials({p: self._ranges[p] for p in program.places}).points
        points |= {p: np.float64(self._ranges[p].usual) for p in points if p[0] == "state"}
        return at(program, points)

    def _start(self, i: int) -> float:
        return self._ranges.starts_of(i)[0]

    @cached_property
    def refusal(self) -> str | None:
        """Why the roots cannot be stepped by their law, if they cannot."""
        if not self.roots:
            return f"this model has no square-root process, which is {LOOKED_FOR}"
        for i, root in self.roots.items():
            if self._start(i) < 0:
                return f"coordinate {i} starts at {self._start(i):.6g}, below zero"
            if not self._are_zero([self.value(root.inflow).to("minimum", 0)]):
                return f"the drift of coordinate {i} can be negative at zero, and carry it below"
        return None

    def _chances(self, of_the_shape: float) -> Iterator[Floats]:
        """To reach zero, with that share of the inflow and with the coefficients held still."""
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
        """They do if paths come near zero, or if one step below it would lose a path."""
        start: dict[Place, Array] = {
            place: np.float64(
                -1 if place[0] == "state" and place[1] in self.roots else self._ranges[place].usual
            )
            for place in self._equation.diffusion.places
        }
        with np.errstate(all="ignore"):
            unguarded = np.isnan(at(lowered(self._equation.diffusion), start)).any()
        return bool(unguarded) or any((each > _SELDOM).any() for each in self._chances(0.5))

    def _leaks(self) -> Iterator[Value]:
        """The covariances of each root's noise with whatever else a step adds."""
        rows = {i: root.loadings for i, root in self.roots.items()}
        others = [*rows.items()]
        for follower in self.followers.values():
            others += [(-1, follower.plain), *follower.by_root.items()]
        # Once the roots are uncorrelated, taking out a part's own root changes no other covariance.
        for i, row in rows.items():
            yield from (self.covariance(row, other) for own, other in others if own != i)

    def coupling(self, watched: Collection[int]) -> Coupling:
        """``watched`` are the coordinates that a functional or a stop reads along the way."""
        if not self._are_zero(self._leaks()):
            return Coupling()
        ties = [(min(root.loadings), k) for root in self.roots.values() for k in root.loadings]
        ties += [(j, k) for j, k in np.argwhere(self._matrix)] if self._matrix.ndim == 2 else []
        groups, followers = groups_of(self._equation.dim, ties), self.followers
        programs = [program for root in self.roots.values() for program in root[:2]]
        for each in followers.values():
            programs += [each.drift, *(entry for row in each.rows for entry in row.values())]
        read = {*watched, *(i for program in programs for i in program.inputs("state"))}
        used = {i: {groups[k] for row in each.rows for k in row} for i, each in followers.items()}
        users = Counter(group for own in used.values() for group in own)
        unread = (
            i
            for i, each in followers.items()
            if i not in read and each.has_given_noise and all(users[g] == 1 for g in used[i])
        )
        return Coupling(True, groups, tuple(unread))

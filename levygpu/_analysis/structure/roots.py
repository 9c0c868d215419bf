"""The coordinates that are square-root processes, and how the others are made of them."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

from ..._equations.equation import Equation
from ..._programs.graph import Graph, Value
from ..._programs.program import LITERAL, Program
from .powers import in_powers

Row = dict[int, Program]  # of the diffusion, by noise
LOOKED_FOR = (
    "a coordinate v whose drift is a - b * v, and whose diffusion is c * sqrt(v) in each noise. "
    "The root may be guarded by Max(v, 0) or Abs(v). None of a, b and c may read v, and c may "
    "read only the time and the parameters"
)
_ZERO = Program(((LITERAL, (0.0,)),), (0,))


class Root(NamedTuple):
    """A square-root process, ``dv = (inflow - speed v) dt + sqrt(v) loadings . dW``."""

    inflow: Program
    speed: Program
    loadings: Row

    @property
    def is_constant(self) -> bool:
        programs = (self.inflow, self.speed, *self.loadings.values())
        return all(array == "parameter" for program in programs for array, _ in program.places)


class Dependent(NamedTuple):
    """A coordinate that is no root. If it is ``geometric``, its terms are divided by it."""

    geometric: bool
    drift: Program
    slopes: dict[int, Program]  # of the drift, in the roots in which it is affine
    by_root: dict[int, Row]  # the parts of the diffusion that a root's square root multiplies
    plain: Row  # and the rest

    @property
    def rows(self) -> list[Row]:
        return [self.plain, *self.by_root.values()]

    @property
    def has_given_noise(self) -> bool:
        """True if roots multiply this coordinate's noise, and that reads no other state."""
        entries = (entry for row in self.rows for entry in row.values())
        return bool(self.by_root) and not any(entry.inputs("state") for entry in entries)


def diffusion_rows(equation: Equation) -> list[Row]:
    rows: list[Row] = [{} for _ in range(equation.n)]
    for output, (i, k) in enumerate(equation.places):
        rows[i][k] = equation.diffusion.select([output])
    return rows


def _factor(program: Program, i: int, power: float) -> Program | None:
    """Return what multiplies that power of a coordinate, if the program has no other term."""
    terms = in_powers(program, i, positive=power != 1)
    return None if terms is None or terms.keys() - {power} else terms.get(power, _ZERO)


def _row_factor(row: Row, i: int, power: float) -> Row | None:
    factors = {}
    for k, entry in row.items():
        if (factor := _factor(entry, i, power)) is None:
            return None
        factors[k] = factor
    return factors


@lru_cache(maxsize=16)
def find_roots(equation: Equation) -> dict[int, Root]:
    roots: dict[int, Root] = {}
    if not any(operation in ("sqrt", "power") for operation, _ in equation.diffusion.lines):
        return roots
    for i, row in enumerate(diffusion_rows(equation)):
        if any(entry.inputs("state") != [i] for entry in row.values()):
            continue
        if loadings := _row_factor(row, i, 0.5):
            terms = in_powers(equation.drift.select([i]), i, positive=True)
            if terms is not None and terms.keys() <= {0, 1}:
                slope = terms.get(1, _ZERO)
                speed = Program((*slope.lines, ("negative", slope.outputs)), (len(slope.lines),))
                roots[i] = Root(terms.get(0, _ZERO), speed, loadings)
    return roots


def _dependent(i: int, drift: Program, row: Row, roots: dict[int, Root]) -> Dependent:
    growth = _factor(drift, i, 1)
    sizes = _row_factor(row, i, 1)
    if geometric := bool(growth and sizes):
        drift, row = growth or drift, sizes or row
    slopes = {}
    by_root = defaultdict[int, Row](dict)
    plain = Row()
    for r in roots.keys() & drift.inputs("state"):
        if (terms := in_powers(drift, r, positive=True)) and terms.keys() <= {0, 1}:
            slopes[r] = terms.get(1, _ZERO)
    for k, entry in row.items():
        for r in sorted(roots.keys() & entry.inputs("state")):
            if (terms := in_powers(entry, r, positive=True)) and terms.keys() in ({0.5}, {0, 0.5}):
                by_root[r][k] = terms[0.5]
                entry = terms.get(0, _ZERO)
        plain |= {} if entry == _ZERO else {k: entry}
    return Dependent(geometric, drift, slopes, dict(by_root), plain)


@lru_cache(maxsize=16)
def find_dependents(equation: Equation) -> dict[int, Dependent]:
    roots = find_roots(equation)
    return {
        i: _dependent(i, equation.drift.select([i]), row, roots)
        for i, row in enumerate(diffusion_rows(equation))
        if i not in roots
    }


def plain_coordinates(equation: Equation) -> frozenset[int]:
    """Return the coordinates that are neither square-root processes nor stepped in logarithms."""
    return frozenset(i for i, each in find_dependents(equation).items() if not each.geometric)


def with_roots_guarded(equation: Equation) -> Equation:
    """Return the equation in which a root that Euler's step takes below zero is read as zero."""
    graph, roots = Graph(math.inf), find_roots(equation)

    def read(array: str, i: int) -> Value:
        value = graph.input(array, i)
        return value.to("maximum", 0) if array == "state" and i in roots else value

    drift, entries = (each.run(graph, read) for each in (equation.drift, equation.diffusion))
    return Equation(graph, drift, dict(zip(equation.places, entries, strict=True)), equation.dim)

"""A stopping condition, from the user's SymPy inequalities."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._base.caching import ByIdentity, cached_property
from .._programs.graph import Graph, Value
from .._programs.program import Program, Reader
from .from_expressions import Names, Scope

_EXAMPLE = "such as x >= 1 or (x <= 0) | (x**2 + y**2 >= 1)"


class Margin(NamedTuple):
    """An inequality, which holds where the program is negative. Unless strict, at zero too."""

    program: Program
    strict: bool


class Clause(NamedTuple):
    every: bool  # whether all its parts must hold, or one
    parts: tuple[Clause | int, ...]  # a number stands for that margin


@dataclass(frozen=True)
class Stop:
    margins: tuple[Margin, ...]
    clause: Clause | int

    def fold(self, of_margin: Callable[[Margin], Value], every: str, either: str) -> Value:
        """Join a value for each margin, by one operation where all must hold and else the other."""

        def of(clause: Clause | int) -> Value:
            if isinstance(clause, int):
                return of_margin(self.margins[clause])
            parts = [*map(of, clause.parts)]
            return parts[0].graph.combine(every if clause.every else either, parts)

        return of(self.clause)

    def where(self, graph: Graph, read: Reader) -> Value:
        """Return whether the condition holds at the point that ``read`` gives."""

        def holds(margin: Margin) -> Value:
            (value,) = margin.program.run(graph, read)
            return value < 0 if margin.strict else value <= 0

        return self.fold(holds, "logical_and", "logical_or")

    @cached_property
    def condition(self) -> Program:
        graph = Graph(math.inf)
        return graph.program([self.where(graph, graph.input)])

    @property
    def has_windows(self) -> bool:
        """True if any inequality counts only while another holds."""
        return any(line[0] == "logical_and" for line in self.condition.lines)


def translate_stop(names: Names, condition: Any) -> Stop:
    """Return the stop that a SymPy condition describes."""
    return _translated(names, ByIdentity([condition]))


@lru_cache(maxsize=64)
def _translated(names: Names, given: ByIdentity) -> Stop:
    (condition,), sympy = given, names.sympy
    graph = Graph()
    margins = dict[Margin, int]()
    scope = Scope(names, graph, "stop")

    def clause(node: Any, negated: bool) -> Clause | int:
        if isinstance(node, sympy.Not):
            return clause(node.args[0], not negated)
        if isinstance(node, sympy.And | sympy.Or):
            parts = tuple(clause(part, negated) for part in node.args)
            return Clause(isinstance(node, sympy.And) != negated, parts)
        if isinstance(node, sympy.Eq | sympy.Ne):
            raise ValueError(
                f"stop cannot test for equality, which a path passes between steps. Say on which "
                f"side it ends, {_EXAMPLE}"
            )
        if not isinstance(node, sympy.core.relational.Relational):
            settled = isinstance(node, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom)
            found = f"it is always {node}" if settled else f"found a {type(node).__name__}"
            raise TypeError(f"stop must be made of SymPy inequalities, {_EXAMPLE}, but {found}")
        low, high = (scope(side) for side in (node.lts, node.gts))
        program = graph.program([high - low if negated else low - high])
        margin = Margin(program, (node.rel_op in ("<", ">")) != negated)
        return margins.setdefault(margin, len(margins))

    whole = clause(condition, False)
    return Stop(tuple(margins), whole)

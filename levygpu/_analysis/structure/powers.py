"""A program as a sum of powers of one coordinate, whose coefficients do not read it."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._programs.graph import Graph, Value
from ..._programs.program import Program

Terms = dict[float, Value]  # by exponent
_MOST_TERMS = 8  # the forms that are looked for have two


class _Sign(NamedTuple):
    """A condition on the coordinate's sign, and whether it holds above zero."""

    holds: bool


class _InPowers:
    """An arithmetic on sums of powers of a coordinate, where ``None`` is anything else."""

    def __init__(self, graph: Graph, positive: bool) -> None:
        self._graph = graph
        self._positive = positive
        self._zero = graph.literal(0)

    def literal(self, number: float) -> Terms:
        return {0: self._graph.literal(number)}

    def apply(self, operation: str, *arguments: Terms | _Sign | None) -> Terms | _Sign | None:
        given = [each for each in arguments if isinstance(each, dict)]
        if isinstance(sign := arguments[0], _Sign) and operation == "where" and len(given) == 2:
            above, below = given if sign.holds else given[::-1]
            return above if below == {0: above.get(0, self._zero)} else None  # they meet at zero
        if len(given) < len(arguments):
            return None
        if all(each.keys() == {0} for each in given):
            return {0: self._graph.apply(operation, *(each[0] for each in given))}
        found = self._apply_arithmetic(operation, *given)
        if found is None and self._positive:
            return self._apply_above_zero(operation, *given)
        if found is None or len(found) > _MOST_TERMS:
            return None
        return {p: c for p, c in found.items() if c.number != 0} or self.literal(0)

    def _apply_arithmetic(self, operation: str, a: Terms, *rest: Terms) -> Terms | None:
        b = rest[0] if rest else a
        zero = self._zero
        match operation:
            case "negative":
                return {p: -c for p, c in a.items()}
            case "add" | "subtract":
                return {p: a.get(p, zero).to(operation, b.get(p, zero)) for p in {**a, **b}}
            case "multiply":
                found: Terms = {}
                for p, first in a.items():
                    for q, second in b.items():
                        found[p + q] = found.get(p + q, zero) + first * second
                return found
            case "divide" if len(b) == 1:
                return {p - q: c / below for p, c in a.items() for q, below in b.items()}
            case "where" if a.keys() == {0}:
                no = rest[1]
                return {p: a[0].choose(b.get(p, zero), no.get(p, zero)) for p in {**b, **no}}
        return None

    def _apply_above_zero(self, operation: str, *arguments: Terms) -> Terms | _Sign | None:
        if any(len(each) > 1 for each in arguments):
            return None
        exponents, values = zip(*(next(iter(each.items())) for each in arguments), strict=True)
        p = max(exponents, key=abs)
        with_zero = any(value.number == 0 for value in values)
        result = self._graph.apply(operation, *values)
        if operation == "absolute" or (operation in ("maximum", "minimum") and with_zero):
            return {0 if result.number == 0 else p: result}
        if operation in ("less", "less_equal") and with_zero and result.number is not None:
            return _Sign(bool(result.number))
        if operation == "sqrt":
            return {p / 2: result}
        if operation == "power" and exponents[1] == 0 and values[1].number is not None:
            return {p * values[1].number: result}
        return None


def in_powers(program: Program, i: int, positive: bool) -> dict[float, Program] | None:
    """Return the coefficient of each power of a coordinate in a program's output, or None.

    If the coordinate is ``positive``, guards of it fall away.
    """
    graph = Graph(math.inf)

    def read(array: str, index: int) -> Terms:
        own = (array, index) == ("state", i)
        return {1: graph.literal(1)} if own else {0: graph.input(array, index)}

    (terms,) = program.run(_InPowers(graph, positive), read)
    if not isinstance(terms, dict):
        return None
    return {p: graph.program([value]) for p, value in terms.items() if value.number != 0}

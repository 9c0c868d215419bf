"""Rewriting polynomials in the state so that each power of it is multiplied only once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

from ..._equations.equation import Equation
from ..._programs.graph import Graph, Value, Varies
from ..._programs.program import INPUT, LITERAL, Line
from .polynomials import Monomial, Polynomials

_MOST_TERMS = 512
_MOST_LINES = 1000  # of a drift or diffusion, whose brackets then take a second to multiply out
_CONSTANT, _PRODUCT, _SUM = range(3)


def _kind_of(operation: str, kinds: list[int], last: Line) -> int | None:
    """Return the kind of an operation's result, or None if it is not to be multiplied out."""
    if operation == "where":  # even on the time, as the side that is not taken may be NaN
        return None
    if operation in ("add", "subtract") and any(kinds):
        return _SUM
    allowed = {
        "negative": True,
        "multiply": sum(kinds) < 2 * _SUM,
        "divide": not kinds[-1],
        "power": kinds[0] < _SUM and last[0] == LITERAL and last[1][0] in range(2, 9),
    }
    return max(kinds) if allowed.get(operation) or not any(kinds) else None


def is_polynomial(equation: Equation) -> bool:
    """Return whether the coefficients are short polynomials in the state, and multiply no two sums.

    Multiplying out a product such as ``(x - 1000) * (y - 1000)`` would lose digits.
    """
    for lines in (equation.drift.lines, equation.diffusion.lines):
        kinds: list[int] = []
        for operation, arguments in lines:
            kind: int | None = _PRODUCT if arguments[0] == "state" else _CONSTANT
            if operation not in (INPUT, LITERAL):
                kind = _kind_of(operation, [kinds[k] for k in arguments], lines[arguments[-1]])
            if kind is None or len(lines) > _MOST_LINES:
                return False
            kinds.append(kind)
    return True


class Collector:
    """A rewriter of one graph's polynomials, on spheres with these levels and weights."""

    def __init__(self, graph: Graph, spheres: Mapping[Value, Mapping[int, float]]) -> None:
        self._graph = graph
        self._polynomials = Polynomials(graph, _MOST_TERMS)
        for level, weights in spheres.items():
            state = {graph.input("state", i): weight for i, weight in weights.items()}
            for x in [*state][:1]:
                rest = sum(y * y * weight for y, weight in state.items() if y is not x)
                self._polynomials.replace_square(x, (level - rest) * (1 / state[x]))

    def _product(self, monomial: Monomial) -> Value:
        factors = [self._graph.line(k) for k, exponent in monomial for _ in range(exponent)]
        factors += [self._graph.line(k) ** exponent for k, exponent in monomial if exponent < 0]
        return self._graph.combine("multiply", factors or [self._graph.literal(1)])

    def _sum(self, terms: Iterable[tuple[Monomial, float]], *tests: Callable[[int], bool]) -> Value:
        """Sum terms, after gathering those whose factors that pass the first test are the same."""
        if not tests:
            return self._graph.number(sum(number * self._product(each) for each, number in terms))
        groups: dict[Monomial, list[tuple[Monomial, float]]] = {}
        for monomial, number in sorted(terms):
            shared = tuple(each for each in monomial if tests[0](each[0]))
            rest = tuple(each for each in monomial if each not in shared)
            groups.setdefault(shared, []).append((rest, number))
        parts = (self._sum(rest, *tests[1:]) * self._product(key) for key, rest in groups.items())
        return self._graph.number(sum(parts))

    def collected(self, value: Value) -> Value:
        """Return a polynomial as a sum of the state's powers, each times a sum of the noise's."""
        graph = self._graph
        terms = [(each, number) for each, (number, _) in self._polynomials.terms_of(value).items()]
        if not all(math.isfinite(number) for _, number in terms):
            return value
        return self._sum(
            terms,
            lambda k: graph.lines[k][1][0] == "state",
            lambda k: graph.line(k).varies == Varies.BY_PATH,
        )

"""A graph's values as polynomials, to prove that a sum of their products is always zero.

Whatever is not a sum, a product or a quotient is an unknown of its own, so a proof holds for any
value that it takes. Each term must cancel by itself, so no scale hides one behind another.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce

from ..._programs.graph import Graph, Value

Monomial = tuple[tuple[int, int], ...]  # lines of the graph in order, each with its exponent
Terms = dict[Monomial, tuple[float, float]]  # a coefficient, and the sum of its parts' sizes

_ROUNDING = 2.0**-46  # of constants that were written with fifteen digits
_MOST_TERMS = 64  # past this a value is an unknown, so that expanding takes linear time
_MOST_SUBSTITUTED = 512  # terms, before a proof is given up
_HIGHEST_POWER = 16
_ONE: Terms = {(): (1.0, 1.0)}
_EXPANDED = ("add", "subtract", "negative", "multiply", "chain", "divide", "power", "where", "sqrt")


def _times(a: Monomial, b: Monomial) -> Monomial:
    if not (a and b):
        return a or b
    exponents = dict(a)
    for line, exponent in b:
        exponents[line] = exponents.get(line, 0) + exponent
    return tuple(sorted(each for each in exponents.items() if each[1]))


def _add_product(total: Terms, a: Terms, b: Terms, sign: int = 1) -> Terms:
    for first, (x, x_size) in a.items():
        for second, (y, y_size) in b.items():
            old, size = total.pop(monomial := _times(first, second), (0.0, 0.0))
            value = old + sign * x * y
            size = size + x_size * y_size
            if not 1e-290 < size < math.inf:  # out of range, so nothing can cancel it
                value = size = math.nan
            if not abs(value) <= _ROUNDING * size:
                total[monomial] = (value, size)
    return total


def _unknown(value: Value, exponent: int = 1) -> Terms:
    return {((value.index, exponent),): (1.0, 1.0)}


class Polynomials:
    def __init__(self, graph: Graph, most_terms: int = _MOST_TERMS) -> None:
        self._graph = graph
        self._most_terms = most_terms
        self._terms: dict[int, Terms] = {}
        self._powers: dict[int, tuple[int, Terms]] = {}  # what a power of an unknown is equal to
        self._squares: dict[int, Terms] = {}

    def terms_of(self, wanted: Value) -> Terms:
        stack = [wanted]
        while stack:  # not recursive: programs may be very deep
            if (value := stack[-1]).index in self._terms:
                stack.pop()
                continue
            operation, arguments = self._graph.parts(value)
            needed = arguments if operation in _EXPANDED else []
            if missing := [each for each in needed if each.index not in self._terms]:
                stack += missing
                continue
            self._terms[value.index] = terms = self._reduce(self._expand(value, operation, *needed))
            if len(terms) > self._most_terms:
                self._terms[value.index] = self._single(value)
        return self._terms[wanted.index]

    def replace_square(self, unknown: Value, equal: Value) -> None:
        """From now on, write an unknown's square as a value that does not read it."""
        self._squares[unknown.index] = self.terms_of(equal)

    def _reduce(self, terms: Terms) -> Terms:
        for line, equal in self._squares.items():
            while high := [each for each in terms if dict(each).get(line, 0) >= 2]:
                lower = {_times(each, ((line, -2),)): terms.pop(each) for each in high}
                _add_product(terms, lower, equal)
        return terms

    def _single(self, value: Value, exponent: int = 1) -> Terms:
        """Return a value's power as a single term."""
        terms = self._terms[value.index]
        if len(terms) == 1:
            ((monomial, (x, _)),) = terms.items()
            if 1e-15 < abs(x) < 1e15 or abs(exponent) == 1:
                powers = tuple((line, own * exponent) for line, own in monomial)
                return {powers: (x**exponent, abs(x) ** exponent)}
        if terms != _unknown(value):
            self._powers[value.index] = (1, terms)
        return _unknown(value, exponent)

    def _factors(self, *values: Value) -> list[Terms]:
        factors = [self._terms[value.index] for value in values]
        return (
            factors
            if math.prod(map(len, factors)) <= self._most_terms
            else [*map(self._single, values)]
        )

    def _expand(self, value: Value, operation: str, *arguments: Value) -> Terms:
        terms = [self._terms[each.index] for each in arguments]
        if value.number is not None:
            return (
                _add_product({}, _ONE, {(): (value.number, abs(value.number))})
                if value.number
                else {}
            )
        match operation:
            case "add" | "subtract":
                return _add_product(dict(terms[0]), terms[1], _ONE, 1 if operation == "add" else -1)
            case "negative":
                return _add_product({}, terms[0], _ONE, -1)
            case "multiply" | "chain":
                first, second = self._factors(*arguments)
                return _add_product({}, first, second)
            case "divide" if terms[1]:
                return _add_product({}, terms[0], self._single(arguments[1], -1))
            case "power" if (n := arguments[1].number or 0.5) % 1 == 0 and abs(n) <= _HIGHEST_POWER:
                return self._single(arguments[0], int(n))
            case "where":
                condition, yes, no = terms
                return _add_product(_add_product(dict(no), condition, yes), condition, no, -1)
            case "sqrt":
                self._powers[value.index] = (2, terms[0])
        return _unknown(value)

    def cancel(self, products: Iterable[tuple[int, Value, Value]]) -> bool:
        """Return whether these products, each a sign and two factors, surely sum to zero."""
        return not self.remainder(products)

    def unless_zero(self, value: Value) -> Value:
        """Return a value, or a plain zero if it is surely that."""
        is_zero = self.cancel([(1, value, self._graph.literal(1))])
        return self._graph.literal(0) if is_zero else value

    def count_terms(self, values: Iterable[Value]) -> int:
        return sum(len(self.terms_of(value)) for value in values)

    def remainder(self, products: Iterable[tuple[int, Value, Value]], sums: int = 1) -> Terms:
        """Return terms that are zero only if such a sum is. It may stand for so many ``sums``."""
        total: Terms = {}
        for sign, a, b in products:
            self.terms_of(a), self.terms_of(b)
            first, second = self._factors(a, b)
            _add_product(total, first, second, sign)
        allowance = _MOST_SUBSTITUTED * sums
        done = set[int]()
        # Latest first, since what an unknown is equal to reads only earlier ones.
        while len(total) > 1 and allowance > 0:
            lines = {line for monomial in total for line, _ in monomial}
            if (line := max(lines & self._powers.keys() - done, default=None)) is None:
                break
            done.add(line)
            degree, equal = self._powers[line]
            old = total
            total = {}
            lowest = min(dict(monomial).get(line, 0) for monomial in old)
            for monomial, coefficient in old.items():
                own = dict(monomial).get(line, 0)
                count, left = divmod(own - lowest, degree)
                allowance -= len(equal) ** min(count, 16) + count
                if allowance < 0:
                    return old
                term = {_times(monomial, ((line, left - own),) if left != own else ()): coefficient}
                _add_product(
                    total, term, reduce(lambda a, b: _add_product({}, a, b), [equal] * count, _ONE)
                )
        return total

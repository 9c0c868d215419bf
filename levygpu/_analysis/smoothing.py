"""Smoothing a quantity's jumps and kinks over a width, so that they can be differentiated.

A step becomes the integral of a kernel whose second and third moments vanish. Where the margin has
a smooth density, that moves a mean by the fourth power of the width. docs/estimates.md has more.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cache, lru_cache, reduce

from numpy.polynomial import Polynomial

from .._programs.graph import Graph, Value
from .._programs.program import INPUT, LITERAL, Place, Program, operands

_KERNEL = Polynomial([3, 0, -11]) * Polynomial([1, 0, -1]) ** 3 * (315 / 512)  # from -1 to 1
_STEP = _KERNEL.integ(lbnd=-1)
_WIDER = math.sqrt(2)  # the width of the copies that check, which has four times the bias
# Steps of any width are a half at the jump, so a lump or an edge of the paths there would not show.
# This bump shows it, and leaves cubics alone. A quarter of it is as noisy as the step itself.
_BUMP = (Polynomial([1, 0, -1]) ** 7).deriv(4)
_COPIES = ((1, _STEP), (_WIDER, _STEP), (_WIDER, _STEP + _BUMP / _BUMP(0) / 4))
_INEQUALITIES = ("less", "less_equal")
_TESTS = (*_INEQUALITIES, "equal", "not_equal")
_KINKS = {"maximum": 1, "minimum": -1, "absolute": 2}  # the rise in each one's slope
Pair = tuple[int, ...]  # the lines whose difference is a margin, or the one line that is
Sides = frozenset[tuple[Pair, bool]]  # margins that are taken to be positive, or negative


def _at(polynomial: Polynomial, x: Value) -> Value:
    x = x.clip(-1, 1)
    return reduce(lambda total, c: total * x + c, polynomial.coef[-2::-1], polynomial.coef[-1])


def _pair(program: Program, line: int) -> Pair:
    return tuple(sorted(operands(program.lines[line])))


@lru_cache(maxsize=64)
def _margins(program: Program, kinks: bool) -> dict[Pair, Program]:
    found = {}
    for line, (operation, _) in enumerate(program.lines):
        if operation in _INEQUALITIES or (kinks and operation in _KINKS) or operation == "sign":
            graph = Graph(math.inf)
            first, *second = Program.needed_for(program.lines, pair := _pair(program, line)).run(
                graph, graph.input
            )
            places = (margin := graph.program([first - sum(second)])).places
            if any(array in ("state", "tracked") for array, _ in places):
                found[pair] = margin
    return found


def pairs_of(program: Program, moved: Collection[Place], kinks: bool) -> dict[Pair, Program]:
    """Return the margins that both the path and the ``moved`` inputs decide."""
    margins = _margins(program, kinks).items()
    return {pair: each for pair, each in margins if any(place in moved for place in each.places)}


class _Smoother:
    """A program's values, averaged over the two sides of each margin by a smooth step.

    The average is taken at the first line that is not linear in that side, so most stay cheap.
    """

    def __init__(
        self, program: Program, graph: Graph, widths: dict[Pair, Value], step: Polynomial
    ) -> None:
        self._program, self._graph, self._widths, self._step = program, graph, widths, step
        self._reads: list[frozenset[Pair]] = []  # the margins whose sides each line depends on
        for k, line in enumerate(program.lines):
            own = {_pair(program, k)} & widths.keys() if line[0] in (*_TESTS, "sign") else ()
            self._reads.append(frozenset(own).union(*(self._reads[i] for i in operands(line))))
        self._known = cache(self._work_out)

    def value(self, line: int, sides: Sides = frozenset()) -> Value:
        return self._known(line, frozenset(each for each in sides if each[0] in self._reads[line]))

    def _scaled_margin(self, pair: Pair, sides: Sides) -> Value:
        first, *second = (self.value(line, sides) for line in pair)
        return (first - sum(second)) * (1 / self._widths[pair])

    def _mix(self, share: Value, yes: Value, no: Value) -> Value:
        return yes.to("chain", share) + no.to("chain", 1 - share)  # a side may be NaN far away

    def _tied(self, line: int, sides: Sides) -> frozenset[Pair]:
        """Return the margins in whose sides a line is not linear."""
        operation, _ = self._program.lines[line]
        first, *rest = [self._reads[k] for k in operands(self._program.lines[line])] or [
            frozenset()
        ]
        tied = self._reads[line]
        if operation in ("add", "subtract", "negative", "logical_not"):
            tied = frozenset()
        elif operation in ("multiply", "logical_and", "logical_or", "where"):
            tied = first & frozenset().union(*rest)
        return tied - {pair for pair, _ in sides}

    def _work_out(self, line: int, sides: Sides) -> Value:
        graph = self._graph
        operation, arguments = self._program.lines[line]
        if operation in (INPUT, LITERAL):
            return graph.input(*arguments) if operation == INPUT else graph.literal(*arguments)
        if tied := self._tied(line, sides):
            share = _at(self._step, self._scaled_margin(pair := min(tied, key=max), sides))
            return self._mix(share, *(self.value(line, sides | {(pair, k)}) for k in (True, False)))
        pair = _pair(self._program, line)
        if pair in self._widths and operation in (*_TESTS, "sign"):
            rises = ((pair, True) in sides) == (arguments[0] == pair[0])  # the first is the larger
            truths = {"sign": 2.0 * rises - 1, "equal": False, "not_equal": True}
            return graph.literal(truths.get(operation, not rises))
        a, *rest = (self.value(k, sides) for k in arguments)
        if pair in self._widths and operation in _KINKS:
            x = self._scaled_margin(pair, sides)
            hard = graph.apply(operation, a, *rest)
            rounding = _at(self._step.integ(lbnd=-1), x) - x.clip(0, 1)
            return hard + rounding * self._widths[pair] * _KINKS[operation]
        return self._soft(operation, a, rest)

    def _soft(self, operation: str, a: Value, rest: Sequence[Value]) -> Value:
        """Apply an operation whose conditions may have become chances."""
        conditions = [a] if operation == "where" else [a, *rest] if "logical" in operation else []
        if all(each.truth for each in conditions):
            return self._graph.apply(operation, a, *rest)
        a = self._graph.number(a)
        if operation == "where":
            return self._mix(a, *rest)
        joined = {"logical_and": a * sum(rest), "logical_or": a + sum(rest) * (1 - a)}
        return joined.get(operation, 1 - a)


@lru_cache(maxsize=64)
def smoothed(
    outputs: Program, pairs: tuple[Pair, ...], first_width: int, most_operations: float
) -> Program:
    """Return the outputs smoothed over widths that are parameters, and then copies to check."""
    graph = Graph(most_operations)
    found = list[Value]()
    for factor, step in _COPIES if pairs else _COPIES[:2]:
        widths = {
            p: graph.input("parameter", first_width + k) * factor for k, p in enumerate(pairs)
        }
        smoother = _Smoother(outputs, graph, widths, step)
        for line in range(len(outputs.lines)):  # in order, so that little recursion is left
            smoother.value(line)
        found += map(smoother.value, outputs.outputs)
    return graph.program(found)

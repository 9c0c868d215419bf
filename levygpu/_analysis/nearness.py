"""A measure of how near a path comes to carrying a quantity that is zero on most paths."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from itertools import chain

from .._equations.stop import Stop
from .._programs.graph import Graph, Value
from .._programs.program import INPUT, LITERAL, Program, Reader

Unit = Callable[[Value], Value]  # it puts a margin in units of its own deviation
_MOST_ALTERNATIVES = 8
_ZERO_WITH_THE_FIRST = ("negative", "absolute", "divide", "sqrt", "power", "sin", "tanh", "expm1")


def _least(a: Value, b: Value) -> Value:
    if (a.number, b.number) == (None, None):
        return a.to("minimum", b)
    fixed, other = (a, b) if a.number is not None else (b, a)
    return other if fixed.number == math.inf else fixed


def _most(a: Value, b: Value) -> Value:
    return -_least(-a, -b)


def _either(*lists: list[Value]) -> list[Value]:
    """Join lists of alternatives. They become one if they are too many, or one always holds."""
    found = [each for each in dict.fromkeys(chain(*lists)) if each.number != -math.inf]
    is_few = 0 < len(found) <= _MOST_ALTERNATIVES and all(k.number is None for k in found)
    return found if is_few else [reduce(_most, chain(*lists))]


def _both(first: list[Value], second: list[Value]) -> list[Value]:
    return _either([_least(a, b) for a in first for b in second])


def _neither(alternatives: list[Value]) -> list[Value]:
    return [-reduce(_most, alternatives)]


def _alternatives(value: Value, unit: Unit) -> list[Value]:
    """Return values of which one is positive where this is not zero. Infinity means always."""
    graph = value.graph
    program = graph.program([value])
    values = Program(program.lines, tuple(range(len(program.lines)))).run(graph, graph.input)
    found: list[list[Value]] = []
    for own, (operation, arguments) in zip(values, program.lines, strict=True):
        near = [graph.literal(-math.inf if own.number == 0 else math.inf)]
        if operation not in (INPUT, LITERAL):
            a, *rest = (found[k] for k in arguments)
            x, *others = (values[k] for k in arguments)
            if operation in ("less", "less_equal"):
                near = [unit(others[0] - x)]
            elif operation in ("maximum", "minimum") and 0 in (x.number, others[0].number):
                near = [unit((x + others[0]) * (1 if operation == "maximum" else -1))]
            elif operation in ("logical_and", "multiply"):
                near = _both(a, *rest)
            elif operation in ("logical_or", "add", "subtract"):
                near = _either(a, *rest)
            elif operation == "where" and a[0].number is None:
                near = _either(_both(a, rest[0]), _both(_neither(a), rest[1]))
            elif operation == "logical_not" and a[0].number is None:
                near = _neither(a)
            elif operation in _ZERO_WITH_THE_FIRST:
                near = a
        found.append(near)
    return found[-1]


def nearness_to_stop(stop: Stop, graph: Graph, read: Reader, unit: Unit) -> Value:
    """Return what is positive where the condition holds."""
    return stop.fold(lambda each: unit(-each.program.run(graph, read)[0]), "minimum", "maximum")


def alternatives(
    output: Program,
    graph: Graph,
    read: Reader,
    to_stop: Value | None,
    unit: Unit,
    read_unstopped: Reader | None = None,
) -> list[Value]:
    """Return a nearness for each alternative by which paths carry an output, given that to stop.

    ``read_unstopped`` gives the end that a path would have had if it had not stopped.
    """

    def given(stopped: float, read: Reader) -> list[Value]:
        (value,) = output.run(
            graph, lambda a, i: graph.literal(stopped) if a == "stopped" else read(a, i)
        )
        return _alternatives(value, unit)

    if to_stop is None or given(0, read) == given(1, read):
        return given(0, read)
    going_on = given(0, read_unstopped or read)
    return _either(_both([to_stop], given(1, read)), _both([-to_stop], going_on))


def nearness(among: list[Value], only: int | None = None) -> Value:
    """Return what is positive where any of the alternatives holds, or only that one."""
    return reduce(_most, among) if only is None else among[only % len(among)]

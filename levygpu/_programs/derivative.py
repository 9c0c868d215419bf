"""A program's derivatives, as more lines. The cost is linear in its length.

A tangent of zero stays zero against an infinite slope, and a kink has the slope of its flatter
side. So ``sqrt(maximum(x, 0))`` has slope 0 at and below zero. A jump has slope 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .graph import Graph, Value
from .lookups import Lookup
from .program import INPUT, LITERAL, Program, Reader

_ERF_SLOPE = 2 / math.sqrt(math.pi)

# Given the arguments and then the result, the slope in each argument.
_SLOPES: dict[str, tuple[Callable[..., Value], ...]] = {
    "absolute": (lambda x, y: x.to("sign"),),
    "sqrt": (lambda x, y: 0.5 / y,),
    "cbrt": (lambda x, y: 1 / (3 * y * y),),
    "exp": (lambda x, y: y,),
    "expm1": (lambda x, y: x.to("exp"),),
    "log": (lambda x, y: 1 / x,),
    "log1p": (lambda x, y: 1 / (1 + x),),
    "sin": (lambda x, y: x.to("cos"),),
    "cos": (lambda x, y: -x.to("sin"),),
    "tan": (lambda x, y: 1 + y * y,),
    "sinh": (lambda x, y: x.to("cosh"),),
    "cosh": (lambda x, y: x.to("sinh"),),
    "tanh": (lambda x, y: (1 - y) * (1 + y),),
    "erf": (lambda x, y: _ERF_SLOPE * (-(x * x)).to("exp"),),
    "erfc": (lambda x, y: -_ERF_SLOPE * (-(x * x)).to("exp"),),
    "arcsin": (lambda x, y: 1 / ((1 - x) * (1 + x)).to("sqrt"),),
    "arccos": (lambda x, y: -1 / ((1 - x) * (1 + x)).to("sqrt"),),
    "arctan": (lambda x, y: 1 / (1 + x * x),),
    "arcsinh": (lambda x, y: 1 / x.to("hypot", 1),),
    "arccosh": (lambda x, y: 1 / ((x - 1) * (x + 1)).to("sqrt"),),
    "arctanh": (lambda x, y: 1 / ((1 - x) * (1 + x)),),
    "multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "chain": (lambda a, b, y: b, lambda a, b, y: a),
    "divide": (lambda a, b, y: 1 / b, lambda a, b, y: -(y * (1 / b))),
    "power": (
        lambda a, b, y: (a ** (b - 1)).to("chain", b),
        lambda a, b, y: a.to("log").to("chain", y),
    ),
    "arctan2": (lambda a, b, y: b / (a * a + b * b), lambda a, b, y: -a / (a * a + b * b)),
    "hypot": (lambda a, b, y: (1 / y).to("chain", a), lambda a, b, y: (1 / y).to("chain", b)),
    "fmod": (lambda a, b, y: a.graph.literal(1), lambda a, b, y: ((y - a) / b + 0.5).to("floor")),
    "copysign": (lambda a, b, y: a.to("sign") * y.to("sign"), lambda a, b, y: a.graph.literal(0)),
}
_LINEAR = ("add", "subtract", "negative")
# Their slopes are finite wherever their values are, so they need no guard.
_TAME = ("multiply", "absolute", "sin", "cos", "tanh")


def _is_flat(operation: str, result: Value) -> bool:
    return result.truth or operation in ("sign", "floor") or isinstance(operation, Lookup)


class Dual(NamedTuple):
    value: Value
    tangent: Value


def _tangent(
    operation: str, values: tuple[Value, ...], tangents: tuple[Value, ...], result: Value
) -> Value:
    graph = result.graph
    if operation in _LINEAR:
        return graph.apply(operation, *tangents)
    if operation == "where":
        return values[0].choose(*tangents[1:])
    if operation in ("maximum", "minimum"):
        a, b = values[:: 1 if operation == "maximum" else -1]
        first, second = tangents
        if first.number == 0:
            return (a < b).choose(second, 0)
        if second.number == 0:
            return (a > b).choose(first, 0)
        return ((a > b) | (a.equals(b) & (abs(first) < abs(second)))).choose(first, second)
    parts = []
    for position, (slope, tangent) in enumerate(zip(_SLOPES[operation], tangents, strict=True)):
        if tangent.number != 0:
            factors = (slope(*values, result), tangent)
            if operation == "chain" and position == 0:  # there, a zero of its own still wins
                factors = factors[::-1]
            parts.append(graph.apply("multiply" if operation in _TAME else "chain", *factors))
    return sum(parts[1:], parts[0])


def dual_of(operation: str, result: Value, *arguments: Dual) -> Dual:
    """Return an operation's result with its tangent."""
    values, tangents = zip(*arguments, strict=True)
    if _is_flat(operation, result) or all(t.number == 0 for t in tangents):
        return Dual(result, result.graph.literal(0.0))
    return Dual(result, _tangent(operation, values, tangents, result))


class _Differentiating(NamedTuple):
    graph: Graph

    def literal(self, number: float) -> Dual:
        return Dual(self.graph.literal(number), self.graph.literal(0.0))

    def apply(self, operation: str, *arguments: Dual) -> Dual:
        result = self.graph.apply(operation, *[each.value for each in arguments])
        return dual_of(operation, result, *arguments)


def tangents(program: Program, graph: Graph, read: Reader, direction: Reader) -> list[Value]:
    """Return how fast the outputs change when each input moves at the speed ``direction``."""

    def read_both(array: str, index: int) -> Dual:
        return Dual(read(array, index), graph.number(direction(array, index)))

    return [output.tangent for output in program.run(_Differentiating(graph), read_both)]


def gradient(program: Program, graph: Graph, read: Reader, array: str) -> dict[int, Value]:
    """Return the slopes of a program's one output in an array's inputs, in one backward pass."""
    lines = program.lines
    zero = graph.literal(0.0)
    values = Program(lines, tuple(range(len(lines)))).run(graph, read)
    adjoints = {program.outputs[0]: graph.literal(1.0)}
    slopes = dict[int, Value]()
    for index in reversed(range(len(lines))):
        operation, arguments = lines[index]
        adjoint = adjoints.get(index, zero)
        if adjoint.number == 0 or operation == LITERAL or _is_flat(operation, values[index]):
            continue
        if operation == INPUT:
            slopes |= {arguments[1]: adjoint} if arguments[0] == array else {}
            continue
        given = tuple(values[earlier] for earlier in arguments)
        for position, earlier in enumerate(arguments):
            if given[position].number is None and not given[position].truth:
                alone = tuple(adjoint if k == position else zero for k in range(len(given)))
                part = _tangent(operation, given, alone, values[index])
                adjoints[earlier] = adjoints.get(earlier, zero) + part
    return slopes

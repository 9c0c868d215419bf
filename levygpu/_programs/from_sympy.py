"""SymPy expressions as a program's values.

SymPy's own walks (`free_symbols`, `xreplace`, printing) visit a shared subexpression once for each
use, which can take exponential time. None is used here.
"""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any

from .functions import FUNCTIONS, Function
from .graph import Graph, Value

_COMBINED = {
    "Add": "add",
    "Max": "maximum",
    "Min": "minimum",
    "And": "logical_and",
    "Or": "logical_or",
}
_RENAMED = {
    "StrictLessThan": "less",
    "LessThan": "less_equal",
    "StrictGreaterThan": "greater",
    "GreaterThan": "greater_equal",
    "Equality": "equal",
    "Unequality": "not_equal",
    "Not": "logical_not",
    "ITE": "where",
    "Pow": "power",
    "Abs": "absolute",
    "Heaviside": "heaviside",
    "Mod": "remainder",
    "ceiling": "ceil",
    "atan2": "arctan2",
    "re": "positive",  # SymPy writes these for symbols that it does not know to be real
    "conjugate": "positive",
    **{name: name for name in ("sign", "floor", "exp", "expm1", "log", "log1p", "erf", "erfc")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_RECIPROCALS = {"csc": "sin", "sec": "cos", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}


def _compose(outer: Function, inner: Function) -> Function:
    return lambda x: outer(inner(x))


_FUNCTIONS: dict[str, Function] = {
    **{name: FUNCTIONS[ours] for name, ours in _RENAMED.items()},
    **{
        name: _compose(FUNCTIONS["reciprocal"], FUNCTIONS[other])
        for name, other in _RECIPROCALS.items()
    },
    **{
        f"a{name}": _compose(FUNCTIONS[f"arc{other}"], FUNCTIONS["reciprocal"])
        for name, other in _RECIPROCALS.items()
    },
    "im": lambda x: x.graph.literal(0),
}
_NAMES = (*_COMBINED, "Mul", "Piecewise", *_FUNCTIONS)


def as_expression(sympy: Any, entry: Any, what: str, conditions: bool = False) -> Any:
    """Check a SymPy expression or number, or with ``conditions`` an open condition."""
    try:
        expression = sympy.sympify(entry, strict=True)  # never parses text
    except sympy.SympifyError:
        expression = None
    open_condition = isinstance(expression, sympy.logic.boolalg.Boolean) and expression.args
    if not (isinstance(expression, sympy.Expr) or (conditions and open_condition)):
        raise TypeError(f"{what} must be SymPy expressions or numbers, not {_brief(entry)}")
    return expression


class Translator:
    def __init__(self, sympy: Any, graph: Graph, symbols: Mapping[Any, Value]) -> None:
        cfunctions = importlib.import_module("sympy.codegen.cfunctions")
        self._sympy = sympy
        self._graph = graph
        self._symbols = symbols
        # By class, not by name: a user's own Function("sin") is not the sine.
        self._names = {getattr(sympy, n, None) or getattr(cfunctions, n): n for n in _NAMES}
        # By identity, as comparing two expressions walks them. Holding each keeps its id its own.
        self._known: dict[int, tuple[Any, Value]] = {}

    def __call__(self, entry: Any) -> Value:
        return self.value_of(as_expression(self._sympy, entry, "a model's entries"))

    def value_of(self, expression: Any) -> Value:
        stack = [(expression, *self._parse(expression))]
        while stack:
            node, parts, build = stack[-1]
            if missing := [part for part in parts if id(part) not in self._known]:
                stack += [(part, *self._parse(part)) for part in missing]
            elif id(stack.pop()[0]) not in self._known:
                self._known[id(node)] = node, build(*(self._known[id(p)][1] for p in parts))
        return self._known[id(expression)][1]

    def _parse(self, node: Any) -> tuple[tuple[Any, ...], Callable[..., Value]]:
        """Return the expressions that a node is made of, and what makes it from their values."""
        if node.is_Atom:
            return (), lambda: self._atom(node)
        name = self._names.get(type(node))
        if name in _COMBINED:
            return node.args, lambda *values: self._graph.combine(_COMBINED[name], values)
        if name == "Mul":
            return self._product(node.args)
        if name == "Piecewise":
            if node.args[-1].cond is not self._sympy.true:
                raise ValueError("a model's Piecewise must end with the condition True")
            return tuple(part for piece in node.args for part in piece.args)[:-1], _piecewise
        if name is None:
            raise ValueError(
                f"a model cannot use {type(node).__name__}; it can use {', '.join(_NAMES)}"
            )
        if name == "Pow" and node.exp is self._sympy.S.Half:
            return (node.base,), FUNCTIONS["sqrt"]
        return node.args, _FUNCTIONS[name]

    def _product(self, factors: tuple[Any, ...]) -> tuple[tuple[Any, ...], Callable[..., Value]]:
        """Parse a product, in which SymPy writes ``a / b`` as ``a * b**-1``."""
        below = [factor.is_Pow and factor.exp is self._sympy.S.NegativeOne for factor in factors]

        def build(*values: Value) -> Value:
            result = self._graph.literal(1)
            for value, divides in sorted(zip(values, below, strict=True), key=_shared_first):
                result = result / value if divides else result * value
            return result

        return tuple(
            f.base if divides else f for f, divides in zip(factors, below, strict=True)
        ), build

    def _symbol(self, node: Any) -> Value:
        if node not in self._symbols:
            raise ValueError(f"{[node.name]} are not in state, parameters or time")
        return self._symbols[node]

    def _atom(self, node: Any) -> Value:
        if node.is_Symbol:
            return self._symbol(node)
        if node is self._sympy.true or node is self._sympy.false:
            return self._graph.literal(bool(node))
        if not (node.is_number and node.is_real and math.isfinite(float(node))):
            raise ValueError(f"a model's numbers must be real and finite, but it has {node}")
        return self._graph.literal(float(node))


def _shared_first(factor: tuple[Value, bool]) -> tuple[int, bool]:
    return factor[0].varies, factor[1]


def _piecewise(*parts: Value) -> Value:
    """Return a Piecewise from a value, its condition, the next value and so on, and a default."""
    result = parts[-1]
    for index in range(len(parts) - 3, -1, -2):
        result = parts[index + 1].choose(parts[index], result)
    return result


def _brief(entry: Any) -> str:
    return repr(entry) if isinstance(entry, str | None) else f"a {type(entry).__name__}"

"""SymPy expressions as a straight-line program, which runs on arrays or prints as CUDA C++.

Only the operations listed here and numbers get into a program. Symbols become positions, so no text
of the user's is ever compiled or evaluated.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import reduce
from typing import Any

from .._base.extras import import_extra
from .._base.types import Array

# The NumPy function of each operation, and its C++.
_OPERATORS = {
    "add": "{} + {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "power": "pow({}, {})",
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",  # NaN spreads, as in NumPy
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "greater": "{} > {}",
    "greater_equal": "{} >= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
    "logical_and": "{} && {}",
    "logical_or": "{} || {}",
    "logical_not": "!{}",
    "where": "{} ? {} : {}",
    "absolute": "fabs({})",
    "sign": "{0} > 0 ? Real(1) : {0} < 0 ? Real(-1) : {0}",
    "arctan2": "atan2({}, {})",
    **{
        name: name + "({})"
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{f"arc{name}": f"a{name}({{}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_FROM_SYMPY = {
    "Add": "add",
    "Mul": "multiply",
    "Max": "maximum",
    "Min": "minimum",
    "StrictLessThan": "less",
    "LessThan": "less_equal",
    "StrictGreaterThan": "greater",
    "GreaterThan": "greater_equal",
    "Equality": "equal",
    "Unequality": "not_equal",
    "And": "logical_and",
    "Or": "logical_or",
    "Not": "logical_not",
    "ITE": "where",
    "Abs": "absolute",
    "atan2": "arctan2",
    **{name: name for name in ("sign", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_LONGEST_PRODUCT = 16  # higher whole powers go to pow


class Program:
    """Values are numbered: first the inputs, then one for each line."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        sympy = import_extra("sympy", "sympy", "Model")
        self._inputs = len(inputs)
        self._operations = {getattr(sympy, name): ours for name, ours in _FROM_SYMPY.items()}
        self._known: dict[Any, int] = {symbol: index for index, symbol in enumerate(inputs)}
        self._lines: list[float | tuple[str, tuple[int, ...]]] = []
        self._outputs = [self._value(expression) for expression in outputs]

    def _line(self, line: float | tuple[str, tuple[int, ...]]) -> int:
        key = ("line", repr(line))
        if key not in self._known:
            self._known[key] = self._inputs + len(self._lines)
            self._lines.append(line)
        return self._known[key]

    def _apply(self, operation: str, *values: int) -> int:
        return self._line((operation, values))

    def _value(self, node: Any) -> int:
        if node not in self._known:
            self._known[node] = self._translate(node)
        return self._known[node]

    def _translate(self, node: Any) -> int:
        sympy = sys.modules["sympy"]
        if node in (sympy.true, sympy.false):
            return self._line(float(bool(node)))
        if node.is_Atom:
            if not (node.is_number and node.is_real and math.isfinite(float(node))):
                raise ValueError(f"a model's numbers must be real and finite, but it has {node}")
            return self._line(float(node))
        if node.is_Pow:
            return self._power(*node.args)
        if isinstance(node, sympy.Heaviside):
            return self._value(node.rewrite(sympy.Piecewise))
        if isinstance(node, sympy.Piecewise):
            if node.args[-1].cond is not sympy.true:
                raise ValueError("a model's Piecewise must end with the condition True")
            result = self._value(node.args[-1].expr)
            for value, condition in node.args[-2::-1]:
                result = self._apply("where", self._value(condition), self._value(value), result)
            return result
        if (operation := self._operations.get(type(node))) is None:
            raise ValueError(
                f"a model cannot use {type(node).__name__}; it can use powers, Piecewise, "
                f"Heaviside, {', '.join(_FROM_SYMPY)}"
            )
        values = [self._value(argument) for argument in node.args]
        if len(values) == 1 or operation == "where":
            return self._apply(operation, *values)
        return reduce(lambda left, right: self._apply(operation, left, right), values)

    def _power(self, base: Any, exponent: Any) -> int:
        halves = 2 * float(exponent) if exponent.is_Number else math.nan
        if not (halves.is_integer() and 0 < abs(halves) <= 2 * _LONGEST_PRODUCT):
            return self._apply("power", self._value(base), self._value(exponent))
        whole, half = divmod(int(abs(halves)), 2)
        factors = [self._value(base)] * whole + (
            [self._apply("sqrt", self._value(base))] if half else []
        )
        result = reduce(lambda left, right: self._apply("multiply", left, right), factors)
        return result if halves > 0 else self._apply("divide", self._line(1.0), result)

    def evaluate(self, xp: Any, inputs: Sequence[Array], out: Array) -> None:
        """Fill the rows of ``out``. Inputs are arrays like those rows, or scalars of their type."""
        values = list(inputs)
        for line in self._lines:
            if isinstance(line, float):
                values.append(out.dtype.type(line))
            else:
                values.append(getattr(xp, line[0])(*(values[index] for index in line[1])))
        for row, index in enumerate(self._outputs):
            out[row] = values[index]

    def statements(self, inputs: Sequence[str]) -> str:
        """C++ that fills ``out``, given the C++ for each input."""
        names = [*inputs, *(f"v{index}" for index in range(len(self._lines)))]
        text = []
        for name, line in zip(names[self._inputs :], self._lines, strict=True):
            value = (
                line.hex()
                if isinstance(line, float)
                else _OPERATORS[line[0]].format(*(names[i] for i in line[1]))
            )
            text.append(f"const Real {name} = Real({value});")
        text += [f"out[{row}] = {names[index]};" for row, index in enumerate(self._outputs)]
        return "\n    ".join(text)

"""Functionals of a path's past, for the quantities of `levygpu.Model.estimate`.

Each is a SymPy symbol, to be used in any expression. It needs the extra ``models``.

Examples
--------
>>> import sympy
>>> x = sympy.Symbol("x")
>>> sympy.Max(maximum(x) - at(x, 0.5), 0)
Max(0, -at(x, 0.5) + maximum(x))
"""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from ._base.extras import import_extra
from ._programs.from_sympy import as_expression

__all__ = ["at", "integral", "maximum", "minimum", "stopped"]

_sympy = import_extra("sympy", "models", "levygpu.functionals")


class _Functional(_sympy.Symbol):  # type: ignore[misc, name-defined]
    """A functional as a symbol. SymPy would move a Piecewise or a slope through a Function."""

    __slots__ = ("arguments",)
    arguments: tuple[Any, ...]

    def __new__(cls, kind: str, *arguments: Any) -> Any:
        self = _sympy.Symbol.__xnew__(cls, kind, real=True)
        self.arguments = arguments
        return self

    @property
    def kind_of_functional(self) -> str:
        return self.name

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _Functional, (self.name, *self.arguments)

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, *self.arguments)

    def _with_expression(self, expression: Any) -> Any:
        return _Functional(self.name, _sympy.sympify(expression, strict=True), *self.arguments[1:])

    def _eval_subs(self, old: Any, new: Any) -> Any:
        return self._with_expression(self.arguments[0].subs(old, new)) if self.arguments else self

    def xreplace(self, rule: Any) -> Any:
        return self._xreplace(rule)[0]

    def _xreplace(self, rule: Any) -> tuple[Any, bool]:
        """Replace inside the functional too. `xreplace` and a simultaneous `subs` call this."""
        if self in rule or not self.arguments:
            return super()._xreplace(rule)
        expression, changed = self.arguments[0]._xreplace(rule)
        return (self._with_expression(expression) if changed else self), changed

    def _sympystr(self, printer: Any) -> str:
        shown = [printer.doprint(self.arguments[0]), *self.arguments[1:]] if self.arguments else []
        return self.name + (f"({', '.join(map(str, shown))})" if shown else "")

    def _latex(self, printer: Any) -> str:
        shown = ", ".join(map(printer.doprint, self.arguments))
        return rf"\operatorname{{{self.name}}}" + (rf"\left({shown}\right)" if shown else "")


def _functional(kind: str, expression: Any, *others: float) -> Any:
    checked = as_expression(_sympy, expression, f"the arguments of {kind}", conditions=True)
    return _Functional(kind, checked, *others)


def integral(expression: Any) -> Any:
    """Return the integral of ``expression`` from the start to the path's end, by trapezoids.

    A condition counts as 1 or 0, so ``integral(x > 0)`` is the time spent above zero. Inside
    another functional, it is the integral so far.
    """
    return _functional("integral", expression)


def maximum(expression: Any) -> Any:
    """Return the greatest value of ``expression`` along the path, between the grid's times too."""
    return _functional("maximum", expression)


def minimum(expression: Any) -> Any:
    """Return the least value of ``expression`` along the path, between the grid's times too."""
    return _functional("minimum", expression)


def at(expression: Any, time: float) -> Any:
    """Return ``expression`` at a fixed ``time``, or where the path stopped if that was earlier."""
    is_number = isinstance(time, Real) or getattr(time, "is_number", False)
    if isinstance(time, bool) or not is_number:
        raise TypeError(f"the time of at must be a number, not {time!r}")
    if not math.isfinite(time):
        raise ValueError(f"the time of at must be finite, not {time}")
    return _functional("at", expression, float(time))


stopped: Any = _Functional("stopped")
"""1 for a path that met ``stop``, and 0 for one that reached the last time."""

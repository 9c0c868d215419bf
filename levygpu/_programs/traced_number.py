"""A traced Python float. Its comparisons are Python's booleans, which add up where NumPy's join."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .traced import Traced

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_LOGIC = ("and", "or", "xor")
_ONE_WAY = ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs")


class TracedNumber(Traced):
    """A traced Python float. With NumPy's arrays and functions, it gives what they give."""

    def __invert__(self) -> Any:
        return -self - 1


def _as_in_python(name: str, keeps_truth: bool) -> Callable[..., Any]:
    def method(self: TracedNumber, *others: Any) -> Any:
        if not all(type(other) in (TracedNumber, bool, int, float) for other in others):
            return getattr(Traced, name)(self, *others)
        own = self if keeps_truth else self.astype(float)
        return TracedNumber(self.graph, getattr(Traced, name)(own, *others))

    return method


for _name in (*_ARITHMETIC, *_LOGIC, *_ONE_WAY):
    for _method in (f"__{_name}__", f"__r{_name}__")[: 1 if _name in _ONE_WAY else 2]:
        setattr(TracedNumber, _method, _as_in_python(_method, _name in _LOGIC))

"""The functions that models may use, by their NumPy names, in terms of a program's operations."""

from __future__ import annotations

import math
from collections.abc import Callable

from .graph import BINARY, COMPARISONS, LOGICAL, UNARY, Value

Function = Callable[..., Value]


def _operation(name: str) -> Function:
    return lambda x, *others: x.to(name, *others)


def _is_nan(x: Value) -> Value:
    return x.to("not_equal", x)


def _heaviside(x: Value, at_zero: Value) -> Value:
    return (x > 0).choose(1, (x < 0).choose(0, x.equals(0).choose(at_zero, math.nan)))


def _remainder(a: Value, b: Value) -> Value:
    rest = a.to("fmod", b)
    return (((rest < 0) & (b > 0)) | ((rest > 0) & (b < 0))).choose(rest + b, rest)


def _rint(x: Value) -> Value:
    below = x.to("floor")
    odd = (0.5 * below).to("floor") < 0.5 * below
    return ((x - below > 0.5) | ((x - below).equals(0.5) & odd)).choose(below + 1, below)


def _log_add_exp(a: Value, b: Value) -> Value:
    # By `where`: at a tie, the slopes of a maximum and an absolute value would be one-sided.
    high, low = (a > b).choose(a, b), (a > b).choose(b, a)
    gap = (a.equals(b) & FUNCTIONS["isinf"](a)).choose(0, low - high)
    return high + gap.to("exp").to("log1p")


def _expit(x: Value) -> Value:
    small = (x > 0).choose(-x, x).to("exp")
    return (x > 0).choose(1, small) / (1 + small)


def _exclusive_or(a: Value, b: Value) -> Value:
    return (a | b) & (a & b).to("logical_not")


FUNCTIONS: dict[str, Function] = {
    **{name: _operation(name) for name in (*UNARY, *BINARY, *COMPARISONS, *LOGICAL, "where")},
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "logical_xor": _exclusive_or,
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": lambda a, b: a**b,
    "exp2": lambda x: 2**x,
    "log2": lambda x: x.to("log") / math.log(2),
    "log10": lambda x: x.to("log") / math.log(10),
    "logaddexp": _log_add_exp,
    "fmax": lambda a, b: _is_nan(a).choose(b, _is_nan(b).choose(a, a.to("maximum", b))),
    "fmin": lambda a, b: _is_nan(a).choose(b, _is_nan(b).choose(a, a.to("minimum", b))),
    "heaviside": _heaviside,
    "ceil": lambda x: -(-x).to("floor"),
    "trunc": lambda x: abs(x).to("floor").to("copysign", x),
    "rint": _rint,
    "remainder": _remainder,
    "floor_divide": lambda a, b: _rint((a - _remainder(a, b)) / b),
    "signbit": lambda x: x.graph.apply("copysign", 1, x) < 0,
    "isnan": _is_nan,
    "isinf": lambda x: abs(x).equals(math.inf),
    "isfinite": lambda x: abs(x) < math.inf,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    # From scipy.special.
    "expit": _expit,
    "logit": lambda x: (x / (1 - x)).to("log"),
    "ndtr": lambda x: 0.5 * (x * -math.sqrt(0.5)).to("erfc"),
}

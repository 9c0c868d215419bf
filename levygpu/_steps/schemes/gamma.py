"""A gamma variate from a normal one, in lines without a branch. tables/gamma.py has the form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

from ..._base.resources import read_json_table
from ..._programs.graph import Value


@cache
def table() -> dict[str, Any]:
    return read_json_table("gamma")


def _polynomial(coefficients: Sequence[Any], x: Value) -> Value:
    return reduce(lambda total, coefficient: total * x + coefficient, coefficients[::-1])


def gamma_over_shape(which: Value, shapes: tuple[Value, Value], z: Value) -> Value:
    """Return a gamma variate over its shape, which is the first or second and at least a half."""
    choices = []
    for shape in shapes:
        e = 1 / shape.to("sqrt")
        x = math.sqrt(2) * e - 1
        first, *rest = (e * _polynomial(row, x) for row in table()["by_powers_of_z"])
        choices.append([1 + first, *rest])
    z = z.clip(-table()["reach"], table()["reach"])
    root = _polynomial([which.choose(*pair) for pair in zip(*choices, strict=True)], z)
    return root.to("maximum", 0) ** 3

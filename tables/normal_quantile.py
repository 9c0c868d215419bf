"""The rational functions in kernels/levygpu/normal_ratio.h.

With ``x = sqrt(-log p) - sqrt(log 2)``, the normal quantile of a tail ``p`` is
``x normal_ratio(x)``. The logit of the normal distribution function at ``g`` is
``g logit_ratio(g**2)``.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from mpmath import mp, mpf

NODES, ROUNDS = 120, 8
HEADER = """\
// Made by tables/normal_quantile.py, which says what these are.
#pragma once

#include "lane.h"

namespace levygpu {{

// clang-format off
{functions}
// clang-format on

}}  // namespace levygpu
"""
FUNCTION = """\
template <class R>
LEVYGPU_FN R {name}(R x) {{
  if constexpr (kDouble<R>) {{
{double}
  }} else {{
{float}
  }}
}}"""


def normal_ratio(x: mpf) -> mpf:
    return mp.sqrt(2) * mp.erfinv(1 - 2 * mp.exp(-((x + mp.sqrt(mp.log(2))) ** 2))) / x


def logit_ratio(x: mpf) -> mpf:
    g = mp.sqrt(x)
    return mp.log(mp.ncdf(g) / mp.ncdf(-g)) / g


def fitted(
    function: Callable[[mpf], mpf], reach: mpf, degrees: tuple[int, int]
) -> tuple[list[mpf], list[mpf], mpf]:
    """Return ``P``, ``Q`` and the relative error of ``P / Q``, from 0 to ``reach``.

    Each round is a least-squares fit, weighted by the last round's ``Q``.
    """
    xs = [reach * mp.sin(mp.pi * (k + 0.5) / NODES / 2) ** 2 for k in range(NODES)]
    ys = [*map(function, xs)]
    above, below = range(degrees[0] + 1), range(1, degrees[1] + 1)
    p, q = [], [mpf(1)]
    for _ in range(ROUNDS):
        rows, wanted = [], []
        for x, y in zip(xs, ys, strict=True):
            weight = 1 / mp.polyval(q[::-1], x)
            rows.append([weight * x**k / y for k in above] + [-weight * x**k for k in below])
            wanted.append(weight)
        found = list(mp.qr_solve(mp.matrix(rows), mp.matrix(wanted))[0])
        p, q = found[: len(above)], [mpf(1), *found[len(above) :]]
    ratios = (mp.polyval(p[::-1], x) / mp.polyval(q[::-1], x) for x in xs)
    return p, q, max(abs(ratio / y - 1) for ratio, y in zip(ratios, ys, strict=True))


def written(function: Callable[[mpf], mpf], reach: mpf, **degrees: tuple[int, int]) -> str:
    """Return a function's C++, given the degrees of ``P`` and ``Q`` for each real type."""
    bodies = {}
    for real, own in degrees.items():
        *polynomials, error = fitted(function, reach, own)
        print(f"{function.__name__}, {real}: error {float(error):.1e}")
        lines = []
        for name, coefficients in zip("pq", polynomials, strict=True):
            first, *rest = (f"R({float(c)!r}{'f' * (real == 'float')})" for c in coefficients[::-1])
            lines += [f"R {name} = {first};", *(f"{name} = mul_add({name}, x, {c});" for c in rest)]
        bodies[real] = "\n".join(f"    {line}" for line in [*lines, "return quotient(p, q);"])
    return FUNCTION.format(name=function.__name__, **bodies)


@mp.workdps(60)
def write(folder: Path) -> None:
    farthest_x = mp.sqrt(53 * mp.log(2)) - mp.sqrt(mp.log(2))
    farthest_g = mpf(14.3)  # the length of three normals of 53 bits
    functions = (
        written(normal_ratio, farthest_x, double=(8, 8), float=(4, 4)),
        written(logit_ratio, farthest_g**2, double=(15, 15), float=(7, 7)),
    )
    path = folder.parent / "kernels" / "levygpu" / "normal_ratio.h"
    path.write_text(HEADER.format(functions="\n\n".join(functions)), encoding="ascii")

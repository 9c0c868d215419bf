"""The rational functions in kernels/levygpu/normal_ratio.h.

With ``x = sqrt(-log p) - sqrt(log 2)``, the normal quantile of a tail ``p`` is ``x P(x) / Q(x)``.
"""

from __future__ import annotations

from pathlib import Path

from mpmath import mp, mpf

DEGREES = {"double": 8, "float": 4}
NODES, ROUNDS = 120, 8
HEADER = """\
// Made by tables/normal_quantile.py, which says what these are.
#pragma once

#include "lane.h"

namespace levygpu {{

// clang-format off
template <class R>
LEVYGPU_FN R normal_ratio(R x) {{
  if constexpr (kDouble<R>) {{
{double}
  }} else {{
{float}
  }}
}}
// clang-format on

}}  // namespace levygpu
"""


def fitted(degree: int) -> tuple[list[mpf], list[mpf], mpf]:
    """By least squares, each round divided by the last one's ``Q``. Also the relative error."""
    centre = mp.sqrt(mp.log(2))
    reach = mp.sqrt(53 * mp.log(2)) - centre
    xs = [reach * mp.sin(mp.pi * (k + 0.5) / NODES / 2) ** 2 for k in range(NODES)]
    ys = [mp.sqrt(2) * mp.erfinv(1 - 2 * mp.exp(-((x + centre) ** 2))) / x for x in xs]
    p, q, powers = [], [mpf(1)], range(degree + 1)
    for _ in range(ROUNDS):
        rows, wanted = [], []
        for x, y in zip(xs, ys, strict=True):
            weight = 1 / mp.polyval(q[::-1], x)
            rows.append([weight * x**k / y for k in powers] + [-weight * x**k for k in powers[1:]])
            wanted.append(weight)
        found = list(mp.qr_solve(mp.matrix(rows), mp.matrix(wanted))[0])
        p, q = found[: degree + 1], [mpf(1), *found[degree + 1 :]]
    ratios = (mp.polyval(p[::-1], x) / mp.polyval(q[::-1], x) for x in xs)
    return p, q, max(abs(ratio / y - 1) for ratio, y in zip(ratios, ys, strict=True))


@mp.workdps(60)
def write(folder: Path) -> None:
    bodies = {}
    for real, degree in DEGREES.items():
        *polynomials, error = fitted(degree)
        print(f"normal quantile, {real}: error {float(error):.1e}")
        lines = []
        for name, coefficients in zip("pq", polynomials, strict=True):
            first, *rest = (f"R({float(c)!r}{'f' * (real == 'float')})" for c in coefficients[::-1])
            lines += [f"R {name} = {first};", *(f"{name} = mul_add({name}, x, {c});" for c in rest)]
        bodies[real] = "\n".join(f"    {line}" for line in [*lines, "return quotient(p, q);"])
    path = folder.parent / "kernels" / "levygpu" / "normal_ratio.h"
    path.write_text(HEADER.format(**bodies), encoding="ascii")

"""Chebyshev tables of the quantile of a sum of 10^k logistics, for k = 1 to 15.

With ``p = min(u, 1 - u)`` and ``C(z) = sum c[n] T_n(z)``, the upper quantile is

    central, p >= 0.15:          (1/2 - p) C(k1 (1/2 - p)^2 + k2)
    middle, 0.15 > p >= 0.001:   C(k1 sqrt(-log p) + k2)
    tail, 0.001 > p >= 2^-53:    C(k1 sqrt(-log p) + k2)

These are the paper's forms, with two changes. Its factor 2 sqrt(pi) inside the logarithm is
dropped, which moves the singularity from p = 0.28 to p = 1. And the tail starts later, so that
vector lanes and warps seldom need it.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpmath import mp, mpf

from levygpu._methods.logistic_sums import CENTRAL_END, INNER_TERMS, MIDDLE_END, TAIL_TERMS

from . import analysis

DECADES = 15
DIGITS = 60  # 15 go to the power of the characteristic function, and 16 to the tail
WORST_ERROR = 2e-15  # in standard deviations


class LogisticSum:
    """The standardised sum, by the trapezoidal rule on its characteristic function."""

    def __init__(self, count: int) -> None:
        self.deviation = mp.pi * mp.sqrt(mpf(count) / 3)
        self.step = 2 * mp.pi / 36  # aliases lie 36 deviations away
        self.cf: list[mpf] = []
        while not self.cf or self.cf[-1] > mpf(10) ** -38:
            v = mp.pi * self.step * (len(self.cf) + 1) / self.deviation
            self.cf.append((v / mp.sinh(v)) ** count)

    def sf_and_pdf(self, x: mpf) -> tuple[mpf, mpf]:
        turn, wave = mp.expj(self.step * x), mp.mpc(1)
        sines, cosines = self.step * x / 2, mpf(1) / 2
        for k, value in enumerate(self.cf, 1):
            wave *= turn
            sines += value * wave.imag / k
            cosines += value * wave.real
        return mpf(1) / 2 - sines / mp.pi, cosines * self.step / mp.pi

    def upper_quantile(self, p: mpf) -> mpf:
        x = mp.sqrt(2) * mp.erfinv(1 - 2 * p)
        for _ in range(40):
            sf, pdf = self.sf_and_pdf(x)
            step = mp.log(sf / p) * sf / pdf
            x += step
            if abs(step) < 1e-12:  # the error is now its square
                return x * self.deviation
        raise ArithmeticError(f"no quantile found for p = {p}")


def fit(
    function: Callable[[mpf], mpf], low: mpf, high: mpf, terms: int, error: mpf
) -> dict[str, Any]:
    """Fit to the map as rounded to double, and check what the dropped coefficients add up to."""
    k1, k2 = float(2 / (high - low)), float((low + high) / (low - high))
    angles = [mp.pi * (n + mpf(1) / 2) / (terms + 4) for n in range(terms + 4)]
    values = [function((mp.cos(angle) - k2) / k1) for angle in angles]
    c = [
        mp.fdot(values, [mp.cos(n * angle) for angle in angles]) * (2 if n else 1) / len(angles)
        for n in range(len(angles))
    ]
    if (dropped := mp.fsum(c[terms:], absolute=True)) > error:
        raise ArithmeticError(f"{terms} terms leave {float(dropped / error):.1f} times the limit")
    return {"k1": k1, "k2": k2, "c": [float(value) for value in c[:terms]]}


@mp.workdps(DIGITS)
def decade(power: int) -> dict[str, Any]:
    law = LogisticSum(10**power)
    error = WORST_ERROR * law.deviation
    first, second, last = (mp.sqrt(-mp.log(p)) for p in (CENTRAL_END, MIDDLE_END, 2.0**-53))

    def central(square: mpf) -> mpf:
        return law.upper_quantile(mpf(1) / 2 - mp.sqrt(square)) / mp.sqrt(square)

    def outer(depth: mpf) -> mpf:
        return law.upper_quantile(mp.exp(-depth * depth))

    # The paper's own two routes to this law vouch for the inversion.
    x = law.deviation
    sf, pdf = law.sf_and_pdf(mpf(1))
    if power == 1:
        disagreement = pdf / x - analysis.finite_density(10, x)
    else:
        disagreement = 1 - sf - analysis.asymptotic_cdf(10**power, x)
    if abs(disagreement) > 1e-25:
        raise ArithmeticError(f"Fourier inversion is off by {disagreement} for 10^{power}")

    half_width = mpf(1) / 2 - CENTRAL_END
    return {
        "count": 10**power,
        "central": fit(central, mpf(0), half_width**2, INNER_TERMS, error / half_width),
        "middle": fit(outer, first, second, INNER_TERMS, error),
        "tail": fit(outer, second, last, TAIL_TERMS, error),
    }


def write(folder: Path) -> None:
    table = {"decades": [decade(power) for power in range(1, DECADES + 1)]}
    (folder / "logistic_sums.json").write_text(json.dumps(table, indent=1) + "\n", encoding="utf-8")
    print(f"logistic_sums: {DECADES} decades, each within {WORST_ERROR:g} deviations")

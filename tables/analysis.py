"""The closed forms in Malham and Wiese's supplement, with its errata corrected (docs/paper.md).

They use nothing of levygpu's, so both the table generator and the tests can lean on them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from mpmath import mp, mpf
from numpy.polynomial.chebyshev import chebval


def true_moments(a2: float, h: float = 1.0) -> tuple[float, float]:
    """Return the area's second and fourth moments."""
    return (1 + a2) * h**2 / 12, (7 / 15 + 14 / 15 * a2 + a2**2 / 3) * h**4 / 16


def moment_errors(terms: int, a2: float, h: float = 1.0) -> tuple[float, float]:
    """Return what cutting the Logistic expansion after level ``terms`` adds to those moments."""
    bracket = -(1 + a2) / 3 + a2 / (12 * 2**terms) - 1 / (30 * 4**terms)
    return -a2 * h**2 / (3 * 2 ** (terms + 3)), a2 * h**4 / 2 ** (terms + 4) * bracket


def _exponential(series: list[mpf]) -> list[mpf]:
    """Return the Taylor coefficients of ``exp(f)``, given those of ``f`` with ``f(0) = 0``."""
    result = [mpf(1)]
    for n in range(1, len(series)):
        result.append(mp.fsum(k * series[k] * result[n - k] for k in range(1, n + 1)) / n)
    return result


def _log_ratio(n: int) -> mpf:
    """Return the coefficient of ``z^2n`` in ``log(z / sinh z)``."""
    return (-1) ** n * mp.zeta(2 * n) / (n * mp.pi ** (2 * n))


def asymptotic_cdf(count: int, x: mpf, terms: int = 140) -> mpf:
    """Supplement (3): the distribution function of a sum of many logistics.

    It alternates, so far in the tail it needs some digits to spare and more terms.
    """
    g = _exponential([mpf(0), mpf(0), *(count * _log_ratio(n) for n in range(2, terms))])
    f = [
        (-1) ** k * x ** (2 * k + 1) / (mp.factorial(2 * k + 1) * mp.pi ** (2 * k))
        for k in range(terms)
    ]
    total = mp.fsum(
        mp.fac2(2 * k - 1) * (mpf(3) / count) ** k * mp.fdot(f[: k + 1], g[k::-1])
        for k in range(terms)
    )
    return mpf(1) / 2 + mp.sqrt(3 / (2 * mp.pi**3 * count)) * total


def finite_density(count: int, x: mpf) -> mpf:
    """Supplement (5): the density of a sum of logistics at ``x > 0``, as a finite sum."""
    logarithm = [mpf(0)] * count
    for n in range(2, count, 2):
        logarithm[n] = count * _log_ratio(n // 2) * mp.pi**n
    C, y = _exponential(logarithm), (-1) ** count * mp.exp(-x)

    def power_sum(m: int) -> mpf:
        """Return the sum of ``(n + 1)^m y^n``, with ``D[m, j]`` a signed Stirling number."""
        return mp.fsum(
            math.factorial(j) * (-1) ** (m - j) * mp.stirling2(m, j) / (1 - y) ** (j + 1)
            for j in range(1, m + 1)
        )

    total = mp.fsum(
        C[count - 1 - k]
        * (-mp.j * x) ** n
        / math.factorial(n)
        * math.comb(count, k - n)
        * mp.j ** (k - n)
        * power_sum(count + n - k)
        for k in range(count)
        for n in range(k + 1)
    )
    return (-(mp.j ** (count + 1)) * mp.exp(-x) * total).real


def paper_quantile(table: dict[str, Any], count: int, u: float) -> float:
    """Section 2: one of the paper's own tables at ``u >= 1/2``."""

    def series(region: str, variable: float) -> float:
        c = table[region]["c"]
        return chebval(table[region]["k1"] * variable + table[region]["k2"], [c[0] / 2, *c[1:]])

    if u <= table["u1"]:
        scaled = np.sqrt(2 * count * np.pi**3 / 3) * (u - 0.5)
        return scaled * series("central", scaled**2)
    scaled = np.pi * np.sqrt(-2 / 3 * count * np.log(2 * np.sqrt(np.pi) * (1 - u)))
    return series("middle" if u <= table["u2"] else "tail", scaled)

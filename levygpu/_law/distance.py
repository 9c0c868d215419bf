"""The Wasserstein-2 distance of an approximate planar area from the true one.

At ``h = 1`` and ``z = xi / 2 pi``, the true log characteristic function is
``log(pi z / sinh(pi z)) - a2 (pi z coth(pi z) - 1) / 2``. A method gives the *gap* that it adds to
that, computed without cancellation, so that distances far below 1e-16 of the law keep their digits.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from .._base.types import Floats

Gap = Callable[[Floats, float], Floats]

A2_GRID = (0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 30, 1e3, 1e8)
# Covers a maximum between grid points, and the linearisation.
_MARGIN = 1.02
_POINTS, _REACH = 4096, 40.0  # x runs to _REACH standard deviations
# (v coth v - 1 - v^2/3) / v^4, highest power of v^2 first.
_COTH_SERIES = (4 / 18243225, -1382 / 638512875, 2 / 93555, -1 / 4725, 2 / 945, -1 / 45)


def coth_excess(v: Floats, *, without_square: bool = False) -> Floats:
    """Return ``v coth v - 1``, or that less its first term ``v^2 / 3``, for ``v > 0``."""
    square = v * v
    series = square * square * np.polyval(_COTH_SERIES, square)
    direct = v / np.tanh(v) - 1
    if without_square:
        return np.where(v < 0.25, series, direct - square / 3)
    return np.where(v < 0.25, series + square / 3, direct)


def log_cf(z: Floats, a2: Floats | float) -> Floats:
    """Return the true log characteristic function, for ``z > 0``."""
    v = np.pi * z
    return np.log(-2 * v / np.expm1(-2 * v)) - v - a2 / 2 * coth_excess(v)


def harmonic_rest(z: Floats, terms: int, *, without_square: bool) -> tuple[Floats, Floats]:
    """Return the sums over ``r > terms`` of ``log(1 + v)`` and ``v / (1 + v)``.

    Here ``v`` is ``(z / r)^2``.

    ``without_square`` takes the sum of ``v`` from each.
    """
    first = terms + 1
    near = z < first / 4
    k = np.arange(14, without_square, -1)
    coefficients = -special.zeta(2 * k, first)
    variable = -(z[near] ** 2)
    lowest = variable * variable if without_square else variable
    far = z[~near]
    logarithms = np.empty_like(z)
    ratios = np.empty_like(z)
    square = without_square * special.zeta(2, first) * far**2
    logarithms[near] = lowest * np.polyval(coefficients / k, variable)
    ratios[near] = lowest * np.polyval(coefficients, variable)
    logarithms[~near] = (
        2 * (special.gammaln(first) - special.loggamma(first + 1j * far).real) - square
    )
    ratios[~near] = far * special.psi(first + 1j * far).imag - square
    return logarithms, ratios


def distance_given(gap: Gap, a2: float) -> float:
    """Return the distance at one ``a2``, in units of ``h sqrt(1 + a2)``."""
    k = np.arange(1, _POINTS)
    x = k * (_REACH / _POINTS)
    z = k / (2 * _REACH * np.sqrt((1 + a2) / 12))
    exponent = log_cf(z, a2)
    shift = gap(z, a2)
    cf = np.exp(exponent)
    change = np.where(shift < 1, cf * np.expm1(np.minimum(shift, 1)), np.exp(exponent + shift) - cf)

    def transform(values: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
        return np.fft.rfft(np.concatenate([[0], values]), 2 * _POINTS)[1:-1]

    pdf = (0.5 + transform(cf).real) / _REACH
    sf_change = transform(change / k).imag / np.pi
    inside = pdf > 1e-12
    moved = sf_change[inside] / pdf[inside]  # to first order, how far each quantile moves
    if moved**2 @ pdf[inside] * x[0] > 1e-6:
        sf = 0.5 - x / (2 * _REACH) + transform(cf / k).imag / np.pi
        inside = sf > 1e-6
        known = np.minimum.accumulate(sf + sf_change) > 1e-7
        depth = -np.log(2 * (sf + sf_change)[known])
        moved = np.interp(-np.log(2 * sf[inside]), [0, *depth], [0, *x[known]]) - x[inside]
    return float(np.sqrt(2 * (moved**2 @ pdf[inside]) * x[0] / 12))


def worst_distance(gap: Gap) -> float:
    """Return the distance at the worst ``a2``."""
    return _MARGIN * max(distance_given(gap, a2) for a2 in A2_GRID)

"""The planar law by Laplace inversion, with full relative accuracy in the tails.

Everything here is standardised: ``x`` is the area over its standard deviation
``h * sqrt((1 + a2) / 12)``, and the law is named by ``s = 1 / sqrt(1 + a2)`` in [0, 1].
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import special

from .._base.types import Floats

_ROOT3 = np.sqrt(3.0)
# (1 - z cot z) / z^2 as a series in z^2; 14 terms reach 1e-17 for |z| < 0.75.
_COT_SERIES = (2 * special.zeta(2.0 * np.arange(1, 15)) / np.pi ** (2 * np.arange(1, 15)))[::-1]
_SERIES_RADIUS = 0.75

# The contour is a hyperbola through the saddle point. Leaning right by pi/8 leaves a strip of that
# half-width on either side in which the integrand decays, so the trapezoidal rule converges like
# exp(-2 pi (pi/8) / step); the hyperbolic spacing covers every scale with one set of nodes.
_LEAN = np.pi / 8
_STEP = 0.0625
_NODES = _STEP * (np.arange(84) + 0.5)
_PATH = np.sin(_LEAN) * (np.cosh(_NODES) - 1) + 1j * np.cos(_LEAN) * np.sinh(_NODES)
_PATH_SLOPE = np.sin(_LEAN) * np.sinh(_NODES) + 1j * np.cos(_LEAN) * np.cosh(_NODES)
_BLOCK = 512
# The nearest singularity is 1.7 deviations off the axis, so these reach rounding.
_PIECE, _PIECE_TERMS = 0.5, 15


def log_mgf(theta: NDArray[np.complex128], s: Floats) -> NDArray[np.complex128]:
    """Return ``log E exp(theta x)`` modulo ``2 pi i``, for ``theta`` in the upper half-plane."""
    z = _ROOT3 * s * theta
    near = np.abs(z) < _SERIES_RADIUS
    curvature = np.empty_like(z)
    log_ratio = np.empty_like(z)

    small = z[near]
    curvature[near] = np.polyval(_COT_SERIES, small * small)
    log_ratio[near] = -np.log(np.sinc(small / np.pi))

    large = z[~near]
    wave = np.exp(2j * large)
    cosecant = 1j / (wave - 1)
    curvature[~near] = (1 - large * (wave + 1) * cosecant) / (large * large)
    log_ratio[~near] = np.log(2 * large * cosecant) + 1j * large
    return log_ratio + 1.5 * (1 - s * s) * theta * theta * curvature


def _saddle(x: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Return where ``mgf(theta) exp(-theta x) / theta`` is least for real theta, and its width."""

    def slope(theta: Floats) -> Floats:
        z = np.maximum(_ROOT3 * s * theta, 1e-3)  # below that the law is normal enough for this
        cot = 1 / np.tan(z)
        logistic = 3 * s * s * (1 - z * cot) / (z * z)
        compound = 1.5 * (1 - s * s) * (1 + cot * cot - cot / z)
        return (logistic + compound) * theta - 1 / theta

    pole = np.pi / (_ROOT3 * np.maximum(s, 1e-9))
    low = np.zeros_like(x)
    high = np.minimum(pole, x + 2)
    for _ in range(18):
        middle = (low + high) / 2
        above = slope(middle) > x
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    step = 1e-3 * np.minimum(low, pole - low)
    return low, np.sqrt(step / (slope(low) - slope(low - step)))


def log_tail(x: Floats, s: Floats) -> tuple[Floats, Floats]:
    """Return the logarithms of the survival function and the density, for ``x`` in [0, 1000]."""
    log_sf, log_pdf = np.empty_like(x), np.empty_like(x)
    for start in range(0, x.size, _BLOCK):
        rows = slice(start, start + _BLOCK)
        centre, width = _saddle(x[rows], s[rows])
        theta = centre[:, None] + width[:, None] * _PATH
        exponent = log_mgf(theta, s[rows, None]) - theta * x[rows, None]
        peak = exponent[:, 0].real
        terms = np.exp(exponent - peak[:, None]) * _PATH_SLOPE
        weight = width * _STEP / np.pi
        log_sf[rows] = peak + np.log(weight * (terms / theta).imag.sum(axis=1))
        log_pdf[rows] = peak + np.log(weight * terms.imag.sum(axis=1))
    return log_sf, log_pdf


def log_tail_of_one_law(x: Floats, s: float) -> tuple[Floats, Floats]:
    """Return `log_tail` at many points, by Chebyshev interpolation on short pieces."""
    position = x / _PIECE
    pieces, piece = np.unique(np.floor(position), return_inverse=True)
    nodes = chebyshev.chebpts1(_PIECE_TERMS)
    points = (_PIECE * (pieces + (nodes[:, None] + 1) / 2)).ravel()
    local = 2 * (position - pieces[piece]) - 1

    def interpolated(values: Floats) -> Floats:
        series = chebyshev.chebfit(nodes, values.reshape(nodes.size, -1), _PIECE_TERMS - 1)
        result = np.empty_like(x)
        for start in range(0, x.size, 16 * _BLOCK):
            rows = slice(start, start + 16 * _BLOCK)
            result[rows] = chebyshev.chebval(local[rows], series[:, piece[rows]], tensor=False)
        return result

    log_sf, log_pdf = log_tail(points, np.full_like(points, s))
    return interpolated(log_sf), interpolated(log_pdf)


def quantile(y: Floats, s: Floats) -> Floats:
    """Return the ``x`` whose distribution function has logit ``y >= 0``, by Newton's method."""
    x = -special.ndtri_exp(special.log_expit(-y))
    for _ in range(30):
        log_sf, log_pdf = log_tail(x, s)
        log_cdf = np.log1p(-np.exp(log_sf))
        step = (y - log_cdf + log_sf) * np.exp(log_sf + log_cdf - log_pdf)
        x = np.maximum(x + step, 0)
        if np.all(np.abs(step) < 1e-9 * (1 + x)):
            return x
    raise ArithmeticError("the quantile iteration did not converge")

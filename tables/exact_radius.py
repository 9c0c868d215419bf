"""The radius of three noises' areas across the increment, by Fourier inversion in float64.

docs/three-noises.md derives the integrals. With ``s = 1 / sqrt(1 + a2)``, the part ``x`` of the
areas along the increment, and ``y = 2 pi |x|``, the radius is exceeded with chance ``exp(-E)`` at
``ratio(E, y, s) sqrt(2 E) / s``. Each integral runs through its saddle point, so that no digits
cancel in the tails, and float64 is enough. Lengths here are in units of ``1 / s``.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from levygpu._base.types import Array, Floats
from levygpu._methods.radius_table import LARGEST_A2, Axis

# The blocks in E and in y, on each of which one Chebyshev series holds the ratio. Given a large y,
# small radii are rare, so the ratio has a singularity just below E = 0.
_SMALL_E = np.array([0, *4.0 ** np.arange(-10, -1), 1 / 8, 1 / 4, 1 / 2, 1, 2])
_LARGE_E = np.array([2, 4, 9, 18, 34, 62, 108.0])
E_EDGES = np.union1d(_SMALL_E, _LARGE_E)
Y_EDGES = np.array([0, 3, 7, 15, 31, 60, 108.0])
_NODES, _A2_NODES, _RADII = 22, 64, 72
# Tails change quickly near both ends of a2, so the series is in its logarithm between these.
_A2_AXIS = Axis(near=0.2, far=300.0, end=LARGEST_A2, cells=1)
_PANEL = legendre.leggauss(20)
_FARTHEST = 120  # frequency
_NEAREST = 0.2  # that a contour comes to the singularity at a frequency of 2 pi i
_COTH = [special.zeta(2 * n) * 2 * (-1) ** (n + 1) / np.pi ** (2 * n) for n in range(14, 0, -1)]


def log_cf(z: Array, k: Array, s: float) -> Array:
    """Return the log characteristic function at ``z`` along the increment and ``s k`` across."""
    square = (z * z + (s * k) ** 2) / 4 + 0j
    r = np.sqrt(square + 1e-300)
    gap = -np.expm1(-2 * r)
    excess = (r * (2 / gap - 1) - 1) / (r * r)
    near = abs(square) < 0.5
    excess[near] = np.polyval(_COTH, square[near])
    return np.log(2 * r / gap) - r - (1 - s * s) / 8 * k * k * excess


def _saddle(x: float, radius: float, s: float) -> tuple[float, float]:
    """Return the imaginary z and k at which the integrand is least. Radius 0 keeps k real."""
    along = np.linspace(0, 2 * np.pi, 300)[:, None]
    across = np.geomspace(1, 80, 300) if radius else np.zeros(1)
    sizes = log_cf(1j * along, 1j * across, s).real - along * x - across * radius
    sizes -= np.log(across) if radius else 0
    sizes[np.hypot(along, s * across) > 2 * np.pi - _NEAREST] = np.inf
    i, j = np.unravel_index(sizes.argmin(), sizes.shape)
    return along[i, 0], across[j]


def _quadrature(first: float, frequency: float, end: float, depth: float) -> tuple[Floats, Floats]:
    """Return nodes and weights from 0 to ``end``, on panels that start at ``first`` and double."""
    # On so many nodes, a wave that turns through these radians has an error of exp(-depth).
    radians = 8 * _PANEL[0].size / np.e * np.exp(-depth / (2 * _PANEL[0].size))
    longest, edges = min(radians / frequency, 8), [0.0]
    while edges[-1] < end:
        edges.append(edges[-1] + min(max(edges[-1], first), longest))
    halves = np.diff(edges)[:, None] / 2
    nodes = np.array(edges[1:])[:, None] + halves * (_PANEL[0] - 1)
    return nodes.ravel(), (halves * _PANEL[1]).ravel()


def _transformed(
    x: Floats, radii: Floats, middle: float, s: float, depth: float
) -> tuple[Array, Array]:
    """Integrate over z. Return the nodes k, and each one's weight given each x."""
    along, across = _saddle(x.mean(), middle, s)
    peak = log_cf(np.array([1j * along]), 1j * across, s).real[0]
    coarse = np.arange(0, _FARTHEST + 1.0, 2)
    sizes = log_cf(coarse[:, None] + 1j * along, coarse + 1j * across, s).real
    z_end, k_end = (coarse[k].max() + 4 for k in np.nonzero(sizes > peak - depth))
    z_room = np.sqrt(4 * np.pi**2 - (s * across) ** 2) - along
    k_room = min(np.sqrt(4 * np.pi**2 - along**2) / (s + 1e-9) - across, across or np.inf)
    z, z_weights = _quadrature(z_room / 4, x.max() + 2, z_end, depth)
    k, k_weights = _quadrature(min(k_room / 2, 0.25), radii.max() + 1, k_end, depth)
    z, z_weights = np.r_[-z, z] + 1j * along, np.r_[z_weights, z_weights]
    k = k + 1j * across
    values = np.exp(log_cf(z[:, None], k, s))
    density = np.pi / 2 / np.cosh(np.pi * x) ** 2
    waves = np.exp(1j * x[:, None] * z) * z_weights / (2 * np.pi * density[:, None])
    return k, (waves @ values) * k_weights


def _solve(exponents_at: Array, E: Floats, low: float, high: float, rows: int) -> Floats:
    """Return the radii at which each row's exponent is each E, by halving."""
    low_, high_ = np.full((rows, E.size), low), np.full((rows, E.size), high)
    for _ in range(56):
        middle = (low_ + high_) / 2
        below = exponents_at(middle) < E
        low_, high_ = np.where(below, middle, low_), np.where(below, high_, middle)
    assert (low_ > low).all(), "the radii were not bracketed"
    assert (high_ < high).all(), "the radii were not bracketed"
    return middle


def _radii(E: Floats, y: Floats, s: float, low: float, middle: float, high: float) -> Floats:
    """Return the radius for each y and E, within those bounds. From 0, invert the lower tail."""
    nodes = chebyshev.chebpts1(_RADII)
    radii = low + (high - low) * (nodes + 1) / 2
    depth = max(37 - (E.min() + y.min()) / 5, 20) if low else 37  # a rare block needs fewer digits
    k, weights = _transformed(y / (2 * np.pi), radii, middle, s, depth)
    if low:  # the chance of exceeding a radius, times exp(across * radius) to keep it level
        waves = special.hankel1e(1, k[:, None] * radii) * np.exp(1j * k.real[:, None] * radii)
        smooth = -radii * (weights @ waves).real
    else:  # the chance of not exceeding it, over its square
        smooth = (weights @ special.j1(k.real[:, None] * radii)).real / radii
    series = chebyshev.chebfit(nodes, smooth.T, _RADII - 1)[:, :, None]

    def exponents_at(radius: Floats) -> Floats:
        value = chebyshev.chebval(2 * (radius - low) / (high - low) - 1, series, tensor=False)
        if low:
            return k.imag[0] * radius - np.log(np.maximum(value, 1e-300))
        return -np.log1p(-np.minimum(value * radius**2, 1 - 1e-15))

    return _solve(exponents_at, E, low, high, y.size)


def _nodes_in(edges: Floats) -> Floats:
    """Return the Chebyshev nodes of each block between these edges, and then the last edge."""
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * (chebyshev.chebpts1(_NODES) + 1) / 2
    return np.append(nodes, edges[-1])


def _ratios_for(s: float) -> Floats:
    """Return the ratio at each block's nodes, as ``[E block, y block, E node, y node]``."""
    by_y = []
    for y_edges in pairwise(Y_EDGES):
        y, ratios = _nodes_in(np.array(y_edges))[:-1], []
        bounds = (0.0, 0.0, 0.8 * np.sqrt(1 + y_edges[1] / 3))
        for i, edges in enumerate([_SMALL_E, *pairwise(_LARGE_E)]):  # one contour for each
            E = _nodes_in(np.array(edges))
            radii = _radii(E, y, s, *bounds)
            ratios.append((radii / np.sqrt(2 * E))[:, :-1].T)
            # A radius grows more slowly than E.
            growth, last = _LARGE_E[min(i + 1, _LARGE_E.size - 1)] / E[-1], radii[:, -1]
            bounds = (0.99 * last.min(), last.mean() * growth**0.35, last.max() * growth)
        by_y.append(np.concatenate(ratios).reshape(-1, _NODES, _NODES))
    return np.stack(by_y, axis=1)


def _basis(values: Floats, edges: Floats) -> Floats:
    """Return each value's Chebyshev polynomials, as ``[value, block, degree]``."""
    block = np.clip(edges.searchsorted(values) - 1, 0, edges.size - 2)
    local = 2 * (values - edges[block]) / np.diff(edges)[block] - 1
    rows = np.zeros((values.size, edges.size - 1, _NODES))
    rows[np.arange(values.size), block] = chebyshev.chebvander(local, _NODES - 1)
    return rows


def exact_values() -> Floats:
    """Return the ratio at every node, as ``[a2 node, E block, y block, E node, y node]``."""
    a2 = _A2_AXIS.value_at((chebyshev.chebpts1(_A2_NODES) + 1) / 2)
    with ProcessPoolExecutor() as pool:
        return np.array([*pool.map(_ratios_for, 1 / np.sqrt(1 + a2))])


class Ratio:
    """The exact ratio, as a Chebyshev series in ``a2``, E and y on each block."""

    def __init__(self, values: Floats) -> None:
        self._series = values
        for axis in (0, 3, 4):
            count = values.shape[axis]
            inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
            self._series = np.moveaxis(np.tensordot(inverse, self._series, (1, axis)), 0, axis)

    def given(self, y: Floats) -> Callable[[Floats, Floats], Floats]:
        """Return a function of E and ``a2`` that gives the ratio as ``[y, E, a2]``."""
        series = np.einsum("nabij,ybj->yain", self._series, _basis(y, Y_EDGES), optimize=True)
        series = series.reshape(y.size, -1, _A2_NODES)

        def on_grid(E: Floats, a2: Floats) -> Floats:
            in_a2 = chebyshev.chebvander(2 * _A2_AXIS.position_of(a2) - 1, _A2_NODES - 1)
            return _basis(E, E_EDGES).reshape(E.size, -1) @ series @ in_a2.T

        return on_grid

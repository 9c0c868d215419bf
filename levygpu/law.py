"""The law of the planar Lévy area given its increment.

The law depends on ``a2 = |dW|^2 / h`` and the step ``h``. Arguments broadcast. As in
`scipy.stats`, scalars give scalars, and a parameter out of range (``a2 < 0``, ``h <= 0``, or either
not finite) gives NaN. Results are float32 if the first argument is, and float64 otherwise.
`pdf`, `cdf` and `sf` work by Laplace inversion, on the host.

Examples
--------
>>> from levygpu import law
>>> float(law.moment(2, a2=2.0))
0.25
>>> round(float(law.cdf(law.ppf(0.9, a2=2.0), a2=2.0)), 12)
0.9
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from . import _backends
from ._base.arguments import check_integer, check_memory
from ._base.arrays import as_real, on_device, placed, real_dtype, to_host, to_namespace
from ._base.interchange import is_foreign, restorer
from ._base.types import Array, Floats
from ._law import distance, inversion
from ._methods.quantile import scaled_ppf
from ._methods.quantile_table import SMALLEST_TAIL

__all__ = ["cdf", "cf", "isf", "moment", "pdf", "ppf", "sf"]

_HIGHEST_ORDER = 100
_POINTS_AT_ONCE = 4096  # each holds a few numbers for every lower order
_WORTH_INTERPOLATING = 1000  # points with one a2
_UNDERFLOW = 1000.0  # past this many deviations, every density and tail is below the least float


def _arguments(name: str, first: Array, a2: Array, h: Array) -> list[Array]:
    arrays = [as_real(name, first), as_real("a2", a2), as_real("h", h)]
    shapes = [array.shape for array in arrays]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"{name}, a2 and h have shapes {shapes}, which do not broadcast") from None
    check_memory(np, 8 * math.prod(shape), f"the result for {name}, a2 and h, of shape {shape},")
    return arrays


def _restorer(*arguments: Array) -> Callable[[Array], Array]:
    return restorer(next(filter(is_foreign, arguments), None))


def _valid(a2: Array, h: Array) -> Array:
    return (a2 >= 0) & (a2 < np.inf) & (h > 0) & (h < np.inf)


def _on_host(
    formula: Callable[[Floats, Floats, Floats], Floats], x: Array, a2: Array, h: Array
) -> Array:
    """Apply ``formula`` to the flattened valid arguments, and give NaN elsewhere."""
    restore = _restorer(x, a2, h)
    arrays = _arguments("x", x, a2, h)
    x, a2, h = np.broadcast_arrays(*(np.asarray(to_host(array), np.float64) for array in arrays))
    result = np.full(x.shape, np.nan, real_dtype(arrays[0]))
    known = _valid(a2, h) & ~np.isnan(x)
    with np.errstate(over="ignore", under="ignore"):
        result[known] = formula(x[known], a2[known], h[known])
    if not any(map(on_device, arrays)):
        return restore(result[()])
    with placed(*arrays):
        return restore(_backends.get("cuda").xp.asarray(result))


def _log_tail(x: Floats, a2: Floats, h: Floats) -> tuple[Floats, Floats]:
    """Return the logarithms of ``P(A > |x|)`` and of the density."""
    deviation = np.sqrt((1 + a2) / 12)
    standard = np.minimum(np.abs(x) / h / deviation, _UNDERFLOW)
    s = 1 / np.sqrt(1 + a2)
    if s.size >= _WORTH_INTERPOLATING and s.min() == s.max():
        log_sf, log_pdf = inversion.log_tail_of_one_law(standard, s[0])
    else:
        log_sf, log_pdf = inversion.log_tail(standard, s)
    return log_sf, np.where(standard < _UNDERFLOW, log_pdf - np.log(deviation) - np.log(h), -np.inf)


def _sf(x: Floats, a2: Floats, h: Floats) -> Floats:
    tail = np.where(x == 0, 0.5, np.exp(_log_tail(x, a2, h)[0]))
    return np.where(x < 0, 1 - tail, tail)


def cf(x: Array, a2: Array, h: Array = 1.0) -> Array:
    """Return the characteristic function ``E exp(i x A)`` given ``a2`` and ``h``, which is real."""

    def formula(x: Floats, a2: Floats, h: Floats) -> Floats:
        z = np.clip(np.abs(x) * h / (2 * np.pi), 1e-300, 1e3)
        return np.exp(distance.log_cf(z, a2))

    return _on_host(formula, x, a2, h)


def pdf(x: Array, a2: Array, h: Array = 1.0) -> Array:
    """Return the density at ``x`` given ``a2`` and ``h``, with relative accuracy in the tails."""
    return _on_host(lambda *arguments: np.exp(_log_tail(*arguments)[1]), x, a2, h)


def sf(x: Array, a2: Array, h: Array = 1.0) -> Array:
    """Return ``P(A > x)`` given ``a2`` and ``h``, with relative accuracy in the tail."""
    return _on_host(_sf, x, a2, h)


def cdf(x: Array, a2: Array, h: Array = 1.0) -> Array:
    """Return ``P(A <= x)`` given ``a2`` and ``h``, which is ``sf(-x)``."""
    return _on_host(lambda x, a2, h: _sf(-x, a2, h), x, a2, h)


def _past_the_table(u: Floats, s: Floats) -> Floats:
    """Return scaled quantiles for ``u`` below the table's end, or not inside (0, 1)."""
    result = np.select([u == 0, u == 1], [-np.inf, np.inf], np.nan)
    inside = (u > 0) & (u < 0.5)
    result[inside] = -inversion.quantile(-np.log(u[inside]), s[inside]) / np.sqrt(12)
    return result


def ppf(x: Array, a2: Array, h: Array = 1.0, *, backend: str = "auto") -> Array:
    """Return the quantile at probability ``x``, within ``1e-12 * h * sqrt(1 + a2)`` in float64.

    This is the kernel of the ``"quantile"`` sampler, and runs on the GPU for arrays that are there.
    Probabilities below the table's ``2**-56`` are solved for on the host; looking for them costs a
    GPU one synchronisation. ``backend`` is as in `levygpu.levy_area`.
    """
    restore = _restorer(x, a2, h)
    arrays = _arguments("x", x, a2, h)
    resident = any(map(on_device, arrays))
    dtype = real_dtype(arrays[0])
    with placed(*arrays), np.errstate(over="ignore", under="ignore"):
        chosen = _backends.choose(backend, resident)
        xp: Any = chosen.xp
        u, a2, h = (to_namespace(xp, array) for array in arrays)
        valid = _valid(a2, h)
        norm = xp.sqrt(1 + xp.where(valid, a2, 0).astype(np.float64))
        u, s = xp.broadcast_arrays(u, 1 / norm)
        result = scaled_ppf(chosen, u, s, dtype)
        outside = ~((u >= SMALLEST_TAIL) & (u < 1))
        if outside.any():
            rare = (to_host(array[outside]).astype(np.float64) for array in (u, s))
            result[outside] = xp.asarray(_past_the_table(*rare).astype(dtype))
        result *= xp.where(valid, h * norm, np.nan).astype(dtype)
        return restore(result if resident else to_host(result)[()])


def isf(x: Array, a2: Array, h: Array = 1.0, *, backend: str = "auto") -> Array:
    """Return the value that the area exceeds with probability ``x``.

    It is ``-ppf(x, a2, h, backend=backend)``.
    """
    with placed(x, a2, h):
        return 0 - ppf(x, a2, h, backend=backend)


def _moment(order: int, a2: Floats, h: Floats) -> Floats:
    if order % 2:
        return np.zeros_like(a2)
    # The cumulant of order 2k is 2 zeta(2k) (2k - 1)! (1 + k a2) (h / 2 pi)^2k. All are positive,
    # so the recursion to moments cannot cancel. It runs on standardised moments over n!.
    t = 1 / (1 + a2)
    ks = range(1, order // 2 + 1)
    weights = [
        special.zeta(2 * k) * (3 / np.pi**2) ** k * (t + k * a2 * t) * t ** (k - 1) for k in ks
    ]
    moments = [np.ones_like(a2)]
    for n in ks:
        moments.append(np.sum(np.multiply(weights[:n], moments[::-1]), axis=0) / n)
    # The deviation's power alone may be out of range where the moment is not.
    step, step_power = np.frexp(h)
    size, size_power = np.frexp(np.sqrt((1 + a2) / 12))
    scaled = float(math.factorial(order)) * moments[-1] * (step * size) ** order
    return np.ldexp(scaled, order * (step_power + size_power))


def moment(order: Array, a2: Array, h: Array = 1.0) -> Array:
    """Return ``E A**order`` given ``a2`` and ``h``, for whole orders from 0 to 100."""
    orders = to_host(_arguments("order", order, a2, h)[0])
    for value in np.unique(orders).tolist():
        if not float(value).is_integer():
            raise ValueError(f"order must be a whole number, not {value}")
        check_integer("order", int(value), 0, _HIGHEST_ORDER)

    def formula(orders: Floats, a2: Floats, h: Floats) -> Floats:
        result = np.empty_like(a2)
        for value in np.unique(orders):
            (points,) = np.nonzero(orders == value)
            for rows in np.array_split(points, points.size // _POINTS_AT_ONCE + 1):
                result[rows] = _moment(int(value), a2[rows], h[rows])
        return result

    return _on_host(formula, orders.astype(np.float64), a2, h)

"""Elementary functions on whole vectors, within a few ulp over the whole range.

LLVM's own would call the C library a lane at a time. Each reduces its argument to a short interval,
and sums a series whose remainder there is below rounding. None needs a fused
multiply-add to be right, and no lane's result depends on another lane.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .vectors import Lanes

_HALF_PI = Fraction("1.5707963267948966192313216916397514420985846996875529104875")
_LN2 = Fraction("0.6931471805599453094172321214581765680755")
# What is left of each function after its leading terms: the coefficients, and the interval.
_TAYLOR: dict[str, tuple[Callable[[int], float], tuple[float, float]]] = {
    "exp": (lambda k: 1 / math.factorial(k + 2), (-0.347, 0.347)),
    "sin": (lambda k: (-1) ** (k + 1) / math.factorial(2 * k + 3), (0, 0.617)),
    "cos": (lambda k: (-1) ** (k + 1) / math.factorial(2 * k + 2), (0, 0.617)),
    "log": (lambda k: 2 / (2 * k + 3), (0, 0.0295)),
    "long log": (lambda k: 2 / (2 * k + 5), (0, 0.0295)),
}


def _pieces(number: Fraction, bits: int, count: int) -> list[float]:
    """Split a number into floats, all but the last so short that their multiples are exact."""
    pieces = []
    for _ in range(count - 1):
        unit = Fraction(2) ** (math.frexp(number)[1] - bits)
        pieces.append(float(number // unit * unit))
        number %= unit
    return [*pieces, float(number)]


@cache
def _series(name: str, terms: int) -> list[float]:
    """Return a Taylor series, cut to ``terms`` by taking away Chebyshev polynomials."""
    coefficient, interval = _TAYLOR[name]
    series = np.array([coefficient(k) for k in range(terms + 4)])
    while len(series) > terms:
        chebyshev = Chebyshev.basis(len(series) - 1, interval).convert(kind=Polynomial).coef
        series = (series - series[-1] / chebyshev[-1] * chebyshev)[:-1]
    return series.tolist()


@dataclass(frozen=True)
class _Format:
    mantissa: int
    bias: int
    ln2: list[float]
    half_pi: list[float]
    half_pi_fused: list[float]  # a fused multiply-add needs no short pieces, and so fewer
    exp_reach: float  # past it, exp is zero or infinite
    turn_reach: float  # up to it, the multiples of `half_pi`'s pieces are exact
    terms: dict[str, int]  # that each series needs

    @property
    def rounder(self) -> float:
        """The number whose addition leaves the nearest integer in the mantissa's low bits."""
        return 1.5 * 2.0**self.mantissa


_FORMATS = {
    "double": _Format(
        mantissa=52,
        bias=1023,
        ln2=_pieces(_LN2, 41, 2),
        half_pi=_pieces(_HALF_PI, 33, 4),
        half_pi_fused=_pieces(_HALF_PI, 53, 3),
        exp_reach=750,
        turn_reach=1e6,
        terms={"exp": 10, "sin": 6, "cos": 7, "log": 7, "long log": 8},
    ),
    "float": _Format(
        mantissa=23,
        bias=127,
        ln2=_pieces(_LN2, 15, 2),
        half_pi=_pieces(_HALF_PI, 16, 4),
        half_pi_fused=_pieces(_HALF_PI, 24, 3),
        exp_reach=110,
        turn_reach=400,
        terms={"exp": 5, "sin": 3, "cos": 4, "log": 3},
    ),
}
Pair = tuple[Lanes, Lanes]  # a number to twice the precision, as a sum


def _sum(name: str, x: Lanes) -> Lanes:
    *lower, highest = _series(name, _FORMATS[x.element].terms[name])
    total = x.like(highest)
    for coefficient in reversed(lower):
        total = total.times_plus(x, coefficient)
    return total


def _reduce_argument(x: Lanes, period: Sequence[float]) -> Pair:
    """Return ``x`` less its nearest multiple of the period, and bits that hold that multiple."""
    rounder = _FORMATS[x.element].rounder
    shifted = x.times_plus(1 / sum(period), rounder)
    for piece in period:
        x = (shifted - rounder).times_plus(-piece, x)
    return x, shifted.bits()


def _small_expm1(x: Lanes) -> Lanes:
    return _sum("exp", x).times_plus(x * x, x)


def exp(x: Lanes, correction: Lanes | None = None) -> Lanes:
    form = _FORMATS[x.element]
    beyond = abs(x) > form.exp_reach
    rest, power = _reduce_argument(
        beyond.choose(x.like(form.exp_reach).with_sign_of(x), x), form.ln2
    )
    if correction is not None:
        rest += beyond.choose(0, correction)
    # The power of two in two factors, so that the result can overflow or be subnormal.
    power = power - x.like(form.rounder).bits() + 2 * form.bias
    half = power >> 1
    first, second = ((part << form.mantissa).real() for part in (half, power - half))
    return (_small_expm1(rest) + 1) * first * second


def tanh(x: Lanes) -> Lanes:
    form = _FORMATS[x.element]
    rest, power = _reduce_argument(2 * (abs(x) > 20).choose(20, abs(x)), form.ln2)
    scale = ((power + form.bias) << form.mantissa).real()
    grown = _small_expm1(rest).times_plus(scale, scale - 1)
    return (grown / (grown + 2)).with_sign_of(x)


def _exponent_and_fraction(x: Lanes) -> Pair:
    """Split a positive ``x`` into ``2**exponent * (1 + fraction)``, with a small fraction."""
    form = _FORMATS[x.element]
    subnormal = x < 2.0 ** (1 - form.bias)
    lowest = x.like(math.sqrt(0.5)).bits()
    moved = subnormal.choose(x * 2.0**60, x).bits() + (x.like(1).bits() - lowest)
    shifted = ((moved >> form.mantissa) | x.like(form.rounder).bits()).real()
    offset = form.rounder + form.bias
    exponent = shifted - subnormal.choose(x.like(offset + 60), offset)
    return exponent, ((moved & (2**form.mantissa - 1)) + lowest).real() - 1


def _with_log_limits(x: Lanes, usual: Lanes) -> Lanes:
    limit = x.equals(0).choose(-math.inf, (x < 0).choose(math.nan, x))
    return ((x > 0) & (x < math.inf)).choose(usual, limit)


def log(x: Lanes) -> Lanes:
    # log(1 + f) = 2 atanh(s) for s = f / (2 + f), and 2 s = f - s f keeps the first term exact.
    form = _FORMATS[x.element]
    exponent, f = _exponent_and_fraction(x)
    s = f / (2 + f)
    series = _sum("log", s * s)
    small = s.times_plus(series.times_plus(s * s, -f), exponent * form.ln2[1])
    return _with_log_limits(x, exponent.times_plus(form.ln2[0], f + small))


def _exact_sum(larger: Lanes, smaller: Lanes) -> Pair:
    total = larger + smaller
    return total, smaller - (total - larger)


def _exact_product(a: Lanes, b: Lanes) -> Pair:
    product = a * b
    if a.body.module.has_fma:
        return product, a.body.intrinsic("fma", a, b, -product)
    # Dekker's method: halves of 26 bits have exact products.
    a1, b1 = (x * (2.0**27 + 1) - (x * (2.0**27 + 1) - x) for x in (a, b))
    a2, b2 = a - a1, b - b1
    return product, (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2


def _long_log(x: Lanes) -> Pair:
    """Return `log` of doubles to about 65 bits, since `power` magnifies its error 700 times."""
    ln2 = _FORMATS["double"].ln2
    exponent, f = _exponent_and_fraction(x)
    below, below_rest = _exact_sum(f.like(2), f)
    s = f * (1 / below)
    back, back_rest = _exact_product(s, below)
    s_rest = (((f - back) - back_rest) - s * below_rest) * (1 / below)
    square, square_rest = _exact_product(s, s)
    cube, cube_rest = _exact_product(square, s)
    cube_rest += square_rest * s + 3 * square * s_rest
    higher = square * _sum("long log", square)
    series, series_rest = _exact_sum(f.like(2 / 3), higher)
    series_rest += float(Fraction(2, 3) - Fraction(2 / 3)) + 0.8 * s * s_rest
    term, term_rest = _exact_product(cube, series)
    term_rest += cube_rest * series + cube * series_rest
    total, first_rest = _exact_sum(exponent * ln2[0], 2 * s)
    total, second_rest = _exact_sum(total, term)
    rest = first_rest + second_rest + (2 * s_rest + term_rest) + exponent * ln2[1]
    total, rest = _exact_sum(total, rest)
    return _with_log_limits(x, total), rest


def power(x: Lanes, y: Lanes) -> Lanes:
    if x.element == "float":
        size = exp(y.converted("double") * log(abs(x).converted("double"))).converted("float")
    else:
        logarithm, rest = _long_log(abs(x))
        product, product_rest = _exact_product(logarithm, y)
        size = exp(product, rest.times_plus(y, product_rest))
    size = abs(x).equals(1).choose(1, size)
    whole = floor(y).equals(y)
    odd = whole & floor(0.5 * y).differs(0.5 * y)
    undefined = (x < 0) & (x > -math.inf) & ~whole
    return y.equals(0).choose(1, undefined.choose(math.nan, odd.choose(size.with_sign_of(x), size)))


def hypot(x: Lanes, y: Lanes) -> Lanes:
    """Return ``sqrt(x*x + y*y)`` without overflow. C's would tie a wheel to glibc 2.35."""
    x, y, bias = abs(x), abs(y), _FORMATS[x.element].bias
    larger = (x > y).choose(x, y)
    far = 2.0 ** (bias // 3)
    shift = 2.0 ** (3 * bias // 4)
    scale = (larger > far).choose(1 / shift, (larger < 1 / far).choose(shift, x.like(1)))
    a, b = x * scale, y * scale
    root = x.body.intrinsic("sqrt", a.times_plus(a, b * b))
    return (x.equals(math.inf) | y.equals(math.inf)).choose(math.inf, root / scale)


def floor(x: Lanes) -> Lanes:
    """Round down, without the library call that LLVM makes where there is no SSE4."""
    whole = 2.0 ** _FORMATS[x.element].mantissa
    nearest = ((abs(x) + whole) - whole).with_sign_of(x)
    return (abs(x) < whole).choose((nearest > x).choose(nearest - 1, nearest), x)


def _wave(x: Lanes, name: str) -> Lanes:
    form = _FORMATS[x.element]
    top = 63 if x.element == "double" else 31
    rest, quarters = _reduce_argument(
        abs(x), form.half_pi_fused if x.body.module.has_fma else form.half_pi
    )
    square = rest * rest
    sine = _sum("sin", square).times_plus(square * rest, rest)
    cosine = _sum("cos", square).times_plus(square, 1)
    if name == "cos":
        quarters += 1
    size = ((quarters << top) < 0).choose(cosine, sine).bits()
    sign = quarters << (top - 1)
    if name == "sin":
        sign ^= x.bits()
    usual = (size ^ (sign & -(2**top))).real()

    def far_out() -> Lanes:
        if x.element == "double":
            return x.body.each_lane(name, x)
        return x.body.call(
            f"wide.{name}", lambda x: _wave(x.converted("double"), name).converted("float"), x
        )

    return x.body.unless(abs(x) > form.turn_reach, usual, far_out)


FUNCTIONS: dict[str, Callable[..., Lanes]] = {
    "exp": exp,
    "log": log,
    "tanh": tanh,
    "power": power,
    "hypot": hypot,
    "sin": lambda x: _wave(x, "sin"),
    "cos": lambda x: _wave(x, "cos"),
}

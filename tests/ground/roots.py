"""The CIR and Heston models, at any Feller ratio and speed of reversion."""

import warnings

import numpy as np
import sympy
from scipy import integrate, stats

from levygpu.functionals import integral

from ..heston import Heston
from .problem import (
    FASTEST,
    SLOWEST,
    Problem,
    UnsuitableError,
    draw_error,
    draw_error_of_chance,
    log_uniform,
    pick,
    rare_chance,
)

x, v = sympy.symbols("x v")
_BUMP = 2e-3  # of a strike, relatively, in the difference that gives a digital's price
# In other variables a root is not recognised, and the general schemes converge at a rate of about
# its Feller ratio. Below this one, a run takes minutes, and mostly ends with a warning.
_LEAST_DISGUISED = 0.5


def _feller_ratio(case):
    return 2 * case.speed * case.level / case.size**2


def draw_variance(rng):
    span, speed = log_uniform(rng, 0.2, 10), log_uniform(rng, SLOWEST, FASTEST)
    level, feller = log_uniform(rng, 0.01, 0.15), log_uniform(rng, 0.04, 5)
    size = np.sqrt(2 * speed / span * level / feller)
    start = level * log_uniform(rng, 0.3, 3)
    return Heston(speed / span, level, float(size), rng.uniform(-0.9, 0.2), span, start)


def bond(case, rate):
    """Return ``E exp(-rate * integral(v))``, from the Riccati equation's closed form."""
    root = np.sqrt(case.speed**2 + 2 * rate * case.size**2)
    grown = -np.expm1(-root * case.span)
    below = 2 * root + (case.speed - root) * grown
    level = np.log(2 * root / below) + (case.speed - root) * case.span / 2
    return float(np.exp(_feller_ratio(case) * level - 2 * rate * grown / below * case.start))


def cir(rng):
    case = draw_variance(rng)
    speed = case.speed * case.span
    scale = case.size**2 * -np.expm1(-speed) / (4 * case.speed)
    freedom = 2 * _feller_ratio(case)
    law = stats.ncx2(freedom, max(case.start * np.exp(-speed) / scale, 1e-30), scale=scale)
    kind = pick(rng, "smooth", "kink", "jump", "rare", "integral")
    strike, rate = float(law.mean() * log_uniform(rng, 0.3, 2)), 1 / (case.level * case.span)
    if kind in ("jump", "rare"):
        strike = float(law.isf(rare_chance(rng, speed))) if kind == "rare" else strike
        exact = law.sf(strike)
        error = draw_error_of_chance(rng, speed, exact)
    else:
        if kind == "kink":
            exact, square = (
                integrate.quad(lambda s, k=k: k * (strike - s) ** (k - 1) * law.cdf(s), 0, strike)[
                    0
                ]
                for k in (1, 2)
            )
        elif kind == "integral":
            exact, square = bond(case, rate), bond(case, 2 * rate)
        else:
            exact, square = law.mean(), law.var() + law.mean() ** 2
        error = draw_error(rng, speed, exact, np.sqrt(square - exact**2))

    def quantity(state, unit):
        (value,) = state
        if kind == "integral":
            return sympy.exp(-rate * integral(value) / unit)
        return {"smooth": value, "kink": sympy.Max(strike - value, 0)}.get(kind, value > strike)

    return Problem(
        family="CIR",
        kind=kind,
        state=[v],
        drift=[case.speed * (case.level - v)],
        diffusion=sympy.Matrix([case.size * sympy.sqrt(pick(rng, sympy.Max(v, 0), abs(v)))]),
        y0=[case.start],
        sizes=[float(case.start + law.mean() + 4 * law.std())],
        span=case.span,
        speed=speed,
        quantity=quantity,
        exact=float(exact),
        error=error,
        may_change_variables=_feller_ratio(case) > _LEAST_DISGUISED,
    )


def call(case, strike):
    with warnings.catch_warnings(action="error", category=integrate.IntegrationWarning):
        try:
            return case.call(strike, spot=1)
        except integrate.IntegrationWarning:
            raise UnsuitableError from None


def heston(rng):
    case = draw_variance(rng)
    speed, spread = case.speed * case.span, np.sqrt(case.level * case.span)
    kind = pick(rng, "put", "call", "jump", "rare")
    distance = -rng.uniform(2.5, 5) if kind == "rare" else rng.uniform(-1, 1)
    strike = float(np.exp(spread * distance))
    if kind in ("jump", "rare"):
        low, high = (call(case, strike * (1 + way * _BUMP)) for way in (-1, 1))
        exact = 1 + (high - low) / (2 * _BUMP * strike)
        error = draw_error_of_chance(rng, speed, exact)
    else:
        exact = call(case, strike) + (strike - 1 if kind == "put" else 0)
        error = draw_error(rng, speed, exact, min(spread, 1) / 2)
    in_logs = rng.random() < 0.5

    def quantity(state, unit):
        price = sympy.exp(state[0]) if in_logs else state[0]
        payoffs = {"put": sympy.Max(strike - price, 0), "call": sympy.Max(price - strike, 0)}
        return payoffs.get(kind, price < strike)

    root = sympy.sqrt(sympy.Max(v, 0))
    mixing = [case.rho * case.size * root, float(np.sqrt(1 - case.rho**2)) * case.size * root]
    return Problem(
        family="Heston",
        kind=kind,
        state=[x, v],
        drift=[-v / 2 if in_logs else sympy.Integer(0), case.speed * (case.level - v)],
        diffusion=sympy.Matrix([[root if in_logs else x * root, 0], mixing]),
        y0=[0.0 if in_logs else 1.0, case.start],
        sizes=[2 + 4 * spread, case.start + 4 * case.level + 2 * case.size**2 / case.speed],
        span=case.span,
        speed=speed,
        quantity=quantity,
        exact=float(exact),
        error=error,
        may_change_variables=_feller_ratio(case) > _LEAST_DISGUISED,
    )

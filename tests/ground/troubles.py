"""Equations with two troubles at once, or with one that starts late."""

from dataclasses import replace

import numpy as np
import sympy
from scipy import linalg, stats

from .linear import draw_axes, draw_payoff, transition
from .problem import (
    SLOWEST,
    TIME,
    Problem,
    UnsuitableError,
    draw_error,
    draw_error_of_chance,
    log_uniform,
    pick,
)
from .roots import cir, heston
from .scalar import numpy_function, scalar

_AT_THE_END = ("smooth", "kink", "jump", "put", "call")
_STIFFEST = 1e9  # a rate times the span


def three_halves(rng):
    """Draw the 3/2 model of volatility, whose reciprocal is a square-root process."""
    v = sympy.Symbol("v")
    speed, level = log_uniform(rng, 0.3, 30), log_uniform(rng, 0.05, 1)
    pull, start = speed / level, level * log_uniform(rng, 0.3, 3)
    noise = pull * log_uniform(rng, 0.2, 8)  # the squared volatility of the variance
    scale = noise * -np.expm1(-speed) / (4 * speed)
    reciprocal = stats.ncx2(4 + 4 * pull / noise, np.exp(-speed) / (start * scale), scale=scale)
    strike = float(1 / reciprocal.ppf(rng.uniform(0.05, 0.9)))
    kind = pick(rng, "smooth", "kink", "jump")
    payoff = {
        "smooth": v if pull > 2 * noise else sympy.exp(-v / strike),  # v may have no kurtosis
        "kink": sympy.Max(strike - v, 0),
        "jump": v > strike,
    }[kind]
    if kind == "jump":
        exact = reciprocal.cdf(1 / strike)
        error = draw_error_of_chance(rng, speed, exact)
    else:
        values = numpy_function(v, payoff)(1 / reciprocal.ppf((np.arange(4000) + 0.5) / 4000))
        exact = reciprocal.expect(sympy.lambdify(v, payoff.subs(v, 1 / v)), epsabs=1e-7)
        error = draw_error(rng, speed, exact, values.std())
    return Problem(
        family="3/2",
        kind=kind,
        state=[v],
        drift=[pull * v * (level - v)],
        diffusion=sympy.Matrix([noise**0.5 * pick(rng, v, abs(v), sympy.Max(v, 0)) ** 1.5]),
        y0=[start],
        sizes=[level],
        span=1.0,
        speed=speed,
        quantity=lambda state, unit: payoff.subs(v, state[0]),
        exact=float(exact),
        error=error,
        may_change_variables=False,
    )


def followed(rng):
    """Draw a problem whose quantity reads its first coordinate through a stiff copy of it.

    By the end, the copy's rate is a million times the equation's own, so it has the same law.
    """
    base = pick(rng, cir, heston, three_halves, scalar)(rng)
    least = 1e6 * max(base.speed, 1)
    if base.kind not in _AT_THE_END or least > _STIFFEST:
        raise UnsuitableError
    copy, driver = sympy.symbols("w z")
    rate, share = log_uniform(rng, least, _STIFFEST), TIME / base.span
    when, rate = pick(
        rng,
        ("at once", rate),
        ("at a date", sympy.Piecewise((1, share < rng.uniform(0.1, 0.99)), (rate, True))),
        ("with time", rate**share),
        ("with the state", sympy.exp(1.1 * np.log(rate) * driver)),
        ("past a level", sympy.Piecewise((1, driver < 0.5), (rate, True))),
    )
    # The driver runs from 0 to about 1. A root may go unguarded where its own scheme steps it.
    diffusion = sympy.diag(base.diffusion, 0, 0.02 / base.span**0.5)
    diffusion.col_del(-2)
    if base.family == "CIR" and rng.random() < 0.5:
        diffusion = diffusion.subs(sympy.Max(base.state[0], 0), base.state[0])
    return replace(
        base,
        family="stiff beside another trouble",
        kind=f"{base.kind} of {base.family}, stiff {when}",
        state=[*base.state, copy, driver],
        drift=[*base.drift, rate / base.span * (base.state[0] - copy), sympy.Float(1 / base.span)],
        diffusion=diffusion,
        y0=[*base.y0, base.y0[0] * pick(rng, 0, 1, 2), 0.0],
        sizes=[*base.sizes, base.sizes[0], 1],
        quantity=lambda state, unit: base.quantity([state[-2], *state[1:-2]], unit),
        may_change_variables=False,
    )


def _phase(rng, axes, noises):
    """Draw a linear drift's matrix, its inflow and the noise, for one stretch of time."""
    n, fastest = len(axes), pick(rng, 10, log_uniform(rng, 10, _STIFFEST))
    rates = np.array([fastest, *(log_uniform(rng, SLOWEST, fastest) for _ in range(n - 1))])
    rates = rng.permutation(rates)
    matrix = -axes * rates @ linalg.inv(axes)
    loadings = np.sqrt(np.maximum(rates, 1))[:, None] * rng.normal(size=(n, noises))
    return matrix, -matrix @ rng.normal(size=n), axes @ loadings, fastest


def late(rng):
    """Draw a linear system whose rates, rest and noise switch at one or two dates."""
    n = int(rng.integers(1, 4))
    axes, noises = draw_axes(rng, n), int(rng.integers(1, n + 1))
    ends = [*np.sort(rng.uniform(0.05, 0.999, rng.integers(1, 3))), 1.0]
    phases = [_phase(rng, axes, noises) for _ in ends]
    y0 = rng.normal(size=n) * pick(rng, 1, 3)
    mean, covariance = y0, np.zeros((n, n))
    for (matrix, inflow, noise, _), length in zip(phases, np.diff([0, *ends]), strict=True):
        flow, gained = transition(matrix, noise, length)
        rest = -linalg.solve(matrix, inflow)
        mean, covariance = rest + flow @ (mean - rest), flow @ covariance @ flow.T + gained
    weights = pick(rng, rng.normal(size=n), np.eye(n)[rng.integers(n)])
    centre, deviation = float(weights @ mean), float(np.sqrt(weights @ covariance @ weights))
    kind, payoff, exact, error = draw_payoff(rng, speed=100)
    state = sympy.Matrix(sympy.symbols(f"x:{n}"))

    def switching(matrices):
        conditions = [*(sympy.Lt(TIME, end) for end in ends[:-1]), True]
        entries = (zip(each, conditions, strict=True) for each in zip(*matrices, strict=True))
        return sympy.Matrix(*matrices[0].shape, [sympy.Piecewise(*each) for each in entries])

    def quantity(state, unit):
        value = sum(float(w) * x for w, x in zip(weights, state, strict=True))
        return payoff((value - centre) / deviation)

    return Problem(
        family="stiff from a date",
        kind=kind,
        state=list(state),
        drift=list(switching([sympy.Matrix(a) @ state + sympy.Matrix(b) for a, b, *_ in phases])),
        diffusion=switching([sympy.Matrix(phase[2]) for phase in phases]),
        y0=list(y0),
        sizes=[1] * n,
        span=1.0,
        speed=max(phase[3] for phase in phases),
        quantity=quantity,
        exact=exact,
        error=error,
        may_change_variables=False,
    )

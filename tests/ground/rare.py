"""Chances from 1e-3 to 1e-10, asked to a relative error."""

from dataclasses import replace

import numpy as np
import sympy
from scipy import optimize, stats

from levygpu.functionals import maximum, stopped

from . import scalar
from .backward import Domain, refined, solve
from .linear import draw_axes, draw_modes, transition
from .problem import Problem, UnsuitableError, log_uniform, pick

_CHANCES, _ERRORS = (1e-10, 1e-3), (0.03, 0.1)
_SPEEDS = (0.1, 12)
x = scalar.x


def _relative(rng, problem):
    share = log_uniform(rng, *_ERRORS)
    return replace(problem, error=share * problem.exact, relative_error=share)


def rare_gaussian(rng):
    """One tail or both of a linear system's coordinate, which may have no noise of its own."""
    n, speed, chance = (
        int(rng.integers(1, 4)),
        log_uniform(rng, *_SPEEDS),
        log_uniform(rng, *_CHANCES),
    )
    axes = draw_axes(rng, n)
    drift = axes @ draw_modes(rng, n, speed)[0] @ np.linalg.inv(axes)
    noise, start = rng.normal(size=(n, int(rng.integers(1, n + 1)))), rng.normal(size=n)
    noise[0] *= n == 1 or rng.random() < 0.7
    flow, covariance = transition(drift, noise, 1)
    law = stats.norm((flow @ start)[0], np.sqrt(covariance[0, 0]))
    if not law.std() > 1e-2:
        raise UnsuitableError
    below = pick(rng, 0, 0, rng.uniform(0.1, 0.9))  # the lower tail's share
    weight = pick(rng, 1, log_uniform(rng, 1, 1e4))  # of the quantity there
    high, low = float(law.isf(chance * (1 - below))), float(law.ppf(chance * below / weight))
    state = sympy.symbols(f"x:{n}")

    def quantity(y, unit):
        if below and weight > 1:
            return sympy.Piecewise((1, y[0] > high), (weight, y[0] < low), (0, True))
        return (y[0] > high) | (y[0] < low) if below else y[0] > high

    problem = Problem(
        family="rare",
        kind="two tails" if below else "a tail",
        state=list(state),
        drift=list(sympy.Matrix(drift) @ sympy.Matrix(state)),
        diffusion=sympy.Matrix(noise),
        y0=list(start),
        sizes=list(2 + abs(start) + 8 * np.sqrt(covariance.diagonal())),
        span=1.0,
        speed=speed,
        quantity=quantity,
        exact=chance,
        error=0,
    )
    return _relative(rng, problem)


def rare_scalar(rng):
    """A hop between wells, or a level that a diffusion passes, at the end or on the way."""
    span, chance = log_uniform(rng, 0.5, _SPEEDS[1]), log_uniform(rng, *_CHANCES)
    name, drift, shape, domain, start, level = pick(
        rng,
        ("wells", x - x**3, sympy.Integer(1), Domain(-2.2, 2.2), -1, rng.uniform(0, 0.9)),
        ("reverting", -sympy.tanh(x), sympy.sqrt(1 + x**2 / 5), Domain(-5, 5), 0, 2),
        ("logistic", x * (1 - x), x, Domain(0.02, 8, even_in=(np.log, np.exp)), 0.8, 2),
    )
    kind = pick(rng, "at the end", "stopped", "maximum")
    if kind != "at the end":
        domain = domain._replace(high=level, absorbs=(False, True))
    pull, variance = map(scalar.on_arrays, (drift, shape**2))

    def chance_for(size, refinement):
        rates = (pull, lambda z: size**2 * variance(z))
        return solve(*rates, domain, start, span, refinement, lambda z: 1.0 * (z >= level - 1e-9))

    def excess(size):
        return np.log(max(chance_for(size, 2), 1e-30) / chance)

    if not excess(0.05) < 0 < excess(1):
        raise UnsuitableError
    size = float(optimize.brentq(excess, 0.05, 1, rtol=0.01))
    problem = Problem(
        family="rare",
        kind=f"{name}, {kind}",
        state=[x],
        drift=[drift],
        diffusion=sympy.Matrix([size * shape]),
        y0=[start],
        sizes=[4],
        span=span,
        speed=span,
        quantity=lambda y, unit: {"stopped": stopped, "maximum": maximum(y[0]) >= level}.get(
            kind, y[0] >= level
        ),
        stop=lambda y: y[0] >= level if kind == "stopped" else None,
        exact=refined(lambda refinement: chance_for(size, refinement), 0.004 * chance),
        error=0,
    )
    return _relative(rng, problem)

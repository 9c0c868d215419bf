"""Equations that keep their paths on a sphere or among the rotations."""

from dataclasses import replace

import numpy as np
import sympy
from numpy.polynomial import legendre
from scipy import linalg
from scipy.spatial.transform import Rotation

from .bilinear import moment
from .problem import (
    SLOWEST,
    Problem,
    UnsuitableError,
    draw_error,
    draw_error_of_chance,
    log_uniform,
    pick,
)

_FASTEST = 300  # every turn must be followed, so faster ones would only be slower to run
_DEGREES = (150, 300)


def _in_a_calculus(rng, problem):
    """Return a Stratonovich problem as it is, or in Itô's form."""
    if pick(rng, True, False):
        return problem
    columns = map(problem.diffusion.col, range(problem.diffusion.cols))
    drift = sum((g.jacobian(problem.state) * g / 2 for g in columns), sympy.Matrix(problem.drift))
    return replace(problem, drift=list(drift.expand()), calculus="ito")


def along_the_field(pull, spread, start, payoff, kink, degree):
    """Return a payoff's mean at time 1, for ``pull (1 - z**2) d + spread d (1 - z**2) d``."""
    n = np.arange(degree)
    up = pull * n * (n + 1) / (2 * n + 1)
    rates = np.diag(-spread * n * (n + 1)) + np.diag(up[1:], -1) - np.diag(up[:-1], 1)
    moments = linalg.expm(rates) @ legendre.legvander(start, degree - 1)[0]
    nodes, weights = legendre.leggauss(degree + 2)
    total = 0
    for low, high in ((-1, kink), (kink, 1)):
        z = low + (high - low) * (nodes + 1) / 2
        total += (high - low) / 2 * weights @ (payoff(z) * legendre.legval(z, moments * (n + 0.5)))
    return total


def magnet(rng):
    """A moment in a field of any direction. Its part along the field is a diffusion of its own."""
    speed, damping = log_uniform(rng, SLOWEST, _FASTEST), log_uniform(rng, 0.02, 1)
    pull = damping * speed
    spread = min(max(pull, 0.3) / log_uniform(rng, 0.5, 15), 10)
    axis, start = Rotation.random(2, rng).as_matrix()[:, 0]
    if pick(rng, True, False):
        axis = np.array([0, 0, 1.0])

    def mean_of(payoff, kink=0):
        first, second = (
            along_the_field(pull, spread, start @ axis, payoff, kink, k) for k in _DEGREES
        )
        if not abs(first - second) < 1e-8:
            raise UnsuitableError
        return float(second)

    centre = mean_of(lambda z: z)
    deviation = np.sqrt(mean_of(lambda z: (z - centre) ** 2))
    level = float(np.clip(centre + deviation * rng.uniform(-2, 0.5), -0.99, 0.999))
    kind = pick(rng, "mean", "kink", "jump")
    on_numbers, on_symbols = {
        "mean": (lambda z: z, lambda z: z),
        "kink": (lambda z: np.maximum(level - z, 0), lambda z: sympy.Max(level - z, 0)),
        "jump": (lambda z: z > level, lambda z: z > level),
    }[kind]
    exact = mean_of(on_numbers, level)
    error = draw_error(
        rng, speed, exact, np.sqrt(mean_of(lambda z: (on_numbers(z) - exact) ** 2, level))
    )
    m = sympy.Matrix(sympy.symbols("m:3"))
    turns = (-m.cross(b) - damping * m.cross(m.cross(b)) for b in map(sympy.eye(3).col, range(3)))
    torque = sympy.Matrix.hstack(*turns)
    problem = Problem(
        family="magnet",
        kind=kind,
        state=list(m),
        drift=list(torque * sympy.Matrix(speed * axis)),
        diffusion=torque * np.sqrt(2 * spread / (1 + damping**2)),
        calculus="stratonovich",
        y0=list(start),
        sizes=[2] * 3,
        span=1.0,
        speed=speed,
        quantity=lambda state, unit: on_symbols(sympy.Matrix(state).dot(axis.tolist())),
        exact=exact,
        error=draw_error_of_chance(rng, speed, exact) if kind == "jump" else error,
    )
    return _in_a_calculus(rng, problem)


def rotation(rng):
    """One vector or two that random rotations carry, in axes that may be skew."""
    speed = log_uniform(rng, SLOWEST, _FASTEST)
    size, copies = pick(rng, (2, 1), (3, 1), (4, 1), (3, 2))
    n = size * copies
    turns = rng.normal(size=(rng.integers(2, 6), size, size))
    turns = [np.kron(np.eye(copies), each - each.T) for each in turns]
    drift, *noises = (each / linalg.norm(each, 2) for each in turns)
    drift, noises = speed * drift, np.array(noises) * log_uniform(rng, 0.2, 1.5)
    axes = np.eye(n) + pick(rng, 0, 0.2) * rng.normal(size=(n, n))
    drift, noises = (axes @ each @ linalg.inv(axes) for each in (drift, noises))
    start, weights = rng.normal(size=(2, n))
    order = pick(rng, 1, 2)
    ito_drift = drift + sum(noises @ noises) / 2
    exact, square = (moment(ito_drift, noises, start, weights, k * order) for k in (1, 2))
    state = sympy.Matrix(sympy.symbols(f"x:{n}"))
    problem = Problem(
        family="rotation",
        kind=("mean", "square")[order - 1],
        state=list(state),
        drift=list(sympy.Matrix(drift) @ state),
        diffusion=sympy.Matrix.hstack(*(sympy.Matrix(each) @ state for each in noises)),
        calculus="stratonovich",
        y0=list(start),
        sizes=[2 + 2 * linalg.norm(start)] * n,
        span=1.0,
        speed=speed,
        quantity=lambda values, unit: sympy.Matrix(values).dot(weights.tolist()) ** order,
        exact=exact,
        error=draw_error(rng, speed, exact, np.sqrt(max(square - exact**2, 0))),
    )
    return _in_a_calculus(rng, problem)

"""Systems whose drift and noises are all affine, and do not commute. Their moments are closed."""

import itertools
from functools import reduce

import numpy as np
import sympy
from scipy import linalg

from levygpu.functionals import integral

from .linear import draw_axes, draw_modes
from .problem import FASTEST, SLOWEST, Problem, UnsuitableError, draw_error, log_uniform, pick

_MOST_KURTOSIS = 8  # of the state, so that its square has a variance that can be measured


@np.errstate(all="ignore")  # a system that overflows is drawn again
def moment(drift, noises, start, weights, order):
    """Return ``E (weights @ x)**order`` at time 1, for Itô's ``dx = drift x dt + noises x dW``."""

    def acting_on(matrix, places):
        return reduce(
            np.kron, [matrix if k in places else np.eye(len(start)) for k in range(order)]
        )

    generator = sum(acting_on(drift, [k]) for k in range(order))
    for noise, pair in itertools.product(noises, itertools.combinations(range(order), 2)):
        generator += acting_on(noise, pair)
    first, last = (reduce(np.kron, [vector] * order) for vector in (start, weights))
    return float(last @ linalg.expm(generator) @ first)


def bilinear(rng):
    n, speed = int(rng.integers(2, 4)), log_uniform(rng, SLOWEST, FASTEST)
    modes, decays = draw_modes(rng, n, speed)
    # The last coordinate is the constant 1, which makes an affine equation linear.
    axes = linalg.block_diag(draw_axes(rng, n), 1)
    drift = linalg.block_diag(modes, 0)
    drift[:n, n] = -modes @ rng.normal(size=n)
    noises = rng.normal(size=(rng.integers(2, 4), n + 1, n + 1)) * log_uniform(rng, 0.08, 0.3)
    noises[:, :n] *= np.sqrt(np.maximum(decays, 1))[:, None]
    noises[:, n] = 0
    drift, noises = (axes @ each @ linalg.inv(axes) for each in (drift, noises))
    start, weights = np.r_[rng.normal(size=n), 1], np.r_[rng.normal(size=n), 0]

    mean = moment(drift, noises, start, weights, 1)
    centred = weights - mean * np.eye(n + 1)[n]
    variance, fourth = (moment(drift, noises, start, centred, order) for order in (2, 4))
    if not 0 < fourth < _MOST_KURTOSIS * variance**2:
        raise UnsuitableError
    kind = pick(rng, "mean", "variance", "integral")
    exact, square = (mean, variance + mean**2) if kind == "mean" else (variance, fourth)
    if kind == "integral":
        longer = np.block([[drift, np.zeros((n + 1, 1))], [weights, 0]])
        padded = np.pad(noises, ((0, 0), (0, 1), (0, 1)))
        exact, square = (
            moment(longer, padded, np.r_[start, 0], np.eye(n + 2)[-1], order) for order in (1, 2)
        )

    def quantity(state, unit):
        value = sum(float(w) * x for w, x in zip(weights, state, strict=False))
        if kind == "integral":
            return integral(value) / unit
        return value if kind == "mean" else (value - mean) ** 2

    calculus = pick(rng, "ito", "stratonovich")
    written = drift if calculus == "ito" else drift - sum(noises @ noises) / 2
    state = sympy.symbols(f"x:{n}")
    with_one = sympy.Matrix([*state, 1])
    return Problem(
        family="bilinear",
        kind=kind,
        state=list(state),
        drift=list(sympy.Matrix(written[:n]) @ with_one),
        diffusion=sympy.Matrix.hstack(*(sympy.Matrix(noise[:n]) @ with_one for noise in noises)),
        calculus=calculus,
        y0=list(start[:n]),
        sizes=[2 + abs(start).max()] * n,
        span=1.0,
        speed=speed,
        quantity=quantity,
        exact=exact,
        error=draw_error(rng, speed, exact, np.sqrt(max(square - exact**2, 0))),
    )

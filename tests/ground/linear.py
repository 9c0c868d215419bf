"""Linear systems with additive noise. Every linear functional of a path is Gaussian."""

import numpy as np
import sympy
from scipy import linalg, stats

from levygpu.functionals import at, integral

from .problem import (
    FASTEST,
    SLOWEST,
    Problem,
    draw_error,
    draw_error_of_chance,
    log_uniform,
    pick,
    rare_chance,
)

_MOST_RADIANS = 30  # that a mode turns through before it has decayed


def draw_modes(rng, n, speed):
    """Return a block-diagonal drift matrix for a span of 1, and each coordinate's rate of decay."""
    blocks, decays = [], []
    while len(decays) < n:
        rate = log_uniform(rng, SLOWEST, speed) if blocks else speed
        if len(decays) + 2 <= n and rng.random() < 0.4:
            decay = rate * log_uniform(rng, 0.1 if rate > _MOST_RADIANS else 0.01, 1)
            blocks.append([[-decay, rate], [-rate, -decay]])
            decays += [decay] * 2
        else:
            blocks.append([[rate if rate < 1 and rng.random() < 0.3 else -rate]])
            decays.append(rate)
    return linalg.block_diag(*blocks), np.array(decays)


def draw_axes(rng, n):
    """Return a well-conditioned change of basis: none, a triangular one or a dense one."""
    triangular = np.eye(n) + np.tril(rng.uniform(-1, 1, (n, n)), -1)
    turned = linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.6, 1.6, n)
    return pick(rng, np.eye(n), triangular, turned)


def transition(matrix, noise, span):
    """Return the matrix that carries the mean over a span, and the covariance that it gains."""
    n = len(matrix)
    halvings = max(int(np.log2(linalg.norm(matrix) * span + 1)) + 2, 0)
    # Van Loan's block exponential would overflow on a stiff span, so a short one is doubled.
    block = np.block([[-matrix, noise @ noise.T], [np.zeros((n, n)), matrix.T]])
    short = linalg.expm(block * span / 2**halvings)
    flow = short[n:, n:].T
    covariance = flow @ short[:n, n:]
    for _ in range(halvings):
        covariance = covariance + flow @ covariance @ flow.T
        flow = flow @ flow
    return flow, covariance


def _functional(rng, matrix, inflow, noise, y0):
    """Draw a linear functional of the path. Return its name, formula, mean and deviation."""
    n = len(matrix)
    weights = pick(rng, rng.normal(size=n), np.eye(n)[rng.integers(n)])
    # Two more coordinates: the constant 1, and the integral of the weighted sum.
    whole = np.zeros((n + 2, n + 2))
    whole[:n, :n], whole[:n, n], whole[n + 1, :n] = matrix, inflow, weights
    noise, start, last = np.pad(noise, ((0, 2), (0, 0))), np.r_[y0, 1, 0], np.r_[weights, 0, 0]
    flow, covariance = transition(whole, noise, 1)
    name, date = pick(rng, "end", "end", "end", "integral", "change"), rng.uniform(0.1, 0.9)

    def formula(state, unit):
        value = sum(float(w) * x for w, x in zip(weights, state, strict=True))
        if name == "integral":
            return integral(value) / unit
        return value - at(value, date * unit) if name == "change" else value

    read = np.eye(n + 2)[-1] if name == "integral" else last
    mean, variance = read @ flow @ start, read @ covariance @ read
    if name == "change":
        (early_flow, early), (late_flow, _) = (
            transition(whole, noise, s) for s in (date, 1 - date)
        )
        mean -= last @ early_flow @ start
        variance += last @ early @ last - 2 * last @ late_flow @ early @ last
    return name, formula, float(mean), float(np.sqrt(variance))


def draw_payoff(rng, speed):
    """Draw a function of a standard normal variate. Return its name, formula, mean and error."""
    kind, k = pick(rng, "smooth", "smooth", "kink", "jump", "rare"), rng.uniform(-1.5, 1.5)
    if kind in ("jump", "rare"):
        k = float(stats.norm.isf(rare_chance(rng, speed))) if kind == "rare" else k
        chance = stats.norm.sf(k)
        return kind, lambda z: z > k, chance, draw_error_of_chance(rng, speed, chance)
    beyond, density = stats.norm.sf(k), stats.norm.pdf(k)
    kinked = (
        lambda z: sympy.Max(z - k, 0),
        density - k * beyond,
        (1 + k * k) * beyond - k * density,
    )
    smooth = pick(
        rng,
        (lambda z: z, 0, 1),
        (lambda z: (z + k) ** 2, 1 + k * k, 3 + 6 * k * k + k**4),
        (lambda z: sympy.cos(z + k), np.cos(k) / np.e**0.5, (1 + np.cos(2 * k) / np.e**2) / 2),
    )
    formula, mean, square = kinked if kind == "kink" else smooth
    return kind, formula, mean, draw_error(rng, speed, mean, np.sqrt(square - mean**2))


def linear(rng):
    n, speed = int(rng.integers(1, 5)), log_uniform(rng, SLOWEST, FASTEST)
    modes, decays = draw_modes(rng, n, speed)
    axes = draw_axes(rng, n)
    matrix = axes @ modes @ linalg.inv(axes)
    loadings = rng.normal(size=(n, rng.integers(1, n + 1)))
    noise = axes @ (np.sqrt(np.maximum(decays, 1))[:, None] * loadings)
    inflow = -matrix @ rng.normal(size=n) * rng.integers(2)
    y0 = rng.normal(size=n) * pick(rng, 0, 1, 3)
    name, functional, mean, deviation = _functional(rng, matrix, inflow, noise, y0)
    kind, payoff, exact, error = draw_payoff(rng, speed)
    state = sympy.Matrix(sympy.symbols(f"x:{n}"))
    return Problem(
        family="linear",
        kind=kind if name == "end" else f"{kind} of the {name}",
        state=list(state),
        drift=list(sympy.Matrix(matrix) @ state + sympy.Matrix(inflow)),
        diffusion=sympy.Matrix(noise),
        y0=list(y0),
        sizes=list(1 + abs(y0).max() + np.sqrt(transition(matrix, noise, 1)[1].diagonal())),
        span=1.0,
        speed=speed,
        quantity=lambda state, unit: payoff((functional(state, unit) - mean) / deviation),
        exact=exact,
        error=error,
    )

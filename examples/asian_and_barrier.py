"""Two options that depend on the whole path, under Black and Scholes's model.

The Asian call is checked against a partial differential equation, and the barrier call against its
closed form. Neither estimate keeps a path in memory.
"""

import numpy as np
import sympy
from scipy.linalg import solve_banded
from scipy.stats import norm

import levygpu
from levygpu.functionals import integral, stopped

SPOT, STRIKE, BARRIER, RATE, VOLATILITY = 100, 100, 85, 0.05, 0.2

s = sympy.Symbol("s")
model = levygpu.Model(s, RATE * s, VOLATILITY * s)
options = {"y0": SPOT, "t": 1, "error": 0.01, "rng": 0, "backend": levygpu.best_backend()}
discount = np.exp(-RATE)

asian = model.estimate(discount * sympy.Max(integral(s) - STRIKE, 0), **options)
barrier = model.estimate(
    discount * (1 - stopped) * sympy.Max(s - STRIKE, 0), stop=s <= BARRIER, **options
)


def asian_by_finite_differences(points=2001, steps=400):
    """The average is what a portfolio ends with. In shares, its value z has one equation."""
    z, dz = np.linspace(-1, 1, points, retstep=True)
    value = np.maximum(z, 0)
    for left in (np.arange(steps) + 0.5) / steps:  # Crank and Nicolson's steps, back from the end
        shares = (1 - np.exp(-RATE * left)) / RATE
        weight = (VOLATILITY * (z - shares) / dz) ** 2 / (4 * steps)
        weight[[0, -1]] = 0
        known = value + weight * np.pad(np.diff(value, 2), 1)
        bands = [np.roll(-weight, 1), 1 + 2 * weight, np.roll(-weight, -1)]
        value = solve_banded((1, 1), bands, known)
    return SPOT * np.interp((1 - discount) / RATE - discount * STRIKE / SPOT, z, value)


def call(spot):
    d = (np.log(spot / STRIKE) + RATE) / VOLATILITY + VOLATILITY / 2
    return spot * norm.cdf(d) - discount * STRIKE * norm.cdf(d - VOLATILITY)


reflected = (BARRIER / SPOT) ** (2 * RATE / VOLATILITY**2 - 1) * call(BARRIER**2 / SPOT)
results = [(asian, asian_by_finite_differences()), (barrier, call(SPOT) - reflected)]
for name, (estimate, exact) in zip(("Asian", "Down and out"), results, strict=True):
    print(f"{name}: {exact:.4f} without simulation\n{estimate}")

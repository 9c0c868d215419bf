"""The risk table of an autocallable note, with each sensitivity to an error of its own.

Each year the note ends with its coupons if the price is above the trigger. After three, it repays
in full unless the price is under the protection level. The check is Gaussian quadrature by years.
"""

import numpy as np
import sympy
from scipy import stats

import levygpu
from levygpu.functionals import at

YEARS, COUPON, PROTECTION = 3, 8, 70
MARKET = {"s": 100.0, "sigma": 0.25, "rate": 0.03, "trigger": 100.0}

s, sigma, rate, trigger = sympy.symbols([*MARKET])
model = levygpu.Model(
    s, rate * s, sigma * s, parameters={k: MARKET[k.name] for k in (sigma, rate, trigger)}
)
calls = [
    ((100 + COUPON * year) * sympy.exp(-rate * year), at(s, year) >= trigger)
    for year in range(1, YEARS + 1)
]
at_the_end = sympy.exp(-rate * YEARS) * sympy.Piecewise((100, s >= PROTECTION), (s, True))
note = sympy.Piecewise(*calls, (at_the_end, True))
errors = {s: 2e-3, sigma: 0.2, rate: 0.3, trigger: 2e-3, (s, s): 2e-4, (s, sigma): 0.02}
found = model.estimate(note, y0=MARKET["s"], t=YEARS, error=0.02, gradient=errors, rng=0)


def by_quadrature(s, sigma, rate, trigger):
    def below(level, start=-6.0):  # nodes and weights for the log price
        nodes, weights = np.polynomial.legendre.leggauss(300)
        half = (np.log(level / 100) - start) / 2
        return start + half * (nodes + 1), half * weights

    step = stats.norm(rate - sigma**2 / 2, sigma)
    logs, masses, value = np.log([s / 100]), np.ones(1), 0.0
    for year in range(1, YEARS + 1):
        called = masses @ step.sf(np.log(trigger / 100) - logs)
        value += called * (100 + COUPON * year) * np.exp(-rate * year)
        later, weights = below(trigger if year < YEARS else PROTECTION)
        left = masses.sum() - called
        logs, masses = later, weights * (masses @ step.pdf(later - logs[:, None]))
    return value + 100 * np.exp(-rate * YEARS) * (left + masses @ (np.exp(logs) - 1))


def derivative(names, market):
    if not names:
        return by_quadrature(**market)
    step = 1e-3 * market[name := names[0]]
    up, down = (derivative(names[1:], market | {name: market[name] + k * step}) for k in (1, -1))
    return (up - down) / (2 * step)


table = {(): found} | {k if isinstance(k, tuple) else (k,): v for k, v in found.gradient.items()}
results = [(result, derivative(names, MARKET)) for names, result in table.items()]
for names, (result, exact) in zip(table, results, strict=True):
    label = ", ".join(names) or "price"
    error = np.hypot(result.standard_error, result.bias)
    print(f"{label:<10}{result.mean:>10.5f} ± {error:.5f}{exact:>11.5f}")

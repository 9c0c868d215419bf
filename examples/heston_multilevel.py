"""A European call under Heston by multilevel Monte Carlo, on the GPU if there is one.

With the area, the variance of a level's correction falls fourfold from one level to the next. With
Euler it only halves.
"""

import matplotlib.pyplot as plt
import numpy as np
import sympy
from scipy.integrate import quad

import levygpu

x, v, kappa, theta, sigma, rho = sympy.symbols("x v kappa theta sigma rho")
VALUES = {kappa: 2.0, theta: 0.09, sigma: 0.25, rho: -0.7}
SPOT, STRIKE, VARIANCE, LEVELS, PILOT, ERROR = 100, 100, 0.09, range(7), 5000, 0.02

volatility = sympy.sqrt(sympy.Max(v, 0))
heston = levygpu.Model(
    state=[x, v],  # the log price and its variance
    drift=[-v / 2, kappa * (theta - v)],
    diffusion=volatility * sympy.Matrix([[1, 0], [sigma * rho, sigma * sympy.sqrt(1 - rho**2)]]),
    parameters=VALUES,
)


def corrections(level, paths, scheme, first_path=0):
    """The payoff on 4 * 2**level steps, less that on half as many along the same paths."""
    t = np.linspace(0, 1, 4 * 2**level + 1)
    options = {
        "paths": paths,
        "offset": first_path,
        "rng": level,
        "backend": levygpu.best_backend(),
    }
    runs = heston.solve_coupled([np.log(SPOT), VARIANCE], t, scheme=scheme, **options)
    fine, coarse = (np.maximum(np.exp(run.y[0, :, 0]) - STRIKE, 0) for run in runs)
    return fine - coarse if level else fine


def fourier_price():
    """Lewis's integral of Heston's characteristic function."""
    k, mean, s, r = VALUES.values()

    def integrand(u):
        b = k - r * s * (1j * u + 0.5)
        d = np.sqrt(b * b + s * s * (u * u + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d)
        exponent = k * mean * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent += VARIANCE * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(exponent / s**2 + 1j * u * np.log(SPOT / STRIKE)).real / (u * u + 0.25)

    return SPOT - np.sqrt(SPOT * STRIKE) / np.pi * quad(integrand, 0, 200)[0]


variances = {}
for scheme in ("euler", "milstein"):
    variances[scheme] = np.array([corrections(level, PILOT, scheme).var() for level in LEVELS])
    rate = -np.polyfit(LEVELS[2:], np.log2(variances[scheme][2:]), 1)[0]
    plt.semilogy(
        LEVELS[1:], variances[scheme][1:], "o-", label=f"{scheme}: falls as $2^{{-{rate:.1f} l}}$"
    )

# Paths in proportion to sqrt(variance / cost) give the least cost for the error.
costs, variance = 2.0 ** np.array(LEVELS), variances["milstein"]
counts = np.ceil(np.sqrt(variance / costs) * np.sqrt(variance * costs).sum() / ERROR**2).astype(int)
price = sum(corrections(level, counts[level], "milstein", PILOT).mean() for level in LEVELS)
print(f"multilevel {price:.3f} +- {ERROR}, Fourier {fourier_price():.3f}; paths by level {counts}")

plt.xlabel("level $l$")
plt.ylabel("variance of the correction")
plt.legend()
plt.savefig("heston-multilevel.png", dpi=90)

"""Fitting Heston's five parameters to a smile, and recovering those that made it.

One estimate chooses the scheme, the levels and the paths. Every later one is `like` it and has the
same seed, so the optimiser sees a smooth function, at a fraction of the cost.
"""

import numpy as np
import sympy
from scipy import integrate, optimize

import levygpu

TRUTH = {"v0": 0.06, "kappa": 2.0, "theta": 0.09, "sigma": 0.3, "rho": -0.6}
GUESS = {"v0": 0.08, "kappa": 1.6, "theta": 0.08, "sigma": 0.25, "rho": -0.4}
BOUNDS = ([0.02, 1.2, 0.06, 0.1, -0.9], [0.15, 4, 0.15, 0.37, 0])  # Feller's condition holds
STRIKES, MATURITIES = np.array([0.7, 0.85, 1, 1.15, 1.3]), np.array([0.25, 0.5, 1, 2])


def fourier_put(strike, span, v0, kappa, theta, sigma, rho):
    """Lewis's integral of Heston's characteristic function, which stands in for the market."""

    def integrand(u):
        b = kappa - rho * sigma * (1j * u + 0.5)
        d = np.sqrt(b * b + sigma**2 * (u * u + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d * span)
        exponent = kappa * theta * ((b - d) * span - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent += v0 * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(exponent / sigma**2 - 1j * u * np.log(strike)).real / (u * u + 0.25)

    return strike - np.sqrt(strike) / np.pi * integrate.quad(integrand, 0, 500, limit=200)[0]


market = np.array([[fourier_put(k, span, **TRUTH) for k in STRIKES] for span in MATURITIES])

x, v, kappa, theta, sigma, rho = sympy.symbols("x v kappa theta sigma rho")
mixing = sympy.Matrix([[1, 0], [sigma * rho, sigma * sympy.sqrt(1 - rho**2)]])
heston = levygpu.Model(
    state=[x, v],
    drift=[-v / 2, kappa * (theta - v)],
    diffusion=sympy.sqrt(sympy.Max(v, 0)) * mixing,
    parameters=[kappa, theta, sigma, rho],
)
puts = [sympy.Max(strike - sympy.exp(x), 0) for strike in STRIKES]


def prices(values, **how):
    v0, *others = values
    parameters = dict(zip([kappa, theta, sigma, rho], others, strict=True))
    return heston.estimate(puts, [0, v0], 2, save=MATURITIES, parameters=parameters, rng=0, **how)


first = prices([*GUESS.values()], error=5e-5)
fit = optimize.least_squares(
    lambda values: (prices(values, like=first).mean - market).ravel() / 5e-5,
    [*GUESS.values()],
    bounds=BOUNDS,
    x_scale="jac",
    diff_step=1e-4,
    ftol=1e-3,
)
for (name, true), found in zip(TRUTH.items(), fit.x, strict=True):
    print(f"{name:>6}: {found:8.4f}, for {true}")

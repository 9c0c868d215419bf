"""A call under Heston's model with its Greeks, checked against the Fourier price.

The second case breaks Feller's condition, so the variance reaches zero. The estimate then steps it
by its exact law.
"""

import numpy as np
import sympy
from scipy.integrate import quad

import levygpu

STRIKE = 100
FELLER_HOLDS = {"s": 100, "v": 0.09, "kappa": 2.0, "theta": 0.09, "sigma": 0.25, "rho": -0.7}
FELLER_BROKEN = FELLER_HOLDS | {"v": 0.04, "theta": 0.04, "sigma": 0.6}

x, v, s, kappa, theta, sigma, rho = sympy.symbols("x v s kappa theta sigma rho")
variance = sympy.Max(v, 0)
mixing = sympy.Matrix([[1, 0], [sigma * rho, sigma * sympy.sqrt(1 - rho**2)]])
heston = levygpu.Model(
    state=[x, v],  # the logarithm of the price over its start s, and the variance
    drift=[-variance / 2, kappa * (theta - variance)],
    diffusion=sympy.sqrt(variance) * mixing,
    parameters=[s, kappa, theta, sigma, rho],
)


def estimated(case, greeks, error):
    return heston.estimate(
        sympy.Max(s * sympy.exp(x) - STRIKE, 0),
        y0=[0, case["v"]],
        t=1,
        error=error,
        parameters={name: value for name, value in case.items() if name != "v"},
        gradient=greeks,
        rng=0,
        backend=levygpu.best_backend(),
    )


def fourier_price(s, v, kappa, theta, sigma, rho):
    """Lewis's integral of Heston's characteristic function."""

    def integrand(u):
        b = kappa - rho * sigma * (1j * u + 0.5)
        d = np.sqrt(b * b + sigma**2 * (u * u + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d)
        exponent = kappa * theta * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent += v * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(exponent / sigma**2 + 1j * u * np.log(s / STRIKE)).real / (u * u + 0.25)

    return s - np.sqrt(s * STRIKE) / np.pi * quad(integrand, 0, 500, epsabs=1e-12, limit=200)[0]


def fourier_slope(case, name, step=1e-4):
    up, down = (fourier_price(**case | {name: case[name] + side}) for side in (step, -step))
    return (up - down) / (2 * step)


results = []
for case, greeks, error in (
    (FELLER_HOLDS, ["s", "v", "sigma"], 0.02),
    (FELLER_BROKEN, ["s"], 0.04),
):
    price = estimated(case, greeks, error)
    exact = {name: fourier_slope(case, name) for name in greeks}
    results.append((price, fourier_price(**case)))
    results += [(price.gradient[name], exact[name]) for name in greeks]
    print(price)
    print(f"Fourier: {fourier_price(**case):.4f}", *(f"d/d{n} {g:.4f}" for n, g in exact.items()))

results[0][0].plot().savefig("heston-multilevel.png", dpi=90)

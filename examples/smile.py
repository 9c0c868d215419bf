"""The smile of Heston's model at three maturities, from one run, against the Fourier prices.

The parameters are typical of a fit to options on a stock index. They break Feller's condition, so
the variance reaches zero.
"""

import matplotlib.pyplot as plt
import numpy as np
import sympy
from scipy import integrate, optimize, special

import levygpu

START, KAPPA, THETA, SIGMA, RHO = 0.0174, 1.3253, 0.0354, 0.3877, -0.7165
STRIKES, MATURITIES = np.linspace(0.8, 1.15, 8), [0.5, 1, 2]

s, v = sympy.symbols("s v")
mixing = sympy.Matrix([[s, 0], [SIGMA * RHO, SIGMA * np.sqrt(1 - RHO**2)]])
model = levygpu.Model([s, v], [0, KAPPA * (THETA - v)], sympy.sqrt(sympy.Max(v, 0)) * mixing)
calls = [sympy.Max(s - strike, 0) for strike in STRIKES]
prices = model.estimate(calls, y0=[1, START], t=2, save=MATURITIES, error=5e-5, rng=0)


def fourier_price(strike, t):
    """Lewis's integral."""

    def integrand(u):
        b = KAPPA - RHO * SIGMA * (1j * u + 0.5)
        d = np.sqrt(b * b + SIGMA**2 * (u * u + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d * t)
        exponent = KAPPA * THETA * ((b - d) * t - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent += START * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(exponent / SIGMA**2 - 1j * u * np.log(strike)).real / (u * u + 0.25)

    return 1 - np.sqrt(strike) / np.pi * integrate.quad(integrand, 0, 1000, limit=500)[0]


@np.vectorize
def implied_volatility(price, strike, t):
    def gap(spread):
        d = -np.log(strike) / spread + spread / 2
        return special.ndtr(d) - strike * special.ndtr(d - spread) - price

    return optimize.brentq(gap, 0.01, 2) / np.sqrt(t)


exact = np.array([[fourier_price(strike, t) for strike in STRIKES] for t in MATURITIES])
results = [(prices, exact)]
print(f"by {prices.scheme}; the largest miss is {abs(prices.mean - exact).max():.1e}")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for t, found, fourier in zip(MATURITIES, prices.mean, exact, strict=True):
    (line,) = axes.plot(STRIKES, implied_volatility(fourier, STRIKES, t), label=f"t = {t}")
    axes.plot(STRIKES, implied_volatility(found, STRIKES, t), "o", color=line.get_color())
axes.set(xlabel="strike", ylabel="implied volatility", title="Estimates, on the Fourier curves")
axes.legend()
figure.savefig("smile.png", dpi=90)

"""The chance that a firm has not yet defaulted, year by year, in Black and Cox's model.

It defaults when its value first falls to its debt, at any moment and not only on the saved dates.
The reflection principle gives the exact curve.
"""

import numpy as np
import sympy
from scipy import special

import levygpu
from levygpu.functionals import stopped

GROWTH, SIGMA, DEBT = 0.04, 0.25, 0.6
TIMES = np.linspace(0, 20, 81)[1:]

value = sympy.Symbol("value")
model = levygpu.Model(value, GROWTH * value, SIGMA * value)
survival = model.estimate(
    1 - stopped, y0=1, t=20, stop=value <= DEBT, save=TIMES, error=1e-3, rng=0
)

drift, gap, spread = GROWTH - SIGMA**2 / 2, -np.log(DEBT), SIGMA * np.sqrt(TIMES)
reflected = np.exp(-2 * drift * gap / SIGMA**2) * special.ndtr((drift * TIMES - gap) / spread)
exact = special.ndtr((drift * TIMES + gap) / spread) - reflected
results = [(survival, exact)]
print(f"{survival}\nexact at the end: {exact[-1]:.4f}")

figure = survival.plot()
(axes,) = figure.axes
axes.plot(TIMES[::4], exact[::4], "k.")
axes.set(xlabel="years", ylabel="chance of survival")
axes.legend(axes.lines, ["estimate", "exact"])
figure.savefig("survival.png", dpi=90)

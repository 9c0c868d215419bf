"""The chance, about one in a million, that a particle is past the barrier between two wells.

`estimate` learns a tilt that makes hops common. The check is the master equation on a fine lattice.
"""

import numpy as np
import sympy
from scipy import linalg

import levygpu

NOISE, SPAN = 0.2, 5

x = sympy.Symbol("x")
model = levygpu.Model(x, x - x**3, NOISE)
found = model.estimate(x > 0, y0=-1, t=SPAN, relative_error=0.02, rng=0)

gap = 1 / 200.5  # so that -1 is a site, and 0 is between two
sites = -1 + gap * np.arange(-120, 520)
rises = np.diff(sites**4 / 4 - sites**2 / 2) / NOISE**2
rate = NOISE**2 / (2 * gap**2)
rates = np.diag(rate * np.exp(-rises), 1) + np.diag(rate * np.exp(rises), -1)
exact = linalg.expm(SPAN * (rates - np.diag(rates.sum(axis=1))))[120, sites > 0].sum()
results = [(found, exact)]
print(f"{found}\nexact: {exact:.3g}")

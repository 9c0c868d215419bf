"""A reaction network with a fast equilibrium, as a chemical Langevin equation.

A and B turn into each other thousands of times before B becomes C, which decays. An explicit scheme
would need steps under 1e-4. Every reaction is of first order, so the means solve a linear equation.
"""

import numpy as np
import sympy
from scipy import linalg

import levygpu

START, TIMES = [3000, 1000, 200], np.linspace(0, 5, 41)
a, b, c = counts = sympy.symbols("A B C")
# Each reaction's rate, and what it does to the counts.
reactions = [
    (300, (1, 0, 0)),
    (1e4 * a, (-1, 1, 0)),
    (2e4 * b, (1, -1, 0)),
    (3 * b, (0, -1, 1)),
    (0.5 * c, (0, 0, -1)),
]
changes = sympy.Matrix([change for _, change in reactions]).T
drift = changes @ sympy.Matrix([rate for rate, _ in reactions])
sizes = sympy.diag(*(sympy.sqrt(sympy.Max(rate, 0)) for rate, _ in reactions))
model = levygpu.Model(counts, [*drift], changes @ sizes)
means = model.estimate([a, b, c], y0=START, t=5, save=TIMES, error=1, rng=0)

slopes = np.array(drift.jacobian(counts), float)
rest = np.linalg.solve(slopes, [-300, 0, 0])
exact = np.array([rest + linalg.expm(slopes * t) @ (START - rest) for t in TIMES])
results = [(means, exact)]
print(f"by {means.scheme}, with {means.levels[0].steps} to {means.levels[-1].steps} steps")
print(f"the largest miss is {abs(means.mean - exact).max():.2f}")

figure = means.plot()
(axes,) = figure.axes
axes.plot(TIMES[::2], exact[::2], "k.")
axes.set_ylabel("mean count")
axes.legend(axes.lines[:4], [*"ABC", "exact"])
figure.savefig("stiff-reactions.png", dpi=90)

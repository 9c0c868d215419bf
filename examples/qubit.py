"""A driven qubit, two of whose components are measured continuously.

Its Bloch vector stays on the sphere, and the two measurements do not commute. Averaged over their
records, it obeys Lindblad's equation, which a matrix exponential solves.
"""

import numpy as np
import sympy
from scipy import linalg

import levygpu

RABI, STRENGTH_X, STRENGTH_Z = 4.0, 0.4, 1.0
TIMES = np.linspace(0, 4, 41)

r = sympy.Matrix(sympy.symbols("x y z"))
x_axis, _, z_axis = map(sympy.eye(3).col, range(3))
drift, columns = RABI * x_axis.cross(r), []
for axis, strength in ((x_axis, STRENGTH_X), (z_axis, STRENGTH_Z)):
    towards = r.cross(axis.cross(r))  # a measurement pushes the state towards one of its poles
    columns.append(strength * towards)
    drift += strength**2 * r.dot(axis) * towards
model = levygpu.Model([*r], [*drift], sympy.Matrix.hstack(*columns))
options = {"y0": [0, 0, 1], "calculus": "stratonovich", "rng": 0}
mean = model.estimate([r[1], r[2]], t=4, save=TIMES, error=0.002, **options)

dephasing = np.diag([STRENGTH_Z**2, STRENGTH_X**2 + STRENGTH_Z**2, STRENGTH_X**2]) / 2
lindblad = np.array([[0, 0, 0], [0, 0, -RABI], [0, RABI, 0]]) - dephasing
exact = np.array([linalg.expm(lindblad * t)[1:, 2] for t in TIMES])
results = [(mean, exact)]
print(f"By {mean.scheme}, within {abs(mean.mean - exact).max():.1e} of Lindblad's equation")

one = model.solve(t=np.linspace(0, 4, 401), scheme="log-ode", save="all", **options)
figure = mean.plot()
(axes,) = figure.axes
axes.plot(TIMES, exact, "k.")
axes.plot(one.t, one.y[:, 0, 2], color="grey", linewidth=0.7)
axes.legend([axes.lines[k] for k in (0, 1, 2, 4)], ["mean y", "mean z", "Lindblad", "one path's z"])
figure.savefig("qubit.png", dpi=90)

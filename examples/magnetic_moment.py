"""A magnetic moment in a field and a heat bath: the stochastic Landau–Lifshitz–Gilbert equation.

It is in Stratonovich's form, and its three noises do not commute. The moment turns about the field
while its part along the field relaxes to Langevin's function. The whole curve is checked against
the Fokker–Planck equation, solved in Legendre polynomials.

`estimate` finds that the moment keeps its length, and so chooses the log-ODE scheme.
"""

import numpy as np
import sympy
from scipy import linalg, special

import levygpu

DAMPING, BETA = 0.5, 2.0  # BETA is the field's energy over the temperature
TIMES = np.linspace(0, 10, 51)

m = sympy.Matrix(sympy.symbols("m_x m_y m_z"))
size = np.sqrt(2 * DAMPING / (BETA * (1 + DAMPING**2)))
torque = sympy.Matrix.hstack(
    *(-m.cross(b) - DAMPING * m.cross(m.cross(b)) for b in map(sympy.eye(3).col, range(3)))
)
model = levygpu.Model([*m], drift=[*torque[:, 2]], diffusion=size * torque)
along = model.estimate(
    m[2], y0=[0.6, 0, -0.8], t=10, save=TIMES, error=0.003, calculus="stratonovich", rng=0
)

n = np.arange(30)
pull = DAMPING * n * (n + 1) / (2 * n + 1)
rates = np.diag(-DAMPING / BETA * n * (n + 1)) + np.diag(pull[1:], -1) - np.diag(pull[:-1], 1)
exact = np.array([linalg.expm(rates * t)[1] @ special.eval_legendre(n, -0.8) for t in TIMES])
langevin = 1 / np.tanh(BETA) - 1 / BETA
paths = model.solve([0.6, 0, -0.8], TIMES, scheme="log-ode", calculus="stratonovich", paths=1000)
off_the_sphere = abs(np.linalg.norm(paths.y, axis=-1) - 1).max()
results = [(along, exact)]
print(f"{along}\nLangevin's function: {langevin:.4f}")
print(f"Paths end within {off_the_sphere:.0e} of the sphere")

figure = along.plot()
(axes,) = figure.axes
axes.lines[0].set_label("estimate")
axes.plot(TIMES[::2], exact[::2], "k.", label="Fokker–Planck")
axes.axhline(langevin, color="grey", linestyle=":", label="Langevin's function")
axes.set_ylabel("mean moment along the field")
axes.legend()
figure.savefig("magnetic-moment.png", dpi=90)

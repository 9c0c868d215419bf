"""Coulomb collisions turn an electron's velocity at random: Brownian motion on a sphere.

The Legendre polynomial of degree l in the pitch's cosine decays as exp(-l (l + 1) rate t / 2).
Rotations do not commute, so a path has strong order 1 only with the areas, which Dimits and others
(2013) brought to plasma codes. The variances of the levels show it. For these smooth averages, the
antithetic scheme gets the same fall without areas.
"""

import numpy as np
import sympy

import levygpu

RATE, TIME, COSINE, DEGREES = 1.0, 0.5, 0.8, (1, 2, 3)

x, y, z = velocity = sympy.symbols("x y z")
turning = sympy.Matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])  # the cross product with dW
model = levygpu.Model(velocity, [-RATE * each for each in velocity], RATE**0.5 * turning)
pitch = z / sympy.sqrt(x**2 + y**2 + z**2)

exact = np.array(
    [sympy.legendre(n, COSINE) * np.exp(-n * (n + 1) * RATE * TIME / 2) for n in DEGREES], float
)
results, falls = [], {}
for scheme in ("euler", "milstein", "antithetic"):
    moments = model.estimate(
        [sympy.legendre(n, pitch) for n in DEGREES],
        y0=[np.sqrt(1 - COSINE**2), 0, COSINE],
        t=np.linspace(0, TIME, 17),
        error=0.003,
        scheme=scheme,
        sampling="random",  # Sobol points need too few paths to show the variances well
        rng=0,
        backend=levygpu.best_backend(),
    )
    results.append((moments, exact))
    falls[scheme] = moments.levels[1].variance[0] / moments.levels[2].variance[0]
    print(f"{scheme}: {moments.mean.round(4)}; variance falls {falls[scheme]:.1f}-fold a level")
print(f"exact: {exact.round(4)}")

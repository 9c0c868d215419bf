"""When and where Brownian motion leaves the unit disc.

From a point at radius r the mean time is (1 - r**2) / 2. A harmonic function's mean at the exit is
its value at the start.
"""

import numpy as np
import sympy

import levygpu

x, y = sympy.symbols("x y")
model = levygpu.Model([x, y], drift=[0, 0], diffusion=[1, 1])

# The last time only has to be late enough. Steps after a path has stopped cost almost nothing.
leaving = model.estimate(
    [model.time, x**2 - y**2],
    y0=[0.5, 0],
    t=20,
    stop=x**2 + y**2 >= 1,
    error=0.003,
    rng=0,
    backend=levygpu.best_backend(),
)
results = [(leaving, np.array([(1 - 0.5**2) / 2, 0.5**2]))]
print(f"{leaving}\nexact: {results[0][1]}")

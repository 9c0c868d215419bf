"""Heston's model, and its prices by Lewis's Fourier integral."""

from typing import NamedTuple

import numpy as np
import sympy
from scipy import integrate

import levygpu

s, v = sympy.symbols("s v")
ROOT = sympy.sqrt(sympy.Max(v, 0))


class Heston(NamedTuple):
    speed: float
    level: float
    size: float
    rho: float
    span: float
    start: float
    rate: float = 0.0

    @property
    def y0(self):
        return [100, self.start]

    def parts(self):
        speed, level, size, rho, rate = symbols = sympy.symbols("speed level size rho rate")
        row = [size * rho * ROOT, size * sympy.sqrt(1 - rho**2) * ROOT]
        values = dict(zip(symbols, (*self[:4], self.rate), strict=True))
        drift = [rate * s, speed * (level - v)]
        return [s, v], drift, sympy.Matrix([[s * ROOT, 0], row]), values

    def model(self):
        *equation, values = self.parts()
        return levygpu.Model(*equation, parameters=values)

    def payoff(self, strike):
        return np.exp(-self.rate * self.span) * sympy.Max(s - strike, 0)

    def call(self, strike, spot=100):
        speed, level, size, rho, span, start, rate = self

        def integrand(u):
            b = speed - rho * size * (1j * u + 0.5)
            d = np.sqrt(b * b + size**2 * (u * u + 0.25))
            g, decay = (b - d) / (b + d), np.exp(-d * span)
            exponent = speed * level * ((b - d) * span - 2 * np.log((1 - g * decay) / (1 - g)))
            exponent += start * (b - d) * (1 - decay) / (1 - g * decay)
            turn = 1j * u * (np.log(spot / strike) + rate * span)
            return np.exp(turn + exponent / size**2).real / (u * u + 0.25)

        total = integrate.quad(integrand, 0, np.inf, limit=2000)[0]
        return spot - np.sqrt(spot * strike * np.exp(-rate * span)) * total / np.pi


# Andersen (2008), cases I to III.
ANDERSEN = {
    "I": Heston(0.5, 0.04, 1, -0.9, 10, 0.04),
    "II": Heston(0.3, 0.04, 0.9, -0.5, 15, 0.04),
    "III": Heston(1, 0.09, 1, -0.3, 5, 0.09),
}

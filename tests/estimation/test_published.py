"""Estimates with default arguments, against published values and closed forms."""

import numpy as np
import pytest
import sympy
from scipy import integrate, special

import levygpu
from levygpu.functionals import integral, maximum, minimum, stopped

from ..heston import ANDERSEN, Heston

pytestmark = pytest.mark.slow
s = sympy.Symbol("s")


def lognormal(rate, sigma):
    return levygpu.Model(s, rate * s, sigma * s)


def assert_meets(exact, error, model, quantity, *arguments, **options):
    """Over five seeds. A published value is itself rounded, to under a tenth of the error."""
    found = [model.estimate(quantity, *arguments, error=error, rng=k, **options) for k in range(5)]
    assert np.sqrt(np.mean([(each.mean - exact) ** 2 for each in found])) < 2 * error


# Linetsky (2004).
@pytest.mark.parametrize(
    ("rate", "sigma", "span", "price"), [(0.02, 0.1, 1, 0.0559860415), (0.05, 0.5, 2, 0.3500952190)]
)
def test_continuous_asian_calls(rate, sigma, span, price):
    call = np.exp(-rate * span) * sympy.Max(integral(s) / span - 2, 0)
    assert_meets(price, 2e-4 * price, lognormal(rate, sigma), call, 2, span)


HESTON = {
    # Broadie and Kaya (2006).
    "Broadie and Kaya 1": (Heston(6.21, 0.019, 0.61, -0.7, 1, 0.010201, 0.0319), 6.8061),
    "Broadie and Kaya 2": (Heston(2, 0.09, 1, -0.3, 5, 0.09, 0.05), 34.9998),
    # Andersen (2008).
    "Andersen I": (ANDERSEN["I"], 13.0847),
    "Andersen II": (ANDERSEN["II"], 16.6492),
    "Andersen III": (ANDERSEN["III"], 21.7953),
}


@pytest.mark.parametrize(("case", "price"), HESTON.values(), ids=HESTON)
def test_hestons_calls(case, price):
    assert_meets(price, 2e-3 * price, case.model(), case.payoff(100), case.y0, case.span)


@pytest.mark.parametrize(("damping", "beta"), [(1, 0.5), (0.5, 4)])
def test_a_magnetic_moment_relaxes_to_langevins_function(damping, beta):
    m = sympy.Matrix(sympy.symbols("x y z"))
    columns = (-m.cross(b) - damping * m.cross(m.cross(b)) for b in map(sympy.eye(3).col, range(3)))
    torque, size = sympy.Matrix.hstack(*columns), np.sqrt(2 * damping / beta / (1 + damping**2))
    model, span = levygpu.Model([*m], [*torque[:, 2]], size * torque), 3 * beta
    exact = 1 / np.tanh(beta) - 1 / beta
    assert_meets(exact, 6e-3, model, m[2], [0.6, 0, 0.8], span, calculus="stratonovich")


RATE, SIGMA = 0.05, 0.25
DRIFT = RATE - SIGMA**2 / 2


@pytest.mark.parametrize(("low", "high"), [(80, 130), (60, 200)])
def test_double_knock_out_calls(low, high):
    """Kunitomo and Ikeda's form: the density between flat barriers, by the method of images."""
    width, bottom, images = np.log(high / low), np.log(low / 100), np.arange(-5, 6)

    def paid(x):
        direct, mirrored = (
            np.exp(-((x - centre - 2 * images * width) ** 2) / (2 * SIGMA**2)).sum()
            for centre in (0, 2 * bottom)
        )
        tilt = np.exp(DRIFT * (x - DRIFT / 2) / SIGMA**2) / (SIGMA * np.sqrt(2 * np.pi))
        return 100 * np.expm1(x) * tilt * (direct - mirrored)

    exact = np.exp(-RATE) * integrate.quad(paid, 0, np.log(high / 100))[0]
    call = np.exp(-RATE) * (1 - stopped) * sympy.Max(s - 100, 0)
    stop = (s <= low) | (s >= high)
    assert_meets(exact, 3e-3 * exact, lognormal(RATE, SIGMA), call, 100, 1, stop=stop)


@pytest.mark.parametrize("side", [1, -1], ids=["call", "put"])
def test_floating_strike_lookbacks(side):
    """Goldman, Sosin and Gatto's form, at the start of the option's life."""
    a, ratio, cdf = (RATE + SIGMA**2 / 2) / SIGMA, SIGMA**2 / (2 * RATE), special.ndtr
    exact = 100 * side * (cdf(side * a) - ratio * cdf(-side * a))
    exact -= 100 * side * np.exp(-RATE) * (1 - ratio) * cdf(side * (a - SIGMA))
    payoff = np.exp(-RATE) * (s - minimum(s) if side > 0 else maximum(s) - s)
    assert_meets(exact, 1e-3 * exact, lognormal(RATE, SIGMA), payoff, 100, 1)

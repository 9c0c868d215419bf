"""Problems whose bias falls very slowly: the error is met, or there is a warning."""

import numpy as np
import pytest
import sympy
from scipy.special import gammaincc

import levygpu
from levygpu._estimation import convergence, rates
from levygpu.functionals import stopped

from ..systems import v, x

ROOT = sympy.sqrt(sympy.Max(x, 0))


def bessel(dimension):
    """Squared. It reaches zero at ``x / 2`` over a gamma variate of shape ``1 - dimension / 2``."""
    return levygpu.Model(x, dimension, 2 * ROOT)


# The model, start and stop; the chance of stopping by time 1; and the error to ask for.
SLOW = {
    "Feller's condition": (levygpu.Model(x, 0.02005 - x / 2, 0.2 * ROOT), 0.01, x <= 0, 0, 0.02),
    "Bessel 1.5": (bessel(1.5), 0.2, x <= 0, gammaincc(0.25, 0.1), 0.015),
    "Bessel 1.8": (bessel(1.8), 0.2, x <= 0, gammaincc(0.1, 0.1), 0.03),
    "Bessel 2.5": (bessel(2.5), 0.1, x <= 0, 0, 0.02),
    "a point": (levygpu.Model([x, v], 0, 1), [0.3, 0], x**2 + v**2 <= 0, 0, 0.04),
}


def silent_misses(name, seeds):
    model, y0, stop, exact, error = SLOW[name]
    options = {"stop": stop, "error": error, "budget": 2e7, "threads": 1}
    runs = (model.estimate(stopped, y0, 1, rng=seed, **options) for seed in range(seeds))
    return sum(not run.warnings and abs(run.mean - exact) > 4 * error for run in runs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::levygpu.EstimateWarning")
@pytest.mark.parametrize("name", SLOW)
def test_a_slow_rate_seldom_goes_unseen(name):
    assert silent_misses(name, 100) <= 2


@pytest.mark.filterwarnings("ignore::levygpu.EstimateWarning")
def test_that_fails_if_the_rate_is_taken_to_be_one(monkeypatch):
    def at_rate_one(corrections, order):
        size = abs(corrections[-1].mean)
        return rates.Fit(np.ones_like(size), size, size / 2, size)

    monkeypatch.setattr(convergence, "fit_rate", at_rate_one)
    assert silent_misses("Feller's condition", 5) > 2


def test_one_small_correction_does_not_hide_a_long_slow_fall():
    means = np.r_[2.0 ** (-0.3 * np.arange(8)), 0.02][:, None]
    fit = rates.fit_rate([rates.Correction(m, 10 * m, np.full(1, 50), 128) for m in means], 1)
    assert fit.bias[0] > 0.5  # it is 0.82, if the last is a fluke

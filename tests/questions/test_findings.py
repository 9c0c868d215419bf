"""A finding concerns only what it says, and a check that could not be made is one."""

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu._base.findings import Finding, Kind
from levygpu._estimation.outcome import Outcome

from ..systems import rate, size, t, v, x

pytestmark = pytest.mark.filterwarnings("error")

BROWNIAN = levygpu.Model(x, 0, size, parameters={size: 1}, time=t)
SIZES = np.tile([1, 0.95], 2048)
LONG_GRID = np.linspace(0, 1, 2001)


def test_only_a_finding_that_spoils_puts_numbers_in_doubt():
    outcome = Outcome(levygpu.Estimate(np.zeros(2), np.ones(2), None, "euler", ()))
    noted = outcome.noting([Finding(Kind.UNDEFINED_TIME, "a note")])
    assert (noted.in_doubt.any(), noted.has_failed) == (False, False)
    doubted = noted.noting([Finding(Kind.HEAVY_TAIL, "a doubt", np.array([False, True]))])
    assert (doubted.in_doubt.tolist(), doubted.has_failed) == ([False, True], False)
    assert doubted.estimate.warnings == ("a note", "a doubt")
    assert doubted.noting([Finding(Kind.OUT_OF_BUDGET, "a failure")]).has_failed


def test_a_doubt_about_one_quantity_leaves_the_others_their_relative_error():
    with pytest.warns(levygpu.EstimateWarning) as caught:
        found = BROWNIAN.estimate([x + 0.002, x > 9], 0, 1, relative_error=0.02, tilt=None, rng=0)
    assert all("quantity 1" in str(each.message) for each in caught)
    assert np.hypot(found.standard_error, found.bias)[0] < 0.025 * 0.002


def test_a_doubt_about_the_grid_does_not_end_a_relative_error():
    ticking = levygpu.Model([x, v], [0, 1], [[1 + 0.1 * sympy.Heaviside(v - 0.5)], [0]])
    with pytest.warns(levygpu.EstimateWarning, match="a coordinate without noise decides"):
        found = ticking.estimate(x + 0.01, [0, 0], 1, relative_error=0.1, rng=0)
    assert np.hypot(found.standard_error, found.bias) < 0.125 * 0.01


@pytest.mark.slow
@pytest.mark.release(but=["25 times", "own values"])
@pytest.mark.parametrize(
    "options",
    [
        {"t": 1, "relative_error": 0.03, "save": np.linspace(0.9, 1, 25)},
        {"t": 1, "relative_error": 0.1, "save": np.linspace(0.9, 1, 300)},
        {"t": LONG_GRID, "paths": 4096},
        {"t": LONG_GRID[::100], "paths": 4096, "parameters": {size: SIZES}},
    ],
    ids=["25 times", "300 times", "a long grid", "own values"],
)
def test_a_tilt_is_tested_however_it_is_asked(options):
    with pytest.warns(levygpu.EstimateWarning, match="misses a way"):
        BROWNIAN.estimate(abs(x) > 5, 0, tilt=[5], rng=0, **options)
    found = BROWNIAN.estimate(x > 5, 0, tilt=[5], rng=0, **options)
    exact = stats.norm.sf(5 / options.get("parameters", {size: 1})[size]).mean()
    assert np.ravel(found.mean)[-1] == pytest.approx(exact, rel=0.3, abs=0)


@pytest.mark.parametrize(
    ("model", "quantity", "options"),
    [
        (BROWNIAN, x > 5, {"relative_error": 0.1, "budget": 3e5}),
        (levygpu.Model(x, rate * (x - x**3), 30, parameters={rate: 1e4}), x > 0, {"error": 0.2}),
    ],
    ids=["a small budget", "a fast equation"],
)
def test_a_tilt_that_cannot_be_tested_says_so(model, quantity, options):
    with pytest.warns(levygpu.EstimateWarning) as caught:
        model.estimate(quantity, 0, 1, tilt=[5 * (model is BROWNIAN) + 0.1], rng=0, **options)
    assert any("the tilt is untested" in str(each.message) for each in caught)


def test_a_derivative_is_warned_of_a_poor_tilt_too():
    with pytest.warns(levygpu.EstimateWarning, match="misses a way"):
        found = BROWNIAN.estimate(
            abs(x) > 4, 0, 1, error=3e-6, tilt=[4], gradient={size: 1e-4}, rng=0
        )
    assert any("misses a way" in text for text in found.gradient["size"].warnings)

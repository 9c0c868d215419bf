"""Results do not depend on units, or else the message names float32."""

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu.functionals import maximum, stopped

from ..systems import t, v, x

GRID = np.linspace(0, 1, 9)
both_types = pytest.mark.parametrize("dtype", [np.float64, np.float32])
each_unit = pytest.mark.parametrize("unit", [1e-20, 1e20])


@both_types
@each_unit
@pytest.mark.parametrize("of_the_state", [False, True])
def test_a_stop_in_other_units_stops_the_same_paths(dtype, unit, of_the_state):
    def run(size, factor):
        model = levygpu.Model([x, v], [0, 0], [size, size])
        stop = factor * x + factor * v >= factor * size
        found = model.solve(np.zeros(2, dtype), GRID, stop=stop, paths=4000, rng=0)
        return found.stopped, found.stop_time, found.y / size

    found, expected = run(unit, 1) if of_the_state else run(1, unit), run(1, 1)
    assert expected[0].mean() == pytest.approx(2 * stats.norm.sf(0.5**0.5), abs=0.03)
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-4)


@both_types
@each_unit
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_an_estimate_in_other_units_is_the_same(dtype, unit, scheme):
    def run(unit):
        quantities = [maximum(unit * x), unit * stopped]
        options = {"stop": unit * x <= 0.8 * unit, "error": 3e-3 * unit, "scheme": scheme}
        return levygpu.Model(x, 0, 0.3 * x).estimate(quantities, dtype([1]), 1, rng=0, **options)

    np.testing.assert_allclose(run(unit).mean / unit, run(1).mean, rtol=1e-4)


@pytest.mark.parametrize(
    ("quantity", "options"),
    [
        (stopped, {"stop": 1e-44 * x >= 1e-44, "error": 0.1}),
        (stopped, {"stop": x >= 1e-21, "cov": [1e-42], "error": 0.1}),
        (1e-50 * x, {"error": 1e-52}),
        (1e50 * x**2, {"paths": 99}),
    ],
)
def test_what_float32_cannot_hold_is_named(quantity, options):
    with pytest.warns(RuntimeWarning) as caught:
        levygpu.Model(x, 0, 1).estimate(quantity, np.float32([0]), GRID, rng=0, **options)
    assert any("float32" in str(each.message) for each in caught)


@pytest.mark.parametrize("options", [{"error": 0.1}, {"paths": 99}])
def test_an_estimate_warns_of_a_clock_that_float32_cannot_follow(options):
    model = levygpu.Model(x, sympy.sin(x + t), 1, time=t)
    with pytest.warns(levygpu.EstimateWarning, match="float32 cannot resolve"):
        model.estimate(x, np.float32([0]), 1e8 + GRID, rng=0, **options)

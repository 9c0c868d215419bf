"""Pathwise derivatives of estimates."""

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu.functionals import at, integral, maximum, minimum

from ..systems import rate, size, t, v, waves_model, x

strike = sympy.Symbol("strike")
PRICE = levygpu.Model(x, rate * x, size * x, parameters={rate: 0.05, size: 0.2, strike: 1}, time=t)
GRID = np.linspace(0, 1, 9)


@pytest.mark.parametrize("scheme", ["auto", "milstein"])
def test_a_calls_greeks_are_black_and_scholess(scheme):
    call, names = sympy.exp(-rate * t) * sympy.Max(x - strike, 0), [x, size, "rate", strike]
    options = {"error": 2e-4, "rng": 0, "scheme": scheme}
    found = PRICE.estimate(call, 1, 1, gradient=names, **options)
    paid = np.exp(-0.05) * stats.norm.cdf(0.15)
    exact = {"x": stats.norm.cdf(0.35), "size": stats.norm.pdf(0.35), "rate": paid, "strike": -paid}
    assert list(found.gradient) == list(exact)
    for name, slope in found.gradient.items():
        assert abs(slope.mean - exact[name]) < 3 * slope.standard_error + 2 * slope.bias < 0.02
    assert found.mean == pytest.approx(PRICE.estimate(call, 1, 1, **options).mean, rel=1e-12)


def test_the_slope_of_an_extreme_by_levels():
    """The mean maximum of size W is size sqrt(2 / pi), and a drift adds half itself."""
    model = levygpu.Model(x, rate, size, parameters={rate: 0, size: 0.7})
    found = model.estimate(maximum(x), 0, 1, error=2e-3, gradient=[size, rate], rng=1).gradient
    for slope, exact in zip(found.values(), (np.sqrt(2 / np.pi), 0.5), strict=True):
        assert abs(slope.mean - exact) < 3 * slope.standard_error < 0.01


@pytest.mark.parametrize("scheme", ["euler", "antithetic", "sri2", "taylor"])
def test_slopes_are_differences_on_the_same_noise(scheme):
    model, step = waves_model(2), 1e-6
    quantities = [rate * x * v, maximum(x * v) - minimum(v), integral(x**2) * at(v, 0.5) * at(x, 0)]

    def run(values, **options):
        options |= {"paths": 300, "rng": 2, "scheme": scheme, "parameters": {"rate": values[2]}}
        return model.estimate(quantities, values[:2], GRID, **options)

    middle = np.array([0.1, 0.2, 0.5])
    slopes = run(middle, gradient=[x, v, rate]).gradient.values()
    for slope, move in zip(slopes, step * np.eye(3), strict=True):
        difference = (run(middle + move).mean - run(middle - move).mean) / (2 * step)
        np.testing.assert_allclose(slope.mean, difference, atol=1e-7)


def test_every_backend_agrees_with_a_parameter_for_each_path(backend):
    def slopes(name):
        options = {"paths": 70, "rng": 3, "parameters": {"size": np.linspace(0.1, 0.3, 70)}}
        found = PRICE.estimate(maximum(x), 1, GRID, gradient=[x, size], backend=name, **options)
        return found.mean, found.gradient["x"].mean, found.gradient["size"].mean

    found = slopes(backend.name)
    np.testing.assert_allclose(found, slopes("numpy"), rtol=1e-11)
    assert found[1] == pytest.approx(found[0])  # the paths are in proportion to their start
    assert 0.5 < found[2] < 1.5


@pytest.mark.parametrize(
    "quantity",
    [
        integral(x > 1),
        sympy.floor(x),
        sympy.Mod(x, 1),
    ],
    ids=str,
)
def test_a_jump_that_cannot_be_smoothed_is_refused(quantity):
    with pytest.raises(ValueError, match="the quantity has a jump"):
        PRICE.estimate(quantity, 1, 1, error=0.1, gradient=size)


def test_a_jump_in_the_model_is_refused():
    with pytest.raises(ValueError, match="the drift has a jump, from sign"):
        levygpu.Model(x, -sympy.sign(x), 1).estimate(x, 1, 1, error=0.1, gradient=x)


def test_a_kink_is_allowed_however_it_is_written_and_so_is_a_jump_that_does_not_move():
    def slope(quantity, name):
        found = PRICE.estimate(quantity, 1, GRID, paths=500, rng=4, gradient=name)
        return found.gradient[name].mean

    written_out = sympy.Piecewise((x - strike, x > strike), (0, True))
    assert slope(written_out, "size") == slope(sympy.Max(x - strike, 0), "size")
    digital = sympy.Piecewise((strike, x > 1), (0, True))
    assert slope(digital, "strike") == pytest.approx(-slope(written_out, "strike"))
    assert slope(integral(sympy.Piecewise((x, t > 0.5), (0, True))), "x") > 0.4
    traced = levygpu.Model.from_functions(
        lambda t, y: 1 - y, lambda t, y: np.where(y > 0, 0.1 * np.sqrt(y), 0), 1
    )
    found = traced.estimate(
        traced.state[0], 1, 1, error=1e-3, gradient="y0", rng=4, sampling="random"
    )
    assert found.gradient["y0"].mean == pytest.approx(np.exp(-1), abs=0.05)


def test_a_slope_with_heavy_tails_draws_a_warning():
    with pytest.warns(levygpu.EstimateWarning, match="gradient of the quantity in 'x'"):
        levygpu.Model(x, 0, 1).estimate(abs(x) ** 0.2, 0, [0, 1], paths=1e5, gradient=x, rng=5)

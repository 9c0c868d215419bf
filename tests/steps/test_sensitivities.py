"""Derivatives through jumps, stops and square roots, and second derivatives."""

from functools import partial

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import levygpu
from levygpu._analysis import smoothing
from levygpu._programs.lowering import lowered
from levygpu._programs.on_arrays import evaluate
from levygpu._questions.sensitivities import widths
from levygpu.functionals import at, maximum, stopped

from ..building import need
from ..heston import ANDERSEN, Heston
from ..systems import question_of, v, x

s, sigma, strike, low, high = sympy.symbols("s sigma strike low high")
MARKET = {"s": 1.0, "sigma": 0.3, "strike": 1.05, "low": 0.75, "high": 1.5}
PRICE = levygpu.Model(
    s, 0, sigma * s, parameters={k: MARKET[k.name] for k in (sigma, strike, low, high)}
)
CALL = sympy.Max(s - strike, 0)
BROWNIAN = levygpu.Model(x, 0, 1)
KINKED = levygpu.Model(x, -abs(x - low), 1, parameters={low: 0})
GRID = np.linspace(0, 1, 9)


def digital(s, sigma, strike, **_):
    return stats.norm.cdf(np.log(s / strike) / sigma - sigma / 2)


def call(s, sigma, strike, **_):
    return s * stats.norm.cdf(np.log(s / strike) / sigma + sigma / 2) - strike * digital(
        s, sigma, strike
    )


def down_and_out(s, sigma, strike, low, **_):
    return call(s, sigma, strike) - s / low * call(low**2 / s, sigma, strike)


def stays_between(s, sigma, low, high, **_):
    """By the sine series of the heat equation, after the drift is taken out."""
    width, start = np.log(high / low), np.log(s / low)
    n = np.arange(1, 200)
    k = n * np.pi / width
    weights = 2 / width * k * (1 - (-1) ** n * np.exp(-width / 2)) / (k * k + 0.25)
    return (
        np.exp(start / 2) * weights @ (np.sin(k * start) * np.exp(-(k * k + 0.25) * sigma**2 / 2))
    )


def derivative(function, name, values):
    first, *rest = name if isinstance(name, tuple) else (name,)
    inner = partial(derivative, function, tuple(rest)) if rest else lambda each: function(**each)
    up, down = (inner(values | {first: values[first] * (1 + k * 1e-3)}) for k in (1, -1))
    return (up - down) / (2e-3 * values[first])


def misses(estimate, errors, exact, seeds):
    """Return each derivative's root-mean-square miss, over the error that was asked for."""
    runs = [estimate(gradient=errors, rng=seed).gradient for seed in range(seeds)]
    return {
        k: np.sqrt(np.mean([(run[k].mean - exact(k)) ** 2 for run in runs])) / errors[k]
        for k in errors
    }


CLOSED_FORMS = {
    "digital": (
        s > strike,
        None,
        digital,
        {"s": 4e-3, "sigma": 4e-3, "strike": 4e-3, ("s", "s"): 0.05},
    ),
    "call": (CALL, None, call, {("s", "s"): 4e-3, ("s", "sigma"): 4e-3, "s": 1e-3}),
    "barrier": (
        (1 - stopped) * CALL,
        s <= low,
        down_and_out,
        {"s": 3e-3, "sigma": 3e-3, "low": 3e-3},
    ),
    "two barriers": (
        1 - stopped,
        (s <= low) | (s >= high),
        stays_between,
        {"s": 0.02, "sigma": 0.04, "high": 0.02},
    ),
}


@pytest.mark.release("*barrier*")
@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_each_derivative_meets_its_own_error(name):
    quantity, stop, formula, errors = CLOSED_FORMS[name]
    estimate = partial(PRICE.estimate, quantity, 1, 1, error=0.01, stop=stop)
    found = misses(estimate, errors, lambda k: derivative(formula, k, MARKET), seeds=24)
    assert max(found.values()) <= 1.25, found


@pytest.mark.release("Andersen*")
@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("case", "errors"),
    [
        (Heston(2, 0.09, 0.25, -0.6, 1, 0.09), (0.02, 0.5, 0.05, 0.03, 0.5)),
        (ANDERSEN["I"], (0.6, 8, 0.4, 0.6, 3)),
    ],
    ids=["Feller's condition holds", "Andersen's case I"],
)
def test_hestons_five_sensitivities(case, errors):
    values = dict(zip(("speed", "level", "size", "rho", "v"), (*case[:4], case.start), strict=True))

    def price(v, **others):
        return case._replace(start=v, **others).call(100)

    estimate = partial(case.model().estimate, case.payoff(100), case.y0, case.span, error=0.5)
    errors = dict(zip(values, errors, strict=True))
    found = misses(estimate, errors, lambda k: derivative(price, k, values), seeds=12)
    assert max(found.values()) <= 1.25, found


def test_without_its_check_a_wide_kernel_is_wrong(monkeypatch):
    def miss():
        found = PRICE.estimate(s > strike, 1, 1, error=0.01, gradient={s: 2e-3}, rng=0).gradient[
            "s"
        ]
        return abs(found.mean - derivative(digital, "s", MARKET)) / 2e-3

    monkeypatch.setattr(widths, "_WIDTH", 14)
    assert miss() < 3
    monkeypatch.setattr(widths, "MOST_BIAS", np.inf)
    assert miss() > 10


@pytest.mark.parametrize(
    "goal", [{"error": 1e-3, "t": 1}, {"paths": 50_000, "t": np.linspace(0, 1, 33)}]
)
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_listed_derivative_has_an_honest_error_and_leaves_the_mean(name, goal):
    quantity, stop, formula, errors = CLOSED_FORMS[name]
    estimate = partial(PRICE.estimate, quantity, 1, stop=stop, rng=0, **goal)
    found = estimate(gradient=[*errors])
    assert [*found.gradient] == [*errors]
    assert found.mean == pytest.approx(estimate().mean, rel=1e-12)
    for key, slope in found.gradient.items():
        exact = derivative(formula, key, MARKET)
        assert abs(slope.mean - exact) < 4 * slope.standard_error + 2 * (
            slope.bias or 0.01 * abs(exact)
        )
        assert slope.standard_error < 15 * errors[key]
    assert ("d2/ds ds" in repr(found)) == (("s", "s") in errors)


def test_a_smooth_second_derivative_rides_on_the_paths():
    def run(start, **options):
        return PRICE.estimate([sympy.sin(s), s**3], start, GRID, paths=200, rng=0, **options)

    found = run(1, gradient=[(s, s), (sigma, s)]).gradient
    difference = (run(1.001).mean - 2 * run(1).mean + run(0.999).mean) / 1e-6
    np.testing.assert_allclose(found["s", "s"].mean, difference, rtol=1e-5)
    up, down = (run(1 + k * 1e-4, gradient=sigma).gradient["sigma"].mean for k in (1, -1))
    np.testing.assert_allclose(found["sigma", "s"].mean, (up - down) / 2e-4, rtol=1e-5)


@pytest.mark.parametrize(
    ("quantity", "exact"),
    [
        (sympy.Heaviside(x - 0.3), stats.norm.pdf(0.3)),
        (sympy.sign(x - 0.3), 2 * stats.norm.pdf(0.3)),
        ((x > 0.3) & (x < 1), stats.norm.pdf(0.3) - stats.norm.pdf(1)),
        (sympy.exp(sympy.Piecewise((1, x > 0.3), (0, True))), (np.e - 1) * stats.norm.pdf(0.3)),
        ((at(x, 0.5) > 0) & (x > 0), (2**0.5 + 1) / 2 * stats.norm.pdf(0)),
        ((at(x, 0.5) > 0) | (x > 0), (2**0.5 + 1) / 2 * stats.norm.pdf(0)),
        (maximum(x) > 1, 2 * stats.norm.pdf(1)),
    ],
    ids=str,
)
def test_a_jump_however_it_is_written(quantity, exact):
    found = BROWNIAN.estimate(quantity, 0, 1, error=0.1, gradient={x: 3e-3}, rng=0)
    assert not found.warnings
    assert found.gradient["x"].mean == pytest.approx(exact, abs=0.01)


def test_lists_and_curves_keep_their_shapes():
    times, options = np.array([0.25, 1]), {"error": 0.1, "gradient": {x: [5e-3, 0.01]}, "rng": 0}
    slope = BROWNIAN.estimate([x > 0.3, x**2], 0.1, 1, save=times, **options).gradient["x"]
    exact = np.transpose([stats.norm.pdf(0.2, scale=times**0.5), [0.2, 0.2]])
    assert (abs(slope.mean - exact) < [0.015, 0.03]).all()
    assert slope.levels[0].variance.shape == slope.bias.shape == (2, 2)


def test_a_mean_exit_time():
    model = levygpu.Model(x, 0, 1, parameters={high: 1})
    options = {"stop": (x <= -1) | (x >= high), "gradient": {x: 0.02, high: 0.02}, "rng": 0}
    slopes = model.estimate(model.time, 0.3, 20, error=0.05, **options).gradient
    assert [each.mean for each in slopes.values()] == pytest.approx([-0.6, 1.3], abs=0.06)


@pytest.mark.filterwarnings("error")
def test_a_second_derivative_of_a_kink_that_comes_again_and_again():
    found = BROWNIAN.estimate(
        sympy.Max(2.2 * sympy.sin(x + 1) - 0.7, 0), 0, 1, error=0.05, gradient={(x, x): 0.01}, rng=0
    )
    z = np.linspace(-9, 9, 100_001)
    values = np.maximum(2.2 * np.sin(z + 1) - 0.7, 0) * (z * z - 1) * stats.norm.pdf(z)
    assert found.gradient["x", "x"].mean == pytest.approx(18 * values.mean(), abs=0.03)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [0.01, 0.05, 0.1, 0.2])
def test_a_jump_near_the_edge_of_the_paths_range(gap):
    found = BROWNIAN.estimate(maximum(x) > gap, 0, 1, error=0.1, gradient={x: 0.02}, rng=0)
    assert found.gradient["x"].mean == pytest.approx(2 * stats.norm.pdf(gap), abs=0.06)


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:the quantity was 0")
def test_a_far_digitals_delta():
    found = PRICE.estimate(s > 2.8, 1, 1, error=0.1, gradient={s: 1e-4}, rng=0).gradient["s"]
    exact = derivative(digital, "s", MARKET | {"strike": 2.8})
    assert found.mean == pytest.approx(exact, abs=3e-4)
    assert found.levels[0].steps < 64


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("start", "gap", "error"), [(1000, 1, 0.02), (0, 0.1, 0.2)])
def test_a_second_derivative_through_a_stop(start, gap, error):
    options = {"stop": x < start - gap, "gradient": {(x, x): error}, "error": 0.1, "rng": 0}
    found = BROWNIAN.estimate(1 - stopped, start, 1, **options).gradient["x", "x"]
    assert found.mean == pytest.approx(-2 * gap * stats.norm.pdf(gap), abs=3 * error)


@pytest.mark.filterwarnings("error")
def test_a_second_derivative_in_hestons_variance():
    case = Heston(2, 0.09, 0.25, -0.6, 1, 0.09)
    found = case.model().estimate(
        case.payoff(100), case.y0, 1, error=1, gradient={(v, v): 7}, rng=0
    )
    exact = derivative(lambda v: case._replace(start=v).call(100), ("v", "v"), {"v": case.start})
    assert found.gradient["v", "v"].mean == pytest.approx(exact, abs=21)


def test_a_lump_of_paths_on_the_jump_is_warned_of():
    with pytest.warns(levygpu.EstimateWarning, match="gradient of the quantity in 'x'"):
        BROWNIAN.estimate(sympy.Max(x, 0) > 0, 0, GRID, paths=20_000, gradient=x, rng=0)


def test_a_jumps_mean_is_smoothed_only_where_that_is_right():
    def run(quantity):
        return levygpu.Model(x, 0.1, 1).estimate(quantity, 0, 1, error=2e-4, rng=0)

    found = run(x > 0.3)
    assert found.mean == pytest.approx(stats.norm.sf(0.2), abs=6e-4)
    assert found.levels[0].value_variance < 0.99 * found.mean * (1 - found.mean)
    with_a_lump = sympy.Min(x + 0.02, 0) + sympy.Max(x - 0.02, 0) > -1e-9
    assert run(with_a_lump).mean == pytest.approx(stats.norm.sf(-0.12), abs=6e-4)


@pytest.mark.parametrize(
    ("model", "quantity", "options", "reason"),
    [
        (PRICE, s, {"gradient": [(low, low)], "stop": s < low}, "kink in a path's chance of stop"),
        (BROWNIAN, maximum(x) ** 2, {"gradient": [(x, x)]}, "kink in a path's maximum"),
        (KINKED, x, {"gradient": [(low, low)]}, "kink in the drift"),
        (levygpu.Model([x, v], [v, 0], [0, 1]), x, {"gradient": v, "stop": x > 1}, "no noise acts"),
        (BROWNIAN, x, {"gradient": [(x, x, x)]}, "or pairs of those"),
        (BROWNIAN, x, {"gradient": {x: 0}}, "the error of gradient 'x'"),
        (BROWNIAN, x, {"gradient": {x: 1}, "error": None, "paths": 9}, "must be a list"),
    ],
)
def test_what_is_not_valid_is_refused(model, quantity, options, reason):
    with pytest.raises(ValueError, match=reason):
        model.estimate(quantity, 0, GRID, **{"error": 0.1} | options)


def slopes_with(estimate, **options):
    case, shared = ANDERSEN["I"], {"paths": 192, "rng": 0, "scheme": "square-root"} | options
    quantity = sympy.Piecewise((1 - stopped, s > 90), (0, True))
    found = estimate(
        case.model(), quantity, case.y0, GRID, stop=s > 115, gradient=[s, "size"], **shared
    )
    return [each.mean for each in found.gradient.values()]


@pytest.mark.filterwarnings("ignore::levygpu.EstimateWarning")
def test_every_backend_and_dask_agree(backend):
    expected = slopes_with(levygpu.Model.estimate)
    assert all(expected)
    assert slopes_with(levygpu.Model.estimate, backend=backend.name) == pytest.approx(
        expected, 1e-9
    )
    if backend.name == "numpy" and need("dask.array"):
        assert slopes_with(levygpu.dask.estimate) == pytest.approx(expected, 1e-9)


@settings(max_examples=20)
@given(st.floats(-1, 1), st.floats(0.01, 2))
def test_smoothing_keeps_the_integrals_of_cubics(level, width):
    quantity = [x > level, sympy.Max(x, level), abs(x - level), sympy.Min(x, level)]
    question = question_of(BROWNIAN, quantity, y0=0)[0]
    outputs, shared = question.quantity.outputs, question.parameters.shared
    pairs = tuple(smoothing.pairs_of(outputs, outputs.places, kinks=True))
    points = level + width * np.linspace(-2, 2, 40_000)
    arrays = {"state": [points], "parameter": [*shared, *[width] * len(pairs)]}
    soft = np.array(
        evaluate(lowered(smoothing.smoothed(outputs, pairs, shared.size, np.inf)), arrays)
    )
    change = soft - np.tile(evaluate(outputs, arrays), (3, 1))
    assert (abs(change).max(axis=1) > 0.01 * width).all()
    for power in range(3):
        rows = change if power < 2 else change[::4]
        assert abs(rows @ ((points - level) / width) ** power).max() / points.size < 1e-6

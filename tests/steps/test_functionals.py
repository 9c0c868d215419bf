"""Plain averages of functionals, against stored paths and closed forms."""

import pickle
import tracemalloc

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import levygpu
from levygpu._equations.quantity import translate_quantity
from levygpu._loops.moments import Moments
from levygpu._model import names_of
from levygpu._steps.parts import FUNCTIONALS
from levygpu.functionals import at, integral, maximum, minimum, stopped

from ..systems import heston, level_sums, rate, t, v, waves_model, x

LINE = levygpu.Model(x, 0, 1, time=t)
GRID = np.linspace(0, 1, 9)


def assert_within_errors(found, exact, bias=0.0):
    np.testing.assert_array_less(
        abs(found.mean - np.array(exact)), 3.5 * found.standard_error + bias
    )


@pytest.mark.parametrize("scheme", ["euler", "milstein", "sri2", "taylor"])
def test_an_average_is_that_of_solves_paths(scheme):
    model, grid = waves_model(2), 0.5 + GRID**2
    options = {"paths": 3000, "rng": 1, "scheme": scheme, "cov": [[1, 0.3], [0.3, 2]]}
    X, V = model.solve([0.1, 0.2], grid, save="all", **options).y.transpose(2, 0, 1)
    running = np.cumsum(np.diff(grid)[:, None] * (X[1:] + X[:-1]) / 2, axis=0)
    expected = {
        x * v + rate * t: X[-1] * V[-1] + 0.5 * 1.5,
        x > 0.5: X[-1] > 0.5,
        integral(t * x**2): np.trapezoid(grid[:, None] * X**2, grid, axis=0),
        integral(x > 0) > 0.5: np.trapezoid(1.0 * (X > 0), grid, axis=0) > 0.5,
        at(v, grid[3]) * at(x, 0.5): V[3] * X[0],
        (at(x, grid[2]) - 3 * at(x, 1.5) + at(v, grid[2]) + v) ** 2: (
            X[2] - 3 * X[-1] + V[2] + V[-1]
        )
        ** 2,
        at(integral(x), grid[4]) * x: running[3] * X[-1],
    }
    found = model.estimate(list(expected), [0.1, 0.2], grid, **options)
    values = np.array(list(expected.values()), float)
    np.testing.assert_allclose(found.mean, values.mean(axis=1), atol=1e-13)
    np.testing.assert_allclose(found.standard_error, stats.sem(values, axis=1), rtol=1e-11)
    np.testing.assert_allclose(found.levels[0].kurtosis, stats.kurtosis(values, 1, False), 1e-10)
    assert (found.bias, found.scheme, len(found.levels), found.gradient) == (None, scheme, 1, {})


def test_starts_and_parameters_may_differ_by_path(place):
    starts, rates = np.linspace(0, 1, 400).reshape(200, 2), np.linspace(1, 2, 200)
    options = {"rng": 2, "scheme": "euler", "paths": 200}
    ends = heston().solve(starts, GRID, parameters={"rate": rates}, **options).y[0]
    found = heston().estimate(
        rate * v + at(x, 0),
        place.put(starts),
        GRID,
        parameters={"rate": place.put(rates)},
        backend=place.name,
        **options,
    )
    assert found.mean == pytest.approx(np.mean(rates * ends[:, 1] + starts[:, 0]), rel=1e-12)
    assert type(found.mean) is type(found.standard_error) is float


@pytest.mark.parametrize("grid", [[0, 1], GRID**2])
def test_brownian_extremes_are_exact_on_any_grid(grid):
    quantities = [maximum(x), minimum(2 * x) ** 2, maximum(x) * x, maximum(x + t) > 1]
    exact = [np.sqrt(2 / np.pi), 4, 0.5, 0.5 + np.exp(2) * stats.norm.sf(2)]
    assert_within_errors(LINE.estimate(quantities, 0, grid, paths=400_000, rng=3), exact)


def test_an_extremes_bias_is_of_order_one():
    """The price is exp(W), whose greatest value has mean 2 sqrt(e) Phi(1)."""
    model, options = levygpu.Model(x, x / 2, x), {"y0": 1, "scheme": "milstein"}
    coarse, fine = (level_sums(model, maximum(x), k, 20_000, **options).mean[0] for k in (7, 9))
    assert coarse / fine == pytest.approx(4, abs=0.5)
    found = model.estimate(maximum(x), t=1, error=0.005, rng=4, **options)
    assert found.mean == pytest.approx(2 * np.exp(0.5) * stats.norm.cdf(1), abs=0.015)


def test_functionals_end_where_the_path_does():
    """On leaving (-1, 1) from 0. The maximum passes m with chance 1 / (1 + m)."""
    exact = {
        t: 1,
        x**2: 1,
        x >= 1: 0.5,
        integral(x**2): 1 / 6,
        maximum(x): np.log(2),
        maximum(x) > 1 + 1e-12: 0,
        at(x**2 - t, 0.5) + at(x**2 - t, 10): 0,
        stopped: 1,
    }
    with pytest.warns(levygpu.EstimateWarning, match="quantity 1 was 1 on all"):
        found = LINE.estimate(
            list(exact), 0, np.linspace(0, 16, 4097), paths=20_000, stop=(x >= 1) | (x <= -1), rng=5
        )
    assert_within_errors(found, list(exact.values()), bias=0.005)
    assert found.mean[1] == pytest.approx(1, abs=1e-7)


def test_a_path_is_not_lost_by_what_it_does_after_it_stops():
    model = levygpu.Model(x, -1, sympy.sqrt(x), time=t)
    found = model.estimate(
        t + sympy.sqrt(x), 1, np.linspace(0, 40, 2561), paths=20_000, stop=x <= 0, rng=6
    )
    assert_within_errors(found, 1, bias=0.03)


def test_a_sum_over_many_dates_is_carried_as_one_number():
    average = sum(at(x, day / 250) for day in range(1, 251)) / 250
    quantity, dates = translate_quantity(
        names_of(LINE), [sympy.Max(average, 0)], FUNCTIONALS, "quantity"
    )
    assert (len(quantity.tracked), len(dates)) == (1, 250)
    found = LINE.estimate(average**2, 0, np.linspace(0, 1, 251), paths=20_000, rng=7)
    assert_within_errors(found, 251 * 501 / 6 / 250**2)


def test_a_traced_model_knows_its_symbols_by_name():
    model = levygpu.Model.from_functions(
        lambda t, y, p: p["speed"] + 0 * y, lambda t, y, p: 0 * y, 1, parameters={"speed": 3}
    )
    quantity = integral(sympy.Symbol("y0")) + sympy.Symbol("speed") * model.time
    assert model.estimate(quantity, 0, 2 * GRID, paths=2).mean == pytest.approx(12)


def test_functionals_behave_as_symbols():
    inside = integral(sympy.Piecewise((v, x > 0), (0, True)))
    outer = sympy.Piecewise((1, inside > 1), (at(x, 0.5) + stopped, True))
    assert outer.args[0].cond == (inside > 1)  # SymPy would fold a Function's argument out
    assert pickle.loads(pickle.dumps(outer)) == outer
    assert maximum(x - v).subs(v, 2) == maximum(x - 2) != minimum(x - 2)
    assert at(x, 1) == at(x, 1.0) != at(x, 2)
    assert stopped != sympy.Symbol("stopped", real=True)
    assert (str(at(x, 0.5) * stopped), sympy.latex(maximum(x))) == (
        "at(x, 0.5)*stopped",
        r"\operatorname{maximum}\left(x\right)",
    )


def test_a_large_mean_costs_no_accuracy_in_the_variance():
    near, far = (LINE.estimate(x + shift, 0, [0, 1], paths=1e6, rng=8) for shift in (0, 1e9))
    assert far.standard_error == pytest.approx(near.standard_error, rel=1e-8)
    assert far.mean - 1e9 == pytest.approx(near.mean, abs=1e-6)
    single = LINE.estimate(x + 100, np.float32([0]), [0, 1], paths=1e6, rng=8)
    assert single.mean - 100 == pytest.approx(near.mean, abs=1e-7)


@given(st.lists(st.integers(1, 50), min_size=2, max_size=6), st.floats(-1e6, 1e6))
def test_pooled_moments_are_those_of_the_whole(counts, shift):
    generator = np.random.default_rng(0)
    parts = [shift + k + generator.exponential(size=(1, count)) for k, count in enumerate(counts)]
    pooled, whole = Moments.pooled([Moments.of(part) for part in parts]), np.hstack(parts)
    deviations = (whole[0] - shift) - (whole[0] - shift).mean()
    expected = [whole.mean(), *((deviations**power).sum() for power in (2, 3, 4))]
    np.testing.assert_allclose(pooled.sums[:, 0], expected, rtol=1e-7, atol=1e-6)


def test_memory_does_not_grow_with_paths():
    def peak(paths):
        tracemalloc.start()
        LINE.estimate(integral(x), 0, [0, 1], paths=paths, threads=1, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(10_000_000) < 1.5 * peak(200_000) < 6e6


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: integral("x"), TypeError, "SymPy expressions"),
        (lambda: at(x, t), TypeError, "must be a number"),
        (lambda: at(x, np.inf), ValueError, "finite"),
        (lambda: LINE.estimate(at(x, 0.3), 0, GRID, paths=9), ValueError, "not in t"),
        (lambda: LINE.estimate(at(x, 2), 0, 1, error=1), ValueError, "run from 0.0 to 1.0"),
        (lambda: LINE.estimate(stopped, 0, 1, error=1), ValueError, "no stop"),
        (lambda: LINE.estimate(integral(at(x, 1)), 0, 1, error=1), ValueError, "cannot hold at"),
        (lambda: LINE.estimate(maximum(maximum(x) - x), 0, 1, error=1), ValueError, "another max"),
        (lambda: LINE.estimate(v, 0, 1, error=1), ValueError, "symbol 'v'"),
        (lambda: LINE.estimate("x", 0, 1, error=1), TypeError, "SymPy expressions"),
        (lambda: LINE.estimate(lambda y: y, 0, 1, error=1), TypeError, "not a function"),
        (lambda: LINE.estimate(x == 1, 0, 1, error=1), TypeError, "not a bool"),
        (lambda: LINE.estimate([], 0, 1, error=1), ValueError, "empty"),
        (lambda: LINE.estimate(x, 0, 1), ValueError, "either error"),
        (lambda: LINE.estimate(x, 0, GRID, error=1, paths=9), ValueError, "either error"),
        (lambda: LINE.estimate(x, 0, 1, paths=9), ValueError, "must be the grid"),
        (lambda: LINE.estimate(x, 0, GRID, paths=1), ValueError, "paths must be from 2"),
        (lambda: LINE.estimate(x, 0, GRID, paths=9, budget=9), ValueError, "work is fixed"),
        (lambda: LINE.estimate(x, 0, np.broadcast_to(0, 2**26), error=1), ValueError, "coarsest"),
        (lambda: LINE.estimate(x, 0, -1, error=1), ValueError, "t must be positive"),
        (lambda: LINE.estimate(x, 0, 1, error=0), ValueError, "error must be positive"),
        (lambda: LINE.estimate(x, 0, 1, error=np.nan), ValueError, "error must be positive"),
        (lambda: LINE.estimate(x, 0, 1, error=[1, 2]), ValueError, "2 entries, for 1"),
        (lambda: LINE.estimate(x, np.nan, 1, error=1), ValueError, "y0 must be finite"),
        (lambda: LINE.estimate(x, [0, 0], 1, error=1), ValueError, "2 coordinates"),
        (lambda: LINE.estimate(x, [[0], [1]], 1, error=1), ValueError, "for each path"),
        (lambda: LINE.estimate(x, 0, 1, error=1, scheme="heun"), ValueError, "antithetic"),
        (lambda: LINE.estimate(x, 0, 1, error=1, gradient=t), ValueError, "gradient has 't'"),
        (lambda: LINE.estimate(x, 0, 1, error=1, cov=[1, 1]), ValueError, "cov must"),
    ],
)
def test_bad_arguments_are_named(call, kind, words):
    with pytest.raises(kind, match=words):
        call()

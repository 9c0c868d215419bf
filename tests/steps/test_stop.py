"""`Model.solve` with a stopping condition, against the laws of Brownian motion."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import levygpu
from levygpu._steps import crossing, solve_step
from levygpu.functionals import integral, stopped

from ..systems import heston, waves_model

x, y, t, level = sympy.symbols("x y t level")
LINE = levygpu.Model(x, 0, 1, time=t, parameters={level: 1})
PLANE = levygpu.Model([x, y], [0, 0], [1, 1], time=t)
GRID = np.linspace(0, 1, 9)


def chance_of_reaching_one(steps):
    run = LINE.solve(0, np.linspace(0, 1, steps + 1), paths=200_000, stop=x >= level, rng=0)
    return run.stopped.mean()


def test_the_chance_of_a_flat_boundary_is_exact_with_any_steps():
    for steps in (1, 8):
        assert chance_of_reaching_one(steps) == pytest.approx(2 * stats.norm.sf(1), abs=0.0035)


def test_that_fails_without_the_bridge(monkeypatch):
    monkeypatch.setattr(crossing, "_chance", lambda exponent: 0 * exponent)
    monkeypatch.setattr("levygpu._paths.model_paths.solve_step", solve_step.solve_step.__wrapped__)
    assert chance_of_reaching_one(8) < 2 * stats.norm.sf(1) - 0.05


def test_stopping_times_follow_levys_law():
    run = LINE.solve(0, np.linspace(0, 4, 257), paths=20_000, stop=x >= 1, rng=1)
    law = stats.levy()
    assert stats.kstest(law.cdf(run.stop_time[run.stopped]) / law.cdf(4), "uniform").pvalue > 0.01
    assert (run.stop_time[~run.stopped] == 4).all()
    assert (run.y[0, run.stopped] == 1).all()


def test_the_bias_of_an_exit_time_is_of_order_one():
    def bias(steps):
        grid = np.linspace(0, 8, 8 * steps + 1)
        run = PLANE.solve(0, grid, paths=200_000, stop=x**2 + y**2 >= 1, rng=2)
        return run.stop_time.mean() - 0.5

    assert bias(16) / bias(64) == pytest.approx(4, abs=0.8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "stop",
    [
        x**2 + y**2 >= 1,
        (x - 1) ** 2 + y**2 < 0.25,
        sympy.Abs(x) > 0.7,
        (x > 0.3) & (y > 0.3),
        ~((x < 0.5) & (y > -0.6)),
        sympy.exp(x) + y >= 2 - t,
    ],
    ids=str,
)
def test_a_path_ends_on_the_boundary_and_the_condition_holds_there(stop, dtype):
    start, grid = np.zeros(2, dtype), np.linspace(0, 1, 129)
    run = PLANE.solve(start, grid, paths=3000, stop=stop, rng=3)
    holds, (X, Y) = sympy.lambdify([x, y, t], stop), run.y[0].T.astype(float)
    around = np.array(
        [holds(X + a, Y + b, run.stop_time) for a in (-1e-4, 1e-4) for b in (-1e-4, 1e-4)]
    )
    assert 300 < run.stopped.sum() < 2900
    assert around.any(axis=0)[run.stopped].all()
    assert not around.all(axis=0).any()
    held, met = PLANE.estimate([stop, stopped], start, grid, paths=3000, stop=stop, rng=3).mean
    assert held == met


def test_noise_that_is_correlated_carries_the_other_coordinate_along():
    run = PLANE.solve(0, [0, 1], paths=100_000, stop=x >= 1, cov=[[1, 1], [1, 1]], rng=4)
    np.testing.assert_allclose(run.y[0, :, 1], run.y[0, :, 0], atol=1e-7)
    fast = PLANE.solve(0, [0, 1], paths=100_000, stop=x >= 1, cov=[4, 1], rng=4, scheme="euler")
    assert fast.stopped.mean() == pytest.approx(2 * stats.norm.sf(0.5), abs=0.005)


def test_paths_are_those_without_a_stop_until_they_stop_and_then_stay():
    options = {"paths": 500, "rng": 5, "save": "all", "scheme": "milstein"}
    model = waves_model(2)
    free = model.solve([0.1, 0.2], GRID, **options)
    run = model.solve([0.1, 0.2], GRID, stop=model.state[0] > 0.6, **options)
    going = (GRID[:, None] < run.stop_time) | ~run.stopped
    np.testing.assert_array_equal(run.y[going], free.y[going])
    np.testing.assert_array_equal(run.y[~going], np.broadcast_to(run.y[-1], run.y.shape)[~going])
    assert free.stopped is None
    assert free.stop_time is None


@given(st.floats(0.01, 0.99), st.floats(0.1, 10))
def test_without_noise_the_time_is_exact(place, speed):
    run = levygpu.Model(x, level, 0, parameters=[level]).solve(
        0, GRID / speed, stop=x >= level / speed * place, parameters={"level": speed}
    )
    assert run.stop_time[0] == pytest.approx(place / speed, rel=1e-12)


def test_a_start_inside_stops_at_once_and_levels_may_differ_by_path():
    run = LINE.solve(2, GRID + 3, stop=x >= level, parameters={"level": [1, 2, 50]}, rng=0)
    assert run.stop_time.tolist() == [3, 3, 4]
    assert run.y[0, :2, 0].tolist() == [2, 2]


def test_every_backend_agrees(backend):
    model, options = heston(), {"paths": 70, "rng": 6, "scheme": "milstein", "offset": 3}
    stop = (model.state[0] < -0.1) | (model.state[1] > 0.1)
    found = model.solve([0, 0.04], GRID, stop=stop, backend=backend.name, **options)
    expected = model.solve([0, 0.04], GRID, stop=stop, backend="numpy", **options)
    assert 10 < expected.stopped.sum() < 70
    np.testing.assert_array_equal(found.stopped, expected.stopped, strict=True)
    np.testing.assert_allclose(found.stop_time, expected.stop_time, atol=1e-11)
    np.testing.assert_allclose(found.y, expected.y, atol=1e-11)


def test_noise_can_be_kept_and_given_again():
    options = {"stop": x**2 + y**2 >= 0.1, "rng": 7}
    first = PLANE.solve(0, GRID, paths=64, keep_noise=True, **options)
    np.testing.assert_array_equal(
        first.noise.dW, PLANE.solve(0, GRID, paths=64, keep_noise=True, rng=7).noise.dW
    )
    np.testing.assert_array_equal(PLANE.solve(0, GRID, noise=first.noise, **options).y, first.y)


@pytest.mark.parametrize(
    ("stop", "kind", "words"),
    [
        (x == 1, TypeError, "always False"),
        (sympy.Eq(x, 1), ValueError, "equality"),
        (x - 1, TypeError, "inequalities"),
        ("x > 1", TypeError, "found a str"),
        (y > 1, ValueError, "symbol 'y'"),
        (integral(x) > 1, ValueError, "coordinate of the state"),
    ],
    ids=str,
)
def test_a_bad_condition_is_named(stop, kind, words):
    with pytest.raises(kind, match=words):
        LINE.solve(0, GRID, stop=stop)


@pytest.mark.parametrize("factor", [2, 4])
def test_coupled_runs_stop_each_by_its_own_law_and_mostly_together(factor):
    model, grid = levygpu.Model(x, 0, 1), np.linspace(0, 1, 17)
    options = {"stop": x >= 1, "paths": 200_000, "rng": 0}
    fine, coarse = model.solve_coupled(0, grid, factor=factor, **options)
    alone = model.solve(0, grid, **options)
    for name in ("y", "stopped", "stop_time"):
        np.testing.assert_array_equal(getattr(fine, name), getattr(alone, name))
    assert coarse.stopped.mean() == pytest.approx(math.erfc(0.5**0.5), abs=0.004)
    assert (coarse.y[0, coarse.stopped] >= 1).all()
    assert (coarse.stop_time[~coarse.stopped] == 1).all()
    assert (fine.stopped != coarse.stopped).mean() < 0.07


def test_every_backend_stops_coupled_runs_alike(compiled):
    def run(backend):
        options = {"stop": x >= 0.5, "paths": 70, "rng": 0, "backend": backend}
        pair = levygpu.Model(x, -x, 1).solve_coupled(0, np.linspace(0, 1, 9), **options)
        return [(each.y.ravel(), each.stopped, each.stop_time) for each in pair]

    np.testing.assert_allclose(run(compiled.name), run("numpy"), atol=1e-12)

"""``estimate(save=)``, and what Ctrl-C leaves."""

import pickle
import tracemalloc

import numpy as np
import pytest
import sympy
from scipy import special

import levygpu
from levygpu._loops import averaging, sizing
from levygpu._questions import question
from levygpu.functionals import at, integral, maximum, stopped

from ..building import need
from ..systems import waves_model

x, v, rate = sympy.symbols("x v rate")
GRID, TIMES = np.linspace(0, 1, 13), np.linspace(0, 2, 21)
REVERTING = levygpu.Model(x, -rate * x, 1, parameters={rate: 1.5})
DRIFTING = levygpu.Model(x, 0.3, 1)


def second_moment(t):
    return np.exp(-3 * t) + -np.expm1(-3 * t) / 3


def survival(t):
    """Of `DRIFTING` below 1, by reflection."""
    root = np.sqrt(np.maximum(t, 1e-300))
    return special.ndtr((1 - 0.3 * t) / root) - np.exp(0.6) * special.ndtr((-1 - 0.3 * t) / root)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("save", ["all", GRID[[3, 4, 9]], [0], 1.0])
def test_a_plain_curve_is_that_of_the_paths(backend, monkeypatch, save, dtype):
    monkeypatch.setattr(sizing, "_LONGEST_WINDOW", 5)
    model, y0 = waves_model(2), np.array([0.3, -0.4], dtype)
    options = {"paths": 150, "scheme": "milstein", "rng": 0, "save": save}
    found = model.estimate([x, x * v], y0, GRID, backend=backend.name, **options)
    run = model.solve(y0, GRID, **options)
    values = np.stack([run.y[..., 0], run.y.prod(axis=2)], axis=2).astype(float)
    np.testing.assert_array_equal(found.t, run.t)
    atol = 1e-13 if dtype == "f8" else 1e-6
    np.testing.assert_allclose(found.mean, values.mean(axis=1), atol=atol, strict=True)
    np.testing.assert_allclose(
        found.standard_error, values.std(axis=1, ddof=1) / 150**0.5, atol=atol
    )


def test_each_path_may_start_elsewhere(backend):
    y0, rates = np.linspace(0, 1, 70)[:, None], {"rate": np.linspace(1, 2, 70)}
    found = REVERTING.estimate(
        rate * x,
        backend.put(y0),
        GRID,
        paths=70,
        save="all",
        parameters=rates,
        backend=backend.name,
    )
    assert found.mean[0] == pytest.approx((y0[:, 0] * rates["rate"]).mean())


@pytest.mark.parametrize("stop", [None, x < 0.2])
def test_each_time_is_an_estimate_that_ends_there(backend, monkeypatch, stop):
    monkeypatch.setattr(sizing, "_LONGEST_WINDOW", 2)
    options = {"paths": 100, "rng": 1, "stop": stop, "gradient": [rate, x] * (stop is None)}

    def quantities(end):
        return [integral(x), maximum(x), at(x, min(0.5, end)) - 2 * at(x, 0.25) + REVERTING.time]

    found = REVERTING.estimate(
        quantities(1), 1, GRID, save=GRID[3::2], backend=backend.name, **options
    )
    for k, end in enumerate(found.t):
        alone = REVERTING.estimate(quantities(end), 1, GRID[end >= GRID], **options)
        np.testing.assert_allclose(found.mean[k], alone.mean, atol=1e-12)
        for name, slope in alone.gradient.items():
            np.testing.assert_allclose(found.gradient[name].mean[k], slope.mean, atol=1e-12)


def test_a_curve_goes_on_after_every_path_has_stopped(backend, monkeypatch):
    monkeypatch.setattr(sizing, "_LONGEST_WINDOW", 2)
    model = levygpu.Model(x, 10, 0)
    found = model.estimate(
        model.time, 0, GRID, paths=2, stop=x >= 1, save=GRID[[1, 6, 7, 12]], backend=backend.name
    )
    np.testing.assert_allclose(found.mean, [1 / 12, 0.1, 0.1, 0.1])


@pytest.mark.parametrize("sampling", ["sobol", "random"])
def test_a_mean_curve_and_its_gradient(sampling):
    options = {"error": 3e-3, "sampling": sampling, "gradient": x, "rng": 2}
    found = REVERTING.estimate(x**2, 1, 2, save=TIMES, **options)
    assert found.mean.shape == found.standard_error.shape == found.bias.shape == (21,)
    np.testing.assert_array_equal(found.t, TIMES)
    np.testing.assert_allclose(found.mean, second_moment(TIMES), atol=4 * 3e-3)
    assert np.hypot(found.standard_error, found.bias).max() < 3.3e-3
    slope = found.gradient["x"]
    assert (
        abs(slope.mean - 2 * np.exp(-3 * TIMES)) <= 4 * slope.standard_error + 2 * slope.bias
    ).all()
    assert pickle.loads(pickle.dumps(found)).t.shape == (21,)


@pytest.mark.release(but=["mean"])
@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean", "survival", "survival with a pull"])
def test_curves_meet_the_error_at_each_time_over_a_hundred_seeds(name):
    times = np.linspace(0, 2, 41)
    model, quantity, y0, stop, exact = {
        "mean": (REVERTING, x**2, 1, None, second_moment(times)),
        "survival": (DRIFTING, 1 - stopped, 0, x >= 1, survival(times)),
        # In the time of its variance, it is a Brownian motion.
        "survival with a pull": (
            *(REVERTING, 1 - stopped, 1, x <= 0),
            special.erf(1 / np.sqrt(2 * np.expm1(3 * times + 1e-300) / 3)),
        ),
    }[name]
    misses = [
        model.estimate(quantity, y0, 2, stop=stop, save=times, error=4e-3, rng=seed).mean - exact
        for seed in range(100)
    ]
    assert np.sqrt(np.mean(np.square(misses), axis=0)).max() < 1.2 * 4e-3


def test_a_curve_on_a_gpu_and_on_dask_is_that_of_the_cpu(cuda):
    need("dask")
    from levygpu import dask

    options = {"stop": x >= 1, "save": [0, 0.3, 1], "error": [0.05, 0.04], "rng": 3}
    arguments = ([1 - stopped, x], 0, 1)
    expected = DRIFTING.estimate(*arguments, **options)
    assert expected.mean.shape == (3, 2)
    for found in (
        DRIFTING.estimate(*arguments, backend="cuda", **options),
        dask.estimate(DRIFTING, *arguments, **options),
    ):
        np.testing.assert_allclose(found.mean, expected.mean, atol=1e-12)


def test_a_rare_event_on_a_curve_still_warns():
    with pytest.warns(levygpu.EstimateWarning, match=r"quantity at t = 0.1 was 0 on all"):
        REVERTING.estimate(x > 9, 1, TIMES, paths=1000, save="all", rng=4)
    with pytest.warns(levygpu.EstimateWarning, match="kurtosis of the quantity at t ="):
        DRIFTING.estimate(sympy.exp(4 * x), 0, TIMES, paths=10_000, save="all", rng=4)


def test_a_curve_that_loses_paths_is_nan(backend):
    with pytest.warns(levygpu.BlowUpWarning, match=r"\d+ of 100 paths"):
        found = DRIFTING.estimate(
            sympy.log(x), 1, GRID, paths=100, save="all", rng=5, backend=backend.name
        )
    assert found.mean.shape == (13,)
    assert np.isnan(found.mean).all()


def test_the_step_and_its_memory_do_not_grow_with_the_times(monkeypatch):
    steps, real = [], question.loop_for
    monkeypatch.setattr(question, "loop_for", lambda *a: steps.append(a[2]) or real(*a))
    t = np.linspace(0, 2, 10_001)
    REVERTING.estimate(x, 1, t, paths=2, save=t[-2:])
    tracemalloc.start()
    found = REVERTING.estimate(x**2, 1, t, paths=5000, save="all", rng=6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    REVERTING.estimate(x, 1, t, paths=2, save="all")
    assert steps[0] is steps[2]
    assert peak < 30e6
    assert (abs(found.mean - second_moment(t)) <= 5 * found.standard_error + 1e-4).all()


@pytest.mark.slow
def test_the_pilot_gets_past_what_is_rare_on_a_long_grid():
    found = REVERTING.estimate(
        x**4, 0, np.linspace(0, 2, 10_001), error=0.05, scheme="euler", rng=8
    )
    assert found.mean == pytest.approx(3 * (-np.expm1(-6) / 3) ** 2, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": GRID, "paths": 9, "save": [0.1]}, "not in t"),
        ({"t": 1, "error": 0.1, "save": [0.5, 1.5]}, "paths run from 0.0 to 1.0"),
        ({"t": 1, "error": 0.1, "save": [np.nan]}, "has the time nan"),
        ({"t": 1, "error": 0.1, "save": [0.5, 0.2]}, "strictly increasing"),
        ({"t": 1, "error": 0.1, "save": []}, "at least one time"),
        ({"t": 1, "error": 0.1, "save": "last"}, "None, 'all' or times"),
    ],
)
def test_bad_times(options, message):
    with pytest.raises(ValueError, match=message):
        REVERTING.estimate(x, 1, **options)


def test_how_a_curve_is_shown():
    need("matplotlib").use("Agg")
    found = REVERTING.estimate([x, x**2], 1, 2, save=TIMES, error=0.02, gradient=x, rng=7)
    assert repr(found).count("at 21 times") == repr(found).count("t = 0: 1 +- 0") == 2
    (axes,) = found.plot().axes
    np.testing.assert_array_equal(axes.lines[1].get_xydata().T, [TIMES, found.mean[:, 1]])
    assert len(axes.collections) == 2
    assert len(found.plot_levels().axes) == 4
    need("matplotlib.pyplot").close("all")


def interrupted(monkeypatch, path_steps, *arguments, **options):
    """The exception, if Ctrl-C comes once blocks of that many path-steps are done."""
    done, real = [0], averaging._run_block

    def of_block(average, paths, *rest):
        if done[0] > path_steps:
            raise KeyboardInterrupt
        done[0] += (paths.stop - paths.start) * average.loop.run.steps
        return real(average, paths, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(averaging, "_run_block", of_block)
        with pytest.raises(KeyboardInterrupt) as caught:
            REVERTING.estimate(*arguments, threads=1, **options)
    assert caught.type is KeyboardInterrupt
    return caught.value


@pytest.mark.release("goal0-random")
@pytest.mark.parametrize("sampling", ["sobol", "random"])
@pytest.mark.parametrize("goal", [{"error": 2e-6, "budget": 1e14}, {"paths": 10**10}])
def test_ctrl_c_hands_over_the_estimate_so_far_with_its_true_error(monkeypatch, goal, sampling):
    options, scores = {"sampling": sampling, "scheme": "euler", "gradient": x, **goal}, []
    grid = 1 if "error" in goal else GRID
    squares = (1 - 1.5 / 12) ** (2 * np.arange(13))  # of Euler's factors
    exact = second_moment(1) if "error" in goal else squares[-1] + squares[:-1].sum() / 12
    for seed in range(5):
        spent = 1e8 if "error" in goal else 1e6
        interrupt = interrupted(monkeypatch, spent, x**2, 1, grid, rng=seed, **options)
        found = interrupt.estimate
        assert repr(found) in interrupt.__notes__[0]
        assert "interrupted" in found.warnings[0]
        assert found.gradient["x"].standard_error > 0
        scores.append((found.mean - exact) / np.hypot(found.standard_error, found.bias or 0))
    assert 0.1 < np.sqrt(np.mean(np.square(scores))) < 2


def test_ctrl_c_too_early_hands_over_nothing(monkeypatch):
    assert interrupted(monkeypatch, 10, x, 1, 1, error=1e-4).estimate is None
    y0 = np.linspace(0, 1, 10**6)[:, None]  # whose first paths say nothing of the rest
    assert interrupted(monkeypatch, 10, x, y0, GRID, paths=10**6).estimate is None

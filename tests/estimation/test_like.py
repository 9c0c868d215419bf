"""Repeating an estimate's plan, with ``like``."""

import pickle
from functools import partial

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu._estimation import driver
from levygpu._questions.rare import tilting
from levygpu._steps.step import Step
from levygpu.functionals import at, stopped

from ..building import need
from ..heston import ANDERSEN
from ..systems import x

pytestmark = pytest.mark.filterwarnings("error")

rate, size = sympy.symbols("rate size")
PRICE = levygpu.Model(x, rate * x, size * x, parameters={rate: 0.05, size: 0.2})
REVERTING = levygpu.Model(x, -rate * x, 1, parameters={rate: 1})


def call(strike):
    return sympy.exp(-rate * PRICE.time) * sympy.Max(x - strike, 0)


def black_scholes(spot, strike, size, span=1):
    low = (np.log(spot / strike) + (0.05 - size**2 / 2) * span) / (size * span**0.5)
    chance, delta = stats.norm.cdf([low, low + size * span**0.5])
    return spot * delta - strike * np.exp(-0.05 * span) * chance, delta, chance


@pytest.fixture(scope="module")
def first():
    return PRICE.estimate(call(100), 100, 1, error=0.01, rng=0)


def test_other_parameters_starts_strikes_and_spans_need_no_pilot(first, monkeypatch):
    monkeypatch.delattr(driver, "choose_plan")
    found = PRICE.estimate(call(104), 102, 1.1, parameters={size: 0.22}, like=first, rng=1)
    assert found.mean == pytest.approx(black_scholes(102, 104, 0.22, 1.1)[0], abs=0.04)
    assert found.scheme == first.scheme
    levels = [[(level.steps, level.paths) for level in each.levels] for each in (found, first)]
    assert levels[0] == levels[1][: len(levels[0])]
    assert (found.bias_is_carried, first.bias_is_carried) == (True, False)
    assert "carried over" in repr(found)


@pytest.mark.slow
def test_the_error_still_holds_without_the_levels_that_checked_the_bias():
    misses, dropped = [], 0
    for seed in range(30):
        first = PRICE.estimate(call(100), 100, 1, error=0.01, rng=seed)
        found = PRICE.estimate(call(100), 100, 1, like=first, rng=100 + seed)
        misses.append(found.mean - black_scholes(100, 100, 0.2)[0])
        dropped += len(found.levels) < len(first.levels)
    assert np.sqrt(np.mean(np.square(misses))) < 0.0125
    assert dropped > 5


def test_the_same_seed_gives_a_smooth_function():
    first = REVERTING.estimate(sympy.cos(x), 1, 1, error=1e-3, rng=0)
    low, middle, high = (
        REVERTING.estimate(sympy.cos(x), 1, 1, parameters={rate: k}, like=first, rng=0).mean
        for k in (1.1 - 1e-5, 1.1, 1.1 + 1e-5)
    )
    assert abs(low - 2 * middle + high) < 1e-10 < 1e-6 < high - low


def test_it_pickles_and_can_itself_be_given(first):
    again = partial(PRICE.estimate, call(95), 100, 1, rng=3)
    second = again(like=first)
    assert again(like=pickle.loads(pickle.dumps(first))).mean == second.mean
    assert again(like=pickle.loads(pickle.dumps(second))).mean == second.mean


@pytest.mark.parametrize(("fast", "rounding"), [(False, 1e-10), (True, 1e-6)])
def test_every_backend_and_dask_agree(backend, fast, rounding):
    first = PRICE.estimate(call(100), 100, 1, error=0.5, rng=0, fast=fast)
    arguments, options = (PRICE, call(95), 100, 1), {"like": first, "rng": 1}
    expected = pytest.approx(levygpu.Model.estimate(*arguments, **options).mean, rel=rounding)
    assert levygpu.Model.estimate(*arguments, **options, backend=backend.name).mean == expected
    if backend.name == "numpy" and need("dask.array"):
        assert levygpu.dask.estimate(*arguments, **options).mean == expected


def test_a_larger_sampling_error_is_warned_of(first):
    with pytest.warns(levygpu.EstimateWarning, match="no longer fits"):
        PRICE.estimate(call(1000), 1000, 1, like=first, rng=0)
    with pytest.warns(levygpu.EstimateWarning, match="no longer fits"):
        PRICE.estimate(call(100), 100, 1, like=first, error=0.001, rng=0)


def test_a_larger_bias_is_warned_of():
    """The noise adds little to the error here, and Euler's steps are too long for the new rate."""
    model = levygpu.Model(x, rate * x, 1e-3, parameters={rate: 0.2})
    first = model.estimate(x, 1, 1, error=1e-3, scheme="euler", rng=0)
    with pytest.warns(levygpu.EstimateWarning, match="no longer fits"):
        found = model.estimate(x, 1, 1, parameters={rate: 1.5}, like=first, rng=0)
    assert found.standard_error < 1e-3 < abs(found.mean - np.exp(1.5)) / 4


def test_a_rate_that_stable_steps_would_hide_is_warned_of():
    wells = levygpu.Model(x, rate * (x - x**3), rate**0.5, parameters={rate: 1})
    first = wells.estimate(x**2, 1, 1, error=0.02, scheme="implicit", rng=0)
    with pytest.warns(levygpu.EstimateWarning) as caught:
        wells.estimate(x**2, 1, 1, parameters={rate: 1e4}, like=first, rng=0)
    assert any("miss a fast rate" in str(each.message) for each in caught)


def test_an_earlier_warning_is_repeated():
    with pytest.warns(levygpu.EstimateWarning, match="budget ran out"):
        first = PRICE.estimate(call(100), 100, 1, error=1e-5, budget=1e5, rng=0)
    with pytest.warns(levygpu.EstimateWarning) as caught:
        PRICE.estimate(call(100), 100, 1, like=first, rng=0)
    assert "like was warned that the budget ran out" in str(caught[0].message)


@pytest.mark.parametrize("gradient", [[x], {x: 2e-3}])
def test_a_gradient(gradient):
    first = PRICE.estimate(call(100), 100, 1, error=0.02, gradient=gradient, rng=0)
    found = PRICE.estimate(call(105), 100, 1, like=first, gradient=gradient, rng=1)
    assert found.gradient["x"].mean == pytest.approx(black_scholes(100, 105, 0.2)[1], abs=6e-3)
    assert PRICE.estimate(call(105), 100, 1, like=first, rng=1).mean == found.mean


def test_a_smoothed_jump_and_its_derivative():
    first = PRICE.estimate(x > 100, 100, 1, error=5e-4, gradient={x: 1e-4}, rng=0)
    found = PRICE.estimate(x > 103, 100, 1, like=first, gradient=[x], rng=1)
    down, chance, up = (black_scholes(100 + k, 103, 0.2)[2] for k in (-0.01, 0, 0.01))
    assert found.mean == pytest.approx(chance, abs=2e-3)
    assert found.gradient["x"].mean == pytest.approx((up - down) / 0.02, abs=4e-4)


def test_a_curve_with_a_stop_and_another_date():
    times = np.array([0.5, 1])
    curve = partial(REVERTING.estimate, y0=0, t=1, parameters={rate: 0}, rng=0)
    first = curve(stopped, stop=x > 1, save=times, error=5e-3)
    found = curve(stopped, stop=x > 1.1, save=times, like=first)
    np.testing.assert_allclose(found.mean, 2 * stats.norm.sf(1.1 / times**0.5), atol=0.02)
    first = curve(at(x**2, 0.5), error=0.01)
    assert curve(at(x**2, 0.6), like=first).mean == pytest.approx(0.6, abs=0.04)


@pytest.mark.slow
def test_a_tilt_is_kept_and_a_relative_error_follows_the_mean(monkeypatch):
    tail = partial(REVERTING.estimate, y0=0, t=1, parameters={rate: 0}, rng=0)
    first = tail(x > 5, relative_error=0.02)
    monkeypatch.delattr(tilting, "learnt_tilt")
    found = tail(x > 5.15, like=first)
    assert found.mean == pytest.approx(stats.norm.sf(5.15), rel=0.08, abs=0)
    assert found.tilt == first.tilt


@pytest.mark.slow
def test_a_root_and_its_hedge():
    case = ANDERSEN["II"]._replace(rho=0.3, span=5)
    first = (model := case.model()).estimate(case.payoff(100), case.y0, 5, error=0.05, rng=0)
    found = model.estimate(
        case.payoff(110), case.y0, 5, parameters={"size": 0.8}, like=first, rng=1
    )
    assert found.mean == pytest.approx(case._replace(size=0.8).call(110), abs=0.2)
    assert found.levels[0].kurtosis < 10


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"quantity": [x, x]}, "1 as its number of quantities, not 2"),
        ({"save": [0.5, 1]}, "number of saved times"),
        ({"t": [0, 0.5, 1]}, "first grid"),
        ({"stop": x < 1}, "use of stop"),
        ({"calculus": "stratonovich"}, "calculus"),
        ({"scheme": "sri2"}, "as its scheme, not sri2"),
        ({"sampling": "random"}, "Sobol points"),
        ({"paths": 100}, "give either"),
        ({"budget": 1e6}, "budget"),
        ({"gradient": [(x, x)]}, "no plan for the gradient"),
    ],
)
def test_another_kind_of_question_is_refused(first, changes, reason):
    with pytest.raises(ValueError, match=reason):
        PRICE.estimate(**{"quantity": call(100), "y0": 100, "t": 1, "like": first} | changes)


def test_another_model_and_an_estimate_with_no_plan_are_refused(first):
    with pytest.raises(ValueError, match="another model"):
        REVERTING.estimate(x, 1, 1, like=first)
    with pytest.raises(ValueError, match="like has no plan"):
        PRICE.estimate(x, 1, 1, like=PRICE.estimate(x, 1, [0, 1], paths=10))
    with pytest.raises(TypeError, match="like must be an Estimate"):
        PRICE.estimate(x, 1, 1, like=0.01)


def test_a_window_is_worked_out_once_for_each_set_of_parameters(monkeypatch):
    need("levygpu._native")
    need("llvmlite")
    drift = -rate * sympy.cos(PRICE.time) * x
    fading = levygpu.Model(x, drift, 0.2 * x, parameters={rate: 1}, time=PRICE.time)
    worked_out, shared_values = [], Step.shared_values
    monkeypatch.setattr(
        Step, "shared_values", lambda *given: worked_out.append(1) or shared_values(*given)
    )

    def ask(value, **options):
        worked_out.clear()
        found = fading.estimate(x, 1, 1, parameters={rate: value}, backend="native", **options)
        assert found.mean == pytest.approx(np.exp(-value * np.sin(1)), abs=0.004)
        return found

    earlier = ask(1.0, error=0.001, rng=0)
    counts = []
    for seed, value in enumerate([1.1, 1.1, 1.0, 1.0], 1):
        ask(value, like=earlier, rng=seed)
        counts.append(len(worked_out))
    assert counts[0] == counts[2] > 0 == counts[1] == counts[3]

"""Models that switch, in time or in the state, against values found without simulation."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from sympy import Heaviside, Mod, Piecewise, floor

import levygpu
from levygpu._questions import request as estimate
from levygpu._questions import schedule as switches
from levygpu.functionals import integral, maximum, stopped

from ..systems import rate, t, v, x

LINE = levygpu.Model(x, 0, 1, time=t)
Phi = stats.norm.cdf


def assert_meets(model, quantity, y0, span, exact, error, **options):
    found = model.estimate(quantity, y0, span, error=error, rng=0, **options)
    assert abs(found.mean - exact) < 3 * error
    assert found.warnings == ()
    return found


def infusion(inflow):
    return levygpu.Model(x, inflow - x / 5, 0.01 * x, time=t, parameters={rate: 1})


def mean_after(windows, end=10):
    """Of an `infusion` at unit rate in these windows."""
    return sum(5 * (np.exp((b - end) / 5) - np.exp((a - end) / 5)) for a, b in windows)


@given(
    st.floats(0.01, 9.99),
    st.sampled_from([t < rate, t <= rate]),
    st.sampled_from(["auto", "sri2", "taylor"]),
)
def test_a_switch_on_any_date_gives_the_odes_mean(date, before, scheme):
    model, options = infusion(Piecewise((1, before), (0, True))), {"parameters": {rate: date}}
    assert_meets(model, x, 0, 10, mean_after([(0, date)]), 2e-3, scheme=scheme, **options)


def test_that_fails_if_the_date_is_not_on_the_grid(monkeypatch):
    monkeypatch.setattr(
        estimate, "with_switches", lambda *given: (switches.Schedule(given[-1].grid), [])
    )
    found = infusion(Heaviside(1.235 - t)).estimate(x, 0, 10, error=3e-4, rng=0, scheme="taylor")
    assert abs(found.mean - mean_after([(0, 1.235)])) > 6 * 3e-4


DOSES = mean_after([(1.3 * k, 1.3 * k + 0.02) for k in range(8)])


@pytest.mark.parametrize("on", [Mod(t, 1.3) < 0.02, t - 1.3 * floor(t / 1.3) <= 0.02], ids=str)
def test_repeated_doses(on):
    assert_meets(infusion(Piecewise((50, on), (0, True))), x, 0, 10, 50 * DOSES, 5e-3)


def test_a_spike_in_a_table():
    def drift(t, y):
        return np.interp(t, [0.3, 0.3001, 0.3002], [0, 1e4, 0]) + 0 * y

    model = levygpu.Model.from_functions(drift, 0.1, 1)
    assert_meets(model, model.state[0], 0, 1, 1, 2e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("quantity", "stop", "exact"),
    [
        (stopped, (x >= 0.3) & (t <= 0.12), 2 * Phi(-0.3 / 0.12**0.5)),
        (stopped, (x >= 0.3) & (t < 0.12), 2 * Phi(-0.3 / 0.12**0.5)),
        (stopped, (x >= 0.3) & (t >= 0.37) & (t <= 0.37), Phi(-0.3 / 0.37**0.5)),
        (stopped, (x >= 0.3) & (t >= 1), Phi(-0.3)),
        (integral(Piecewise((100 * x**2, (t > 0.49) & (t < 0.5)), (0, True))), None, 0.495),
        (maximum(Piecewise((x, t <= 0.12), (-9, True))), None, (0.24 / np.pi) ** 0.5),
    ],
    ids=["window", "open window", "one date", "last date", "integral", "extreme"],
)
def test_windows_in_stops_and_functionals(quantity, stop, exact, dtype):
    assert_meets(LINE, quantity, dtype([0]), 1, exact, 2e-3, stop=stop)


def test_a_date_just_beside_one_of_the_grid():
    model = levygpu.Model([x, v], [Heaviside(t - 0.7), 0], [[0.1, 0], [0, x]], time=t)
    assert_meets(model, x, 0, [0, 0.7 + 1e-13, 1], 0.3, 2e-3, scheme="milstein")


def test_a_pole_on_a_date_is_integrated():
    assert_meets(levygpu.Model(x, t**-0.25, 0.1, time=t), x, 0, 1, 4 / 3, 0.01)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (levygpu.Model(x, Mod(floor(1e6 * t), 2), 1, time=t), "more than 10,000 dates"),
        (levygpu.Model([x, v], [Heaviside(0.123 - v), 1], [1, 0]), "coordinate without noise"),
    ],
)
def test_dates_that_are_not_found_draw_a_warning(model, words):
    with pytest.warns(levygpu.EstimateWarning, match=words):
        model.estimate(x, 0, 1, error=0.1, rng=0)


STRATONOVICH = {"calculus": "stratonovich"}


@pytest.mark.parametrize(
    "size", [Piecewise((5, x >= 1), (0.5, True)), 2.75 + 2.25 * sympy.sign(x - 1)], ids=str
)
def test_a_stratonovich_diffusion_that_jumps_obeys_the_chain_rule(size):
    """From 0.8, the path is a broken line of W that bends where W = 0.4."""
    exact = stats.norm.expect(lambda w: 1 + (w - 0.4) * (5 if w > 0.4 else 0.5))
    model, grid = levygpu.Model(x, 0, size), np.linspace(0, 1, 65)
    assert assert_meets(model, x, 0.8, 1, exact, 0.01, **STRATONOVICH).scheme == "euler"
    paths = model.solve(0.8, grid, paths=40_000, scheme="euler", rng=0, **STRATONOVICH)
    assert paths.y.mean() == pytest.approx(exact, abs=0.04)
    for scheme in ("milstein", "sri2", "taylor"):
        with pytest.warns(RuntimeWarning, match="has a jump.*scheme='euler'"):
            model.solve(0.8, grid, scheme=scheme, **STRATONOVICH)
        with pytest.warns(levygpu.EstimateWarning, match="has a jump"):
            model.estimate(x, 0.8, grid, paths=99, scheme=scheme, rng=0, **STRATONOVICH)
    assert_meets(model, x, 0.8, 1, 0.8, 0.02)  # in Itô's sense it is a martingale


def test_a_jump_that_no_scheme_crosses_draws_a_warning():
    model = levygpu.Model(x, 0, [[Heaviside(x), 1]])
    with pytest.warns(levygpu.EstimateWarning, match="Itô's form"):
        model.estimate(x, 0.1, 1, error=0.05, rng=0, **STRATONOVICH)


def test_local_volatility_has_a_delta():
    """By the chain rule, the slope in the start is the diffusion at the end over that there."""
    model = levygpu.Model.from_functions(0, lambda t, y: np.interp(y, [-1, 0, 1], [1, 2, 1]), 1)
    (y,), options = model.state, {"error": 4e-3, "rng": 0} | STRATONOVICH
    w = np.linspace(-8, 8, 4001)
    flow = (
        integrate.odeint(lambda y, _: np.interp(y, [-1, 0, 1], [1, 2, 1]), 0.5, side)
        for side in (w[2000::-1], w[2000:])
    )
    ends = np.r_[next(flow)[:0:-1, 0], next(flow)[:, 0]]
    exact = np.average(np.interp(ends, [-1, 0, 1], [1, 2, 1]), weights=stats.norm.pdf(w)) / 1.5
    slope = model.estimate(y, 0.5, 1, gradient=y, **options).gradient["y0"]
    assert abs(slope.mean - exact) < 4 * slope.standard_error + 2 * slope.bias < 0.05
    with pytest.raises(ValueError, match="jump at a kink"):
        model.estimate(y, 0.5, 1, gradient=y, scheme="milstein", **options)


@pytest.mark.parametrize(
    "drift",
    [-x / abs(x), sympy.atan2(x, -1), Piecewise((1, sympy.Eq(sympy.Max(x, 0), 0)), (0, True))],
    ids=str,
)
def test_a_hidden_jump_has_no_gradient(drift):
    with pytest.raises(ValueError, match="the drift has a jump"):
        levygpu.Model(x, drift, 1).estimate(x, 0.3, 1, error=0.1, gradient=x)


@pytest.mark.parametrize("options", [{"error": 0.01}, {"paths": 1000}])
def test_a_slope_that_no_path_saw_draws_a_warning(options):
    ramp = sympy.Min(sympy.Max(x / 1e-9, 0), 1)
    with pytest.warns(levygpu.EstimateWarning, match="gradient of the quantity in 'x' was 0 on"):
        found = LINE.estimate(ramp, 0.1, [0, 1], gradient=x, rng=0, **options)
    assert found.gradient["x"].warnings == found.warnings


def test_a_slope_shares_the_runs_warnings():
    with pytest.warns(levygpu.EstimateWarning, match="budget ran out"):
        found = LINE.estimate(x**2, 1, 1, error=1e-5, budget=1e4, gradient=x, rng=0)
    assert "budget ran out" in found.gradient["x"].warnings[0]


def test_a_slope_that_converges_slowly_draws_a_warning():
    model = levygpu.Model(x, rate * t**-0.9, 1, time=t, parameters={rate: 0})
    with pytest.warns(
        levygpu.EstimateWarning, match="too slow.*gradient of the quantity in 'rate'"
    ):
        model.estimate(x, 0, 1, error=0.01, gradient=rate, rng=0)


EXCHANGE = levygpu.Model([x, v], [v - x, x - v], [[sympy.sin(x)], [-sympy.sin(x)]], time=t)


@pytest.mark.parametrize(
    ("model", "quantity", "y0", "options", "exact"),
    [
        (EXCHANGE, x + v, [1, 2], {}, 3),
        (EXCHANGE, x + v + t, [1, -1], {"gradient": x}, 20),
        (LINE, sympy.sin(x) ** 2 + sympy.cos(x) ** 2, 0, {}, 1),
        (LINE, stopped, 0, {"stop": abs(x) >= 0.5}, 1),
        (LINE, t + stopped, 0.1, {"stop": x > 0.1}, 1),
        (LINE, t + stopped, np.float32([0.1]), {"stop": x < 0.1}, 1),
        (levygpu.Model(x, 1, x, time=t), t + stopped, 0, {"stop": x > 0}, 1),
    ],
    ids=["conserved", "slope", "identity", "sure exit", "on a barrier", "float32", "by drift"],
)
def test_what_is_truly_constant_is_quick_and_draws_no_warning(model, quantity, y0, options, exact):
    found = assert_meets(model, quantity, y0, 20, exact, 0.01, **options)
    assert sum(level.paths * level.steps for level in found.levels) < 2e6

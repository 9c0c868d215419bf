"""The scheme for square-root processes: finding them, their law, and prices."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from sympy import Abs, Max, Piecewise, sqrt

import levygpu
from levygpu._analysis.structure import root_values
from levygpu._analysis.structure.roots import find_roots
from levygpu._programs.graph import Graph
from levygpu._programs.lowering import lowered
from levygpu._programs.on_arrays import evaluate
from levygpu._steps.schemes.gamma import gamma_over_shape
from levygpu.functionals import at, integral, maximum, stopped

from .. import nvrtc
from ..heston import ANDERSEN, ROOT, Heston, s, v
from ..systems import level_sums, rate, size, t, x

SCHEME = {"scheme": "square-root", "rng": 0}
CASE = ANDERSEN["I"]
w = sympy.Symbol("w")


def test_the_oracle_gives_andersens_prices():
    found = [case.call(100) for case in ANDERSEN.values()]
    assert found == pytest.approx([13.0847, 16.6492, 21.7953], abs=1e-4)


@pytest.mark.parametrize(
    ("drift", "diffusion", "found"),
    [
        (1 - v, sqrt(v), True),
        (rate * (t - Max(v, 0)), size * sqrt(Abs(v)), True),
        (x**2 - v / 3, sqrt(size**2 * Max(v, 0) * (1 + t)), True),
        (Piecewise((1 - v, t < 1), (2, True)), Piecewise((v**0.5, v > 0), (0, True)), True),
        (0, v / sqrt(v), True),
        (1 - v**2, sqrt(v), False),
        (Piecewise((1 - v, v > 0), (0, True)), sqrt(v), False),
        (1 - v, v**0.6, False),
        (1 - v, sqrt(Max(v, 0.01)), False),
        (1 - v, sqrt(v * (1 - v)), False),
        (1 - v, x * sqrt(v), False),
    ],
    ids=str,
)
def test_a_root_is_found_however_it_is_written(drift, diffusion, found):
    model = levygpu.Model([x, v], [0, drift], [1, diffusion], time=t, parameters=[rate, size])
    assert list(find_roots(model._equation)) == [1] * found


@pytest.mark.parametrize("shape", [0.5, 0.54, 1, 1.04, 3, 50, 1e5])
def test_the_gamma_variate_has_its_moments_and_quantiles(shape):
    graph, z = Graph(), np.linspace(-8, 8, 3201)
    given = graph.input("shape", 0)
    program = lowered(
        graph.program([gamma_over_shape(given > 0, (given, given), graph.input("z", 0))])
    )
    found = shape * evaluate(program, {"shape": [np.float64(shape)], "z": [z]})[0]
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    assert abs(weights @ found - shape) < 1e-6 * shape**0.5
    assert weights @ (found - shape) ** 2 == pytest.approx(shape, rel=1e-5)
    assert weights @ abs(found - stats.gamma.isf(stats.norm.sf(z), shape)) < 4e-4 * shape**0.5


def law_of_the_end(inflow, speed, noise, start, span):
    scale = noise**2 * -np.expm1(-speed * span) / speed / 4
    return stats.ncx2(4 * inflow / noise**2, start * np.exp(-speed * span) / scale, scale=scale)


@given(
    st.floats(0.02, 3),
    st.sampled_from([-0.5, 1e-9, 0.5, 20]),
    st.floats(0.1, 1),
    st.floats(0, 2),
    st.sampled_from([1, 5]),
    st.sampled_from([np.float64, np.float32]),
)
def test_the_end_has_the_exact_law_and_is_never_negative(inflow, speed, noise, start, steps, dtype):
    a = sympy.Symbol("a")
    model = levygpu.Model(v, a - rate * v, size * sqrt(v), parameters=[a, rate, size])
    options = {"parameters": {a: inflow, rate: speed, size: noise}, "paths": 40_000, "save": "all"}
    y = model.solve(dtype([start]), np.linspace(0, 1, steps + 1), **options, **SCHEME).y
    assert (y >= 0).all()
    law, shares = law_of_the_end(inflow, speed, noise, start, 1), np.linspace(0.2, 0.98, 14)
    assert abs((y[-1] <= law.ppf(shares)).mean(axis=0) - shares).max() < 0.011


def test_that_fails_for_eulers_scheme():
    y = (
        levygpu.Model(v, 0.02 - v / 2, ROOT)
        .solve(0.04, np.linspace(0, 1, 6), paths=40_000, rng=0, scheme="euler")
        .y
    )
    assert abs((y <= law_of_the_end(0.02, 0.5, 1, 0.04, 1).median()).mean() - 0.5) > 0.1


def test_no_inflow_and_no_noise():
    model = levygpu.Model([s, v], [0, rate - v], [s * ROOT, size * ROOT], parameters=[rate, size])
    y = model.solve([1, 0.5], [0, 1, 2], parameters={rate: 0, size: 1}, paths=40_000, **SCHEME).y
    assert (y[..., 1] == 0).mean() == pytest.approx(np.exp(-1 / np.expm1(2)), abs=0.007)
    y = model.solve([1, 0.5], [0, 1, 2], parameters={rate: 0.1, size: 0}, paths=40_000, **SCHEME).y
    np.testing.assert_allclose(y[..., 1], 0.1 + 0.4 * np.exp(-2))
    assert np.log(y[..., 0]).var() == pytest.approx(0.2 - 0.4 * np.expm1(-2), rel=0.03)


@pytest.mark.parametrize("steps", [1, 4, 32])
def test_the_discounted_price_is_a_martingale_at_any_step(steps):
    case = CASE._replace(rate=0.03)
    grid = np.linspace(0, 10, steps + 1)
    found = case.model().estimate(np.exp(-0.3) * s, case.y0, grid, paths=1e6, **SCHEME)
    assert abs(found.mean - 100) < 3 * found.standard_error < 0.15


def traced_heston():
    def diffusion(t, y):
        return np.sqrt(np.clip(y[:, 1:], 0, None)) * np.stack([y[:, 0], 1 + 0 * y[:, 0]], axis=1)

    return levygpu.Model.from_functions(lambda t, y: ([0, 0.04] - y) * [0, 0.5], diffusion, 2)


COV = {"cov": [[1, -0.9], [-0.9, 1]]}
LOG = levygpu.Model([x, v], [-v / 2, 0.02 - v / 2], [sqrt(v), sqrt(v)])
TURNED = levygpu.Model(
    [v, s], [0.02 - Abs(v) / 2, 0], [[sqrt(Abs(v)), 0], [-0.9 * s * ROOT, 0.19**0.5 * s * ROOT]]
)


@pytest.mark.parametrize("form", ["log", "traced", "turned"])
def test_every_form_of_hestons_model_has_the_price(form):
    traced = traced_heston()
    model, price, y0, options = {
        "log": (LOG, sympy.exp(x), [np.log(100), 0.04], COV),
        "traced": (traced, traced.state[0], CASE.y0, COV),
        "turned": (TURNED, s, CASE.y0[::-1], {}),
    }[form]
    found = model.estimate(Max(price - 100, 0), y0, 10, error=0.05, rng=0, **options)
    assert found.scheme == "square-root"
    assert abs(found.mean - CASE.call(100)) < 0.15


def error_over_seeds(model, quantity, y0, span, exact, error):
    found = [
        model.estimate(quantity, y0, span, error=error, rng=seed, threads=1) for seed in range(100)
    ]
    assert {each.scheme for each in found} == {"square-root"}
    return np.sqrt(np.mean([(each.mean - exact) ** 2 for each in found])) / error


@pytest.mark.release(but=["III-100"])
@pytest.mark.slow
@pytest.mark.parametrize("strike", [70, 100, 140])
@pytest.mark.parametrize("name", ANDERSEN)
def test_andersens_cases_over_a_hundred_seeds(name, strike):
    case = ANDERSEN[name]
    exact = case.call(strike)
    assert (
        error_over_seeds(
            case.model(), case.payoff(strike), case.y0, case.span, exact, min(0.1, 0.02 * exact)
        )
        <= 1.2
    )


def bond(inflow, speed, noise, start, span):
    """By its Riccati equations. The inflow is a function of time."""
    found = integrate.solve_ivp(
        lambda left, u: [1 - speed * u[0] - (noise * u[0]) ** 2 / 2, inflow(span - left) * u[0]],
        (0, span),
        [0, 0],
        rtol=1e-10,
        atol=1e-12,
    )
    return np.exp(-found.y[:, -1] @ [start, 1])


@pytest.mark.release("wave")
@pytest.mark.slow
@pytest.mark.parametrize("inflow", [0.01, 0.01 + 0.02 * sympy.sin(t) ** 2], ids=["level", "wave"])
def test_a_bond_over_a_hundred_seeds(inflow):
    model = levygpu.Model(v, inflow - 0.2 * v, 0.4 * ROOT, time=t)
    exact = bond(sympy.lambdify(t, inflow), 0.2, 0.4, 0.03, 5)
    assert error_over_seeds(model, sympy.exp(-integral(v)), 0.03, 5, exact, 1e-3) <= 1.2


def asian_by_numpy(paths, steps):
    """With NumPy's own chi-square variates, and the trapezoid rule."""
    speed, level, noise, rho, span, start, _ = CASE
    generator, h = np.random.default_rng(0), span / steps
    scale, variance, price = (
        noise**2 * -np.expm1(-speed * h) / speed / 4,
        np.full(paths, start),
        100,
    )
    total = 0
    for _ in range(steps):
        later = scale * generator.noncentral_chisquare(
            4 * speed * level / noise**2, variance * np.exp(-speed * h) / scale
        )
        mean = h * (variance + later) / 2
        shock = (later - variance - speed * (level * h - mean)) / noise
        across = np.sqrt((1 - rho**2) * mean) * generator.standard_normal(paths)
        growth = np.exp(rho * shock + across - mean / 2)
        total, price, variance = total + price * (1 + growth) / (2 * steps), price * growth, later
    return np.maximum(total - 100, 0).mean()


@pytest.mark.release
@pytest.mark.slow
def test_an_asian_call_over_a_hundred_seeds():
    payoff = Max(integral(s) / 10 - 100, 0)
    assert (
        error_over_seeds(CASE.model(), payoff, CASE.y0, 10, asian_by_numpy(400_000, 320), 0.08)
        <= 1.2
    )


def test_two_roots_and_a_rate():
    """Two factors with one speed, size and correlation add up to one."""
    other = sqrt(Max(w, 0))
    rows = [[-0.9 * s * ROOT, -0.9 * s * other, 0.19**0.5 * s * ROOT, 0.19**0.5 * s * other]]
    rows += [[ROOT, 0, 0, 0], [0, other, 0, 0], [0] * 4]
    model = levygpu.Model([s, v, w, x], [x * s, 0.015 - v / 2, 0.005 - w / 2, 0.004], rows)
    payoff = sympy.exp(-integral(x)) * Max(s - 100, 0)
    found = model.estimate(payoff, [100, 0.01, 0.03, 0], 10, error=0.1, rng=0)
    assert found.scheme == "square-root"
    assert abs(found.mean - CASE._replace(rate=0.02).call(100)) < 0.3


WAVE = levygpu.Model([s, v], [0, 0.02 * (1 + t) - v / 2], [s * ROOT, ROOT], time=t)
LEAKING = levygpu.Model([x, v], [0, 0.02 - v / 2], [1, ROOT])
LEVELS = {
    "end": (CASE.model(), Max(s - 100, 0), CASE.y0, {}),
    "along": (CASE.model(), Max(at(s, 2) - s, 0) + maximum(s), CASE.y0, {}),
    "stop": (WAVE, stopped + 10 * v, CASE.y0, COV | {"stop": s < 80}),
    "leak": (LEAKING, x * v, [0, 0.04], COV),
}


def telescoping_error(model, quantity, y0, options):
    options = options | {"y0": y0, "t": [0, 2, 4], "scheme": "square-root"}
    below, above = (level_sums(model, quantity, level, 400_000, **options) for level in (1, 2))
    return abs(below[1].mean - above[2].mean) / np.hypot(
        below[1].standard_error, above[2].standard_error
    )


@pytest.mark.parametrize("name", LEVELS)
def test_levels_telescope(name):
    assert telescoping_error(*LEVELS[name]) < 3.5


def test_that_fails_if_a_coarse_path_follows_a_root_whose_noise_leaks(monkeypatch):
    monkeypatch.setattr(root_values.RootValues, "_leaks", lambda self: iter(()))
    assert telescoping_error(*LEVELS["leak"]) > 6


@pytest.mark.parametrize("name", LEVELS)
def test_every_backend_gives_the_same_correction(compiled, name):
    model, quantity, y0, options = LEVELS[name]
    options = options | {"y0": y0, "t": [0, 2, 4], "scheme": "square-root"}
    found, expected = (
        level_sums(model, quantity, 1, 70, backend=backend, **options).sums
        for backend in (compiled.name, "numpy")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_coupled_runs_and_a_parameter_for_each_path():
    sizes = np.tile([0.5, 1], 100_000)
    runs = CASE.model().solve_coupled(
        CASE.y0, np.linspace(0, 10, 129), parameters={"size": sizes}, **SCHEME
    )
    for run in runs:
        found = np.maximum(run.y[0, :, 0] - 100, 0).reshape(-1, 2).mean(axis=0)
        assert found == pytest.approx(
            [CASE._replace(size=each).call(100) for each in (0.5, 1)], abs=0.25
        )
    assert np.corrcoef([run.y[0, :, 0] for run in runs])[0, 1] > 0.9


@pytest.mark.parametrize("case", [CASE, ANDERSEN["II"]._replace(rate=0.02)])
def test_a_delta_with_fellers_condition_broken(case):
    found = case.model().estimate(
        case.payoff(100), case.y0, case.span, error=0.05, gradient=s, rng=0
    )
    delta, exact = found.gradient["s"], (case.call(100, 100.5) - case.call(100, 99.5))
    assert abs(found.mean - case.call(100)) < 4 * 0.05
    assert abs(delta.mean - exact) < 3 * delta.standard_error + delta.bias < 0.02


@pytest.mark.parametrize(
    ("model", "y0", "options", "words"),
    [
        (levygpu.Model(v, -v, v), 1, {}, r"no square-root process.*a - b \* v"),
        (levygpu.Model(v, -1, ROOT), 1, {}, "can be negative at zero"),
        (levygpu.Model(v, 1, ROOT), [[1], [-1]], {}, "starts at -1"),
        (levygpu.Model(v, 1, ROOT), 1, {"calculus": "stratonovich"}, "Itô"),
        (levygpu.Model(v, 1, ROOT), 1, {"keep_noise": True}, "more than dW"),
    ],
)
def test_what_cannot_be_right_is_refused(model, y0, options, words):
    with pytest.raises(ValueError, match=words):
        model.solve(y0, [0, 1], **options, **SCHEME)


def test_the_default_scheme_warns_only_of_a_root_that_paths_reach(recwarn):
    mild, brief = Heston(2, 0.09, 0.25, -0.6, 1, 0.09), CASE._replace(span=0.001)
    for case in (mild, brief):
        case.model().solve(case.y0, np.linspace(0, case.span, 9))
    assert not recwarn
    assert mild.model().estimate(s, mild.y0, 1, error=1, rng=0).scheme == "euler"
    with pytest.warns(UserWarning, match="'sri2' is badly biased"):
        CASE.model().solve(CASE.y0, [0, 1])


def test_the_stream_is_pinned():
    y = CASE.model().solve(CASE.y0, [0, 0.5, 1], paths=2, **SCHEME).y
    assert y.ravel() == pytest.approx(
        [107.08703270855091, 6.094754831404064e-14, 88.3989645457945, 0.0668517757502446], rel=1e-9
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("scheme", ["square-root", "implicit"])
def test_hestons_kernels_compile_without_spills(cuda, monkeypatch, scheme, dtype, architectures):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    options = {"scheme": scheme, "backend": "cuda"}
    CASE.model().solve(dtype(CASE.y0), [0, 1], **options)
    level_sums(CASE.model(), CASE.payoff(100), 1, 9, y0=dtype(CASE.y0), **options)
    for source in sources:
        nvrtc.assert_stays_in_registers(source, architectures, library_stack=True)

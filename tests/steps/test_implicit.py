"""The linearly implicit scheme."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import levygpu
from levygpu._programs.graph import Graph
from levygpu._steps.parts.diffusion import Diffusion
from levygpu._steps.schemes import SCHEMES, implicit
from levygpu._steps.schemes.elimination import Elimination
from levygpu._steps.solve_step import solve_step
from levygpu._steps.step import Colouring
from levygpu._steps.writer import Recipe
from levygpu.functionals import integral, stopped

from ..systems import level_sums, slope, strong_error, v, waves_model, x

SCHEME = {"scheme": "implicit", "rng": 0}
TURN = np.array([[0.8, -0.6], [0.6, 0.8]])


def linear(fast):
    """Rates 1 and ``fast``, along turned axes. Also its drift and its stationary covariance."""
    drift = -TURN @ np.diag([1, fast]) @ TURN.T
    noise = TURN @ [[1, 0], [0.5 * fast**0.5, fast**0.5]]
    model = levygpu.Model([x, v], [*sympy.Matrix(drift) @ sympy.Matrix([x, v])], noise)
    return model, drift, linalg.solve_continuous_lyapunov(drift, -noise @ noise.T)


@given(st.integers(1, 7), st.integers(0, 1000))
def test_the_elimination_solves_a_sparse_system(n, seed):
    generator, graph = np.random.default_rng(seed), Graph()
    matrix = generator.uniform(-9, 9, (n, n)) * (generator.random((n, n)) < 0.4)
    matrix -= np.diag(abs(matrix).sum(axis=0) + matrix.diagonal())
    rows = [{j: graph.literal(entry) for j, entry in enumerate(row) if entry} for row in matrix]
    b = generator.standard_normal(n)
    found = Elimination(rows, graph.literal(1), False).solve([*map(graph.literal, b)])
    np.testing.assert_allclose(
        [each.number for each in found], np.linalg.solve(np.eye(n) - matrix, b)
    )


@pytest.mark.parametrize("hub", [False, True])
def test_a_sparse_step_grows_linearly(hub):
    def size(n):
        y = sympy.symbols(f"y:{n}")
        drift = [
            y[0 if hub else i - 1] - 3 * y[i] + y[min(i + 1, n - 1)] * int(not hub)
            for i in range(n)
        ]
        drift[0] += sum(y) * int(hub)
        recipe = Recipe(
            equation=levygpu.Model(y, drift, 1)._equation,
            scheme=SCHEMES["implicit"],
            ito=True,
            dtype=np.dtype(float),
            coupled=False,
            colouring=Colouring.STANDARD,
            by_path=(),
            parts=(Diffusion(),),
        )
        return solve_step(recipe).size

    assert size(200) < 4.4 * size(50)


@pytest.mark.slow
def test_a_dense_model_past_the_limit_is_refused():
    matrix = np.random.default_rng(0).standard_normal((90, 90))
    model = levygpu.Model.from_functions(lambda t, y: np.sin(y) @ matrix, 1, 90)
    with pytest.raises(ValueError, match="'implicit' may take 200000 operations"):
        model.solve(0, [0, 1], **SCHEME)


def test_long_steps_keep_the_stationary_covariance():
    model, _, stationary = linear(1e4)
    y0 = np.random.default_rng(0).multivariate_normal([0, 0], stationary, 100_000)
    y = model.solve(y0, np.linspace(0, 2, 11), **SCHEME).y[0]
    np.testing.assert_allclose(np.cov(y.T), stationary, atol=0.01)


def far_start():
    y = linear(1e4)[0].solve(TURN @ [1, 1000], np.linspace(0, 1, 11), paths=20_000, **SCHEME).y[0]
    return y.mean(axis=0) @ TURN


def test_long_steps_damp_a_far_start():
    assert far_start() == pytest.approx([np.exp(-1), 0], abs=0.02)


def test_that_fails_without_the_damping(monkeypatch):
    monkeypatch.setattr(implicit, "_ramp", lambda x: 0 * x)
    monkeypatch.setattr("levygpu._paths.model_paths.solve_step", solve_step.__wrapped__)
    assert far_start()[1] > 900


@pytest.mark.parametrize(("fast", "error"), [(1e4, 0.02), (1e7, 0.05)])
def test_auto_finds_a_stiff_covariance_with_long_steps(fast, error):
    model, drift, stationary = linear(fast)
    exact = stationary - linalg.expm(drift) @ stationary @ linalg.expm(drift).T
    found = model.estimate([x * x, x * v, v * v], 0, 1, error=error, rng=0)
    np.testing.assert_allclose(found.mean, exact.flat[[0, 1, 3]], atol=3 * error)
    assert found.scheme == "implicit"
    assert found.levels[-1].steps < fast / 8


@pytest.mark.parametrize("steps", [1, 8, 128])
def test_a_cubic_drift_from_far_out_loses_no_path(steps):
    y = (
        levygpu.Model(x, x - x**3, x)
        .solve(30, np.linspace(0, 1, steps + 1), paths=50_000, **SCHEME)
        .y
    )
    assert (abs(y) < 30).all()


def reactions():
    """A fast exchange of two species, one of which slowly reacts with a third."""
    a, b, c = state = sympy.symbols("a b c")
    changes, rates = (
        sympy.Matrix([[-1, 1, 0], [1, -1, -1], [0, 0, -1]]),
        [1e3 * a, 1e3 * b, b * c / 500],
    )
    noise = changes @ sympy.diag(*(sympy.sqrt(sympy.Max(each, 0)) for each in rates))
    return levygpu.Model(state, [*changes @ sympy.Matrix(rates)], noise)


VAN_DER_POL = levygpu.Model([x, v], [v, 100 * (1 - x**2) * v - x], [[0], [3]])


@pytest.mark.release(but=["cubic"])
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y0", "span", "steps", "error"),
    [
        (levygpu.Model(x, x - x**3, x), [30], 1, 2**15, 0.01),
        (reactions(), [1000, 0, 400], 1, 2**14, 0.5),
        (VAN_DER_POL, [2, 0], 90, 2**19, 0.05),
    ],
    ids=["cubic", "reactions", "Van der Pol"],
)
def test_stiff_systems_agree_with_long_explicit_runs(model, y0, span, steps, error):
    quantity, grid = model.state[-1 if len(y0) == 3 else 0], np.linspace(0, span, steps + 1)
    long = model.estimate(quantity, y0, grid, paths=2**30 // steps // 2, scheme="euler", rng=1)
    found = model.estimate(quantity, y0, span, error=error, **SCHEME)
    assert abs(found.mean - long.mean) < 3 * np.hypot(error, long.standard_error) < 6 * error


def test_a_conserved_sum_stays():
    y = reactions().solve([1000, 0, 400], np.linspace(0, 1, 17), paths=1000, **SCHEME).y[0]
    np.testing.assert_allclose(y @ [1, 1, -1], 600)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_strong_order_one_with_noises_that_do_not_commute(calculus):
    model, grid, steps = waves_model(2), np.linspace(0, 1, 2049), [16, 32, 64, 128]
    options = {"calculus": calculus, "parameters": {"rate": 3}}
    fine = model.solve([0.3, -0.4], grid, paths=500, rng=0, keep_noise=True, **options)
    runs = (
        model.solve(
            [0.3, -0.4],
            grid[:: 2048 // n],
            noise=fine.noise.coarsen(2048 // n),
            scheme="implicit",
            **options,
        )
        for n in steps
    )
    assert slope(steps, [strong_error(run.y, fine.y) for run in runs]) == pytest.approx(1, abs=0.1)


def test_a_gradient():
    found = linear(1e4)[0].estimate(0.8 * x + 0.6 * v, 0, 1, error=0.02, gradient=x, rng=0)
    assert found.gradient["x"].mean == pytest.approx(0.8 * np.exp(-1), abs=1e-3)


def test_every_backend_gives_the_same_correction(compiled):
    options = {"y0": [2, 0], "stop": x < 1.98, "scheme": "implicit"}
    found, expected = (
        level_sums(VAN_DER_POL, integral(x) + stopped, 3, 70, backend=backend, **options).sums
        for backend in (compiled.name, "numpy")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_a_start_a_few_deviations_from_rest_leaves_no_swing_on_a_curve():
    x = sympy.Symbol("x")
    model = levygpu.Model(x, -1e5 * x, 2e5**0.5)
    found = model.estimate(x, 3, 1, save=[0.25, 0.5, 1], error=0.05, scheme="implicit", rng=0)
    assert found.levels[2].variance.max() < 0.3  # fine and coarse paths meet; apart, it is 2
    assert abs(found.mean).max() < 0.2


def test_a_fast_variance_at_a_lone_early_date_is_not_taken_for_its_start():
    x = sympy.Symbol("x")
    model = levygpu.Model(x, -1e4 * x, 2e4**0.5)
    options = {"error": 0.1, "scheme": "implicit", "rng": 0}
    early = levygpu.functionals.at(x**2, 0.002)
    assert model.estimate(early, 0, 1, **options).mean == pytest.approx(1, abs=0.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheme", ["auto", "implicit"])
def test_an_estimate_does_not_damp_a_mode_that_turns_in_skew_axes(scheme):
    """If it did, all its levels would agree on nearly zero."""
    y = sympy.Matrix(sympy.symbols("y:2"))
    model = levygpu.Model(
        [*y], [*(600 * sympy.Matrix([[1, -2], [1, -1]]) @ y - y / 2)], sympy.Matrix(y / 10)
    )
    found = model.estimate(
        (y[0] - y[1]) ** 2 + y[1] ** 2, [1, 0], 1, error=0.02, scheme=scheme, rng=0
    )
    assert found.mean == pytest.approx(np.exp(-0.99), abs=0.06)

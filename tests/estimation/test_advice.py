"""What `estimate` says of a poor scheme, an undefined time or a size that no float can hold."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import levygpu
from levygpu._loops.moments import Moments
from levygpu.functionals import at, integral, maximum

from ..systems import t, v, x

size, k = sympy.symbols("size k")
GRID = np.linspace(0, 1, 17)
PULLED = levygpu.Model(x, 1 - x, 0.5, time=t)


def root(noise):
    return levygpu.Model(v, 0.04 - v, size * sympy.sqrt(sympy.Max(v, 0)), parameters={size: noise})


@pytest.mark.parametrize(
    ("model", "better"),
    [
        (root(1), "square-root"),
        (levygpu.Model(v, -40 * v, 1), "implicit"),
        (
            levygpu.Model([v, x], [-v, 40 * (v - x)], [sympy.sqrt(abs(v)), 1]),
            "square-root-implicit",
        ),
    ],
)
def test_with_paths_a_poor_default_names_the_better_scheme(model, better):
    with pytest.warns(levygpu.EstimateWarning) as caught:
        found = model.estimate(v, 0.04, GRID, paths=10_000, rng=0)
    assert f"scheme={better!r}" in str(caught[0].message)
    named = model.estimate(v, 0.04, GRID, paths=10_000, rng=0, scheme=found.scheme)
    assert named.mean == found.mean
    assert not model.estimate(v, 0.04, GRID, paths=10_000, rng=0, scheme=better).warnings


def test_with_paths_a_root_that_keeps_clear_of_zero_draws_no_warning():
    assert not root(0.1).estimate(v, 0.04, GRID, paths=1000, rng=0).warnings


def test_a_gradient_leaves_the_mean_and_its_scheme():
    options = {"error": 2e-3, "rng": 0, "budget": 1e8}
    for model in (root(0.1), root(0.5)):
        plain, both = (model.estimate(v**2, 0.04, 1, gradient=g, **options) for g in ([], [size]))
        assert (plain.mean, plain.scheme, both.warnings) == (both.mean, both.scheme, ())


@pytest.mark.parametrize(
    ("quantity", "bounded"),
    [(x > 40, True), (sympy.Max(0.02 - x, 0), True), (sympy.Max(x - 40, 0), False)],
)
def test_only_an_unbounded_quantity_may_have_no_variance(quantity, bounded):
    with pytest.raises(
        (ValueError, levygpu.EstimateWarning), match=r"out of reach|too slow"
    ) as refusal:
        levygpu.Model(x, 0, x).estimate(quantity, 1, 1, error=1e-12, tilt=None, rng=0)
    assert ("infinite" in str(refusal.value)) != bounded


@pytest.mark.parametrize("how", [{"error": 0.005}, {"paths": 20_000}])
@pytest.mark.parametrize(
    ("quantity", "index", "right"),
    [
        (integral(x) / t, 0, lambda s: 1 - np.expm1(-s) / s),
        (x / (t - 0.5), 8, lambda s: (1 + np.exp(-s)) / (s - 0.5)),
        (x * sympy.log(1 - t), 16, lambda s: (1 + np.exp(-s)) * np.log(1 - s)),
    ],
)
def test_an_undefined_time_spoils_that_time_alone(how, quantity, index, right):
    with pytest.warns(levygpu.EstimateWarning, match=f"NaN at t = {GRID[index]:g},"):
        found = PULLED.estimate([quantity, x], 2, GRID, save="all", rng=0, **how)
    assert np.argwhere(np.isnan(found.mean)).tolist() == [[index, 0]]
    assert np.isnan(found.standard_error[index, 0])
    others = np.arange(17) != index
    np.testing.assert_allclose(found.mean[others, 0], right(GRID[others]), rtol=0.01, atol=0.02)


@pytest.mark.parametrize("backend", ["auto", "numpy"])
@pytest.mark.parametrize("power", [531, -565, 960, -960])  # about 1e160, 1e-170 and beyond
def test_a_quantity_of_any_size_has_the_errors_of_its_ordinary_twin(backend, power):
    model, unit = levygpu.Model(x, k * x, x / 4, parameters={k: 0.1}), 2.0**power
    for how in ({"paths": 3000}, {"error": 0.003}):
        plain, scaled = (
            model.estimate(
                sympy.Max(x - each, 0),
                each,
                GRID[::4],
                gradient=[x, k],
                rng=0,
                backend=backend,
                **{name: value * (each if name == "error" else 1) for name, value in how.items()},
            )
            for each in (1.0, unit)
        )
        assert not scaled.warnings
        pairs = [(plain, scaled, unit), (plain.gradient["k"], scaled.gradient["k"], unit)]
        for one, other, factor in (*pairs, (plain.gradient["x"], scaled.gradient["x"], 1)):
            assert other.mean / factor == pytest.approx(one.mean, rel=1e-9)
            assert other.standard_error / factor == pytest.approx(one.standard_error, rel=1e-9)


@pytest.mark.parametrize("unit", [1e160, 1e-170])
def test_a_gpu_sums_any_size(emulated, unit):
    found = PULLED.estimate(unit * x, 2, GRID[::8], paths=300, rng=0, backend="cuda")
    plain = PULLED.estimate(x, 2, GRID[::8], paths=300, rng=0)
    assert found.standard_error / unit == pytest.approx(plain.standard_error, rel=1e-9)


@settings(max_examples=50)
@given(st.lists(st.none() | st.integers(-290, 290), min_size=2, max_size=4))
def test_parts_of_any_sizes_pool(digits):
    generator = np.random.default_rng(0)
    parts = [generator.normal(size=(1, 20)) * (0 if d is None else 10.0**d) for d in digits]
    whole = np.hstack(parts)[0]
    unit = abs(whole).max() or 1
    pooled = Moments.pooled([Moments.of(part) for part in parts])
    assert pooled.deviation[0] / unit == pytest.approx((whole / unit).std(ddof=1))


@pytest.mark.filterwarnings("ignore:the kurtosis")
def test_a_late_sample_far_larger_than_the_first():
    found = PULLED.estimate(sympy.exp(400 * x - 700), 2, GRID, paths=5000, rng=0, scheme="euler")
    values = np.exp(
        400 * PULLED.solve(2, GRID, paths=5000, rng=0, scheme="euler").y[-1, :, 0] - 700
    )
    expected = stats.sem(values / values.max()) * values.max()
    assert found.standard_error == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("y0", "span", "cause"),
    [
        (1.7e308, 1, "y0 reaches 1.7e"),
        (np.float32(3e38), 1, "largest float32"),
        (0, 1e308, "t reaches 1e"),
        (np.float32(0), 1e39, "span of t reaches"),
        (0, [-1e308, 1e308], "spans more than the largest float"),
    ],
)
def test_a_start_or_span_near_the_largest_float_is_refused(y0, span, cause):
    with pytest.raises(ValueError, match=cause):
        PULLED.estimate(x, y0, span, error=0.1)


def test_a_quotient_by_a_price_is_no_jump():
    model = levygpu.Model(x, 0.05 * x, size * x, parameters={size: 0.2})
    payoff = sympy.Max(-0.03, sympy.Min(0.05, x / at(x, 0.5) - 1))
    found = model.estimate(payoff, 100, 1, error=2e-5, gradient=[size], rng=0).gradient["size"]
    d = (0.05 * 0.5 - np.log([0.97, 1.05])) / (0.2 * 0.5**0.5) + 0.2 * 0.5**0.5 / 2
    right = np.exp(0.05 * 0.5) * 0.5**0.5 * (stats.norm.pdf(d[0]) - stats.norm.pdf(d[1]))
    assert found.mean == pytest.approx(right, abs=2e-3)


@pytest.mark.parametrize("below", [at(x, 0.5), maximum(x), integral(x), x + at(x, 0.5), x])
@pytest.mark.parametrize("start", [1, -1])
def test_it_is_one_if_the_denominator_can_change_sign(below, start):
    def run(noise, shift=0):
        model = levygpu.Model(x, 0, noise, parameters={size: 0.2})
        quantity = sympy.atan(1 / (below + shift))
        return model.estimate(quantity, start, GRID, paths=1000, gradient=[size], rng=0)

    assert np.isfinite(run(size * x).gradient["size"].mean)
    for crossing in ((size,), (size * x, -start / 2)):
        with pytest.raises(ValueError, match="jump, from a quotient"):
            run(*crossing)


def test_substitution_reaches_inside_the_functionals():
    def formula(a, b):
        return maximum(a * b**2) + integral(b + integral(a > 0)) + at(a - b, 1)

    assert formula(x, k).xreplace({k: 2}) == formula(x, k).subs(k, 2) == formula(x, 2)
    assert formula(x, k).subs({x: k, k: x}, simultaneous=True) == formula(k, x)
    assert formula(x, k).xreplace({at(x - k, 1): v}) == formula(x, k) - at(x - k, 1) + v
    assert at(x, 1).xreplace({x: 3}) == at(3, 1)


@pytest.mark.filterwarnings("error")
def test_infinities_of_both_signs_draw_no_warning_from_numpy():
    assert not Moments.of(np.array([[0, np.inf, -np.inf]])).is_finite.any()

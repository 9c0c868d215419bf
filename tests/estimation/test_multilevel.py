"""Estimates to a stated error: that they meet it, and say so when they cannot."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import levygpu
from levygpu._estimation import evidence, multilevel, pilot
from levygpu._estimation.bias import Bias
from levygpu._loops import averaging, sizing
from levygpu._loops.grid import Refined
from levygpu._steps import level_step, path
from levygpu.functionals import at, integral, maximum, minimum, stopped

from ..building import need
from ..systems import heston, level_sums, t, v, waves_model, x

LINE = levygpu.Model(x, 0, 1, time=t)
PRICE = levygpu.Model(x, 0.05 * x, 0.2 * x, time=t)
PLANE = levygpu.Model([x, v], [0, 0], [1, 1], time=t)
CLARK_CAMERON = levygpu.Model([x, v], [0, 0], [[1, 0], [0, x]])
Phi = stats.norm.cdf

# The model, quantity, start, span and stop; the exact answer; and the error to ask for.
KNOWN = {
    "smooth": ((CLARK_CAMERON, sympy.cos(v), 0, 1, None), np.cosh(1) ** -0.5, 2e-3),
    "kinked": (
        (PRICE, sympy.Max(x - 1, 0), 1, 1, None),
        np.exp(0.05) * Phi(0.35) - Phi(0.15),
        4e-4,
    ),
    "digital": ((PRICE, x > 1, 1, 1, None), Phi(0.15), 2e-3),
    "stopped": ((PLANE, t, 0, 10, x**2 + v**2 >= 1), 0.5, 1e-2),
}


def estimate(model, quantity, y0, span, stop=None, **options):
    return model.estimate(quantity, y0, span, stop=stop, **{"rng": 0} | options)


def root_mean_square(name, seeds):
    problem, exact, error = KNOWN[name]
    found = [estimate(*problem, error=error, rng=seed, threads=1) for seed in range(seeds)]
    return np.sqrt(np.mean([(each.mean - exact) ** 2 for each in found])) / error, found


@pytest.mark.slow
@pytest.mark.release(but=["digital", "kinked"])
@pytest.mark.parametrize("name", KNOWN)
def test_the_error_is_met_over_a_hundred_seeds(name):
    ratio, found = root_mean_square(name, 100)
    assert 0.5 < ratio <= 1.2
    assert max(np.hypot(each.standard_error, each.bias) for each in found) <= KNOWN[name][2]


def test_that_fails_if_the_bias_is_ignored(monkeypatch):
    monkeypatch.setattr(evidence, "bound_bias", lambda *_: Bias(*np.array([[0], [0], [1.0]])))
    assert root_mean_square("stopped", 10)[0] > 1.2


def correction(model, quantity, y0, stop, scheme, level, paths):
    """The moments of one level's correction, fine values and coarse values, on [0, 1]."""
    moments = level_sums(model, quantity, level, paths, y0=y0, stop=stop, scheme=scheme)
    return moments[0], moments[1], moments[2]


def telescoping_error(*problem):
    """In standard errors. A level's coarse paths must have the law of the fine ones below."""
    fine, coarse = correction(*problem, 1, 400_000)[1], correction(*problem, 2, 400_000)[2]
    return abs(fine.mean - coarse.mean) / np.hypot(fine.standard_error, coarse.standard_error)


TWO_PEAKS = (PLANE, (maximum(x) - maximum(x + v / 9)) ** 2, [0, 0], None, "euler")


@pytest.mark.parametrize(
    "problem",
    [
        TWO_PEAKS,
        (LINE, stopped, [0], (x > 0.5) | (x < -0.6), "euler"),
        (PLANE, t + v * x + maximum(v), [0, 0], (x + v > 0.5) & (v > -0.2), "euler"),
        (CLARK_CAMERON, stopped * x + maximum(v), [0.5, 0], v > 0.5, "antithetic"),
        (CLARK_CAMERON, stopped * x + maximum(v), [0.5, 0], v > 0.5, "milstein"),
    ],
    ids=["two peaks", "two barriers", "corner", "antithetic", "areas"],
)
def test_levels_telescope(problem):
    assert telescoping_error(*problem) < 3.5


def test_that_fails_if_two_bridges_look_at_the_same_noise(monkeypatch):
    monkeypatch.setattr(path.Move, "may_look", lambda move, _: move.end.graph.literal(True))
    monkeypatch.setattr("levygpu._questions.question.level_step", level_step.level_step.__wrapped__)
    assert telescoping_error(*TWO_PEAKS) > 10


@pytest.mark.parametrize(
    ("problem", "rate"),
    [
        ((waves_model(2), x**2, [0.1, 0.2], None, "euler"), 1),
        ((waves_model(2), x**2, [0.1, 0.2], None, "milstein"), 2),
        ((waves_model(2), x**2 + integral(v), [0.1, 0.2], None, "antithetic"), 2),
        ((PRICE, minimum(x), [1], None, "milstein"), 2),
        ((PRICE, stopped, [1], x < 0.85, "milstein"), 1.5),
    ],
    ids=["euler", "milstein", "antithetic", "extreme", "barrier"],
)
def test_variances_fall_at_their_rates(problem, rate):
    coarse, fine = (correction(*problem, level, 40_000)[0].variance for level in (4, 7))
    assert np.log2(coarse / fine) / 3 == pytest.approx(rate, abs=0.2)


def test_auto_takes_areas_where_they_are_cheap_and_not_where_they_are_dear():
    def sine(dim):
        diffusion = [[0.6 * sympy.sin(y + 1.2 * j) for j in range(dim)] for y in (v, x)]
        return levygpu.Model([x, v], [-x / 2, -v / 2], diffusion)

    schemes = [estimate(sine(dim), x**2, [0.3, -0.4], 1, error=5e-4).scheme for dim in (2, 4)]
    assert schemes[0] == "taylor"
    assert schemes[1] in ("antithetic", "euler")


def test_auto_keeps_taylor_from_a_root_that_paths_reach():
    assert estimate(heston(), sympy.exp(x), [0, 0.01], 1, error=1e-3).scheme != "taylor"
    schemes = [estimate(m, x, 0.1, [0, 0.1], paths=99).scheme for m in (heston(), waves_model(2))]
    assert schemes == ["euler", "taylor"]


SEASONS = integrate.quad(lambda s: np.exp(s - 1) * np.sin(24 * np.pi * s) ** 2, 0, 1, limit=99)[0]


@pytest.mark.parametrize(
    ("problem", "exact", "error"),
    [
        ((levygpu.Model(x, -200 * x, 20), x**2, 1, 1), 1, 0.03),
        ((levygpu.Model(x, -(x**3), 1), x**4, 2, 8), 0.5, 0.02),
        (
            (levygpu.Model(x, sympy.sin(24 * sympy.pi * t) ** 2 - x, 0.3, time=t), x, 0, 1),
            SEASONS,
            4e-3,
        ),
        ((levygpu.Model(x, -x, 0), x, 1, 1), np.exp(-1), 1e-6),
        ((PRICE, x > 2, 1, 1), Phi((0.03 - np.log(2)) / 0.2), 5e-5),
        ((LINE, x >= 1, 0, 1e4, (x >= 1) | (x <= -3)), 0.75, 0.01),
        ((LINE, (maximum(x) - minimum(x)) ** 2, 0, 1), 4 * np.log(2), 0.01),
        (
            (LINE, [at(x, 0.3) * x, integral(x > 0) ** 2], 0, [0, 0.5, 1]),
            [0.3, 3 / 8],
            [0.01, 0.005],
        ),
        ((levygpu.Model(x, 1 - x**2, 0, time=t), t, 0, 1e4, x >= 0.5), np.arctanh(0.5), 1e-3),
        ((LINE, t + x, 2, 1, x > 1), 2, 1e-9),
    ],
    ids=["stiff", "cubic", "forced", "no noise", "rare", "long", "range", "dates", "soon", "begun"],
)
def test_hard_problems_are_right_without_a_warning(problem, exact, error):
    found = estimate(*problem, error=error)
    assert (abs(found.mean - np.array(exact)) < 3 * np.array(error)).all()
    assert (np.hypot(found.standard_error, found.bias) <= error).all()
    assert found.warnings == ()


def test_stratonovich_and_a_covariance():
    found = estimate(PRICE, x, 1, 1, error=2e-3, calculus="stratonovich", cov=[4])
    assert found.mean == pytest.approx(np.exp(0.05 + 0.08), abs=6e-3)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ((LINE, x > 7, 0, 1), {"error": 1e-3}, "rare event, that was never seen"),
        ((LINE, x > 7, 0, [0, 1]), {"paths": 1000}, "rare event, that was never seen"),
        ((LINE, abs(x) ** -0.7, 0, 1), {"error": 0.2}, "kurtosis of the quantity is too high"),
        ((LINE, x > 3.5, 0, [0, 1]), {"paths": 20_000}, "kurtosis of the quantity is too high"),
        ((LINE, sympy.exp(5 * x), 0, 1), {"error": 1e4}, "may be infinite|kurtosis"),
        ((PRICE, x, 1, 1), {"error": 1e-7, "budget": 1e6}, "budget ran out after 1e\\+06"),
        ((LINE, 1e-4 * x + 1, np.float32([0]), 1), {"error": 1e-6}, "rounding of float32"),
    ],
)
@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.usefixtures("impatient")
def test_a_warning_names_its_cause(problem, options, words, sampling):
    with pytest.warns(levygpu.EstimateWarning, match=words) as caught:
        found = estimate(*problem, sampling=sampling, **options)
    assert caught[0].filename == __file__
    assert found.warnings == tuple(str(each.message) for each in caught)
    assert found.warnings[0] in repr(found)


@pytest.fixture
def impatient(monkeypatch):
    """Make the limits on a hopeless run a twentieth of what they are."""
    for module in (multilevel, pilot):
        monkeypatch.setattr(module, "SECOND", 5e7)


@pytest.mark.usefixtures("impatient")
def test_too_slow_a_convergence_is_named():
    model = levygpu.Model(x, sympy.Piecewise((t**-0.9, t > 0), (0, True)), 1, time=t)
    with pytest.warns(levygpu.EstimateWarning, match="convergence is too slow"):
        estimate(model, x, 0, 1, error=0.3)
    with pytest.raises(ValueError, match="converge too slowly"):
        estimate(model, x, 0, 1, error=1e-4)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("options", [{"error": 0.01}, {"paths": 100}])
def test_lost_paths_give_nan_even_in_a_quantity_that_would_hide_them(options):
    model = levygpu.Model(x, -1, sympy.sqrt(x))
    with pytest.warns(levygpu.BlowUpWarning, match=r"\d+ of \d+ paths blew up"):
        found = estimate(model, x > 0, 0.1, [0, 0.5, 1], **options)
    assert np.isnan([found.mean, found.standard_error]).all()


@pytest.mark.parametrize(("sampling", "error"), [("random", 3e-4), ("sobol", 1e-6)])
def test_paths_that_are_lost_only_after_the_pilot_are_not_dropped(sampling, error):
    with pytest.warns(levygpu.BlowUpWarning):
        assert np.isnan(estimate(LINE, sympy.log(x + 4), 0, 1, error=error, sampling=sampling).mean)


def test_a_target_of_days_is_refused_with_the_forecast():
    with pytest.raises(ValueError, match=r"forecasts \d\.\de\+1[67] path-steps, about \S+ days"):
        estimate(PRICE, x, 1, 1, error=1e-9, sampling="random")


def test_errors_at_the_ends_of_the_range():
    with pytest.raises(ValueError, match="out of reach"):
        estimate(PRICE, 1e20 * x, 1, 1, error=1e-300, scheme="euler")
    assert estimate(PRICE, x, 1, 1, error=1e300).mean == pytest.approx(1.05, abs=0.1)


def test_an_early_date_in_a_long_span_is_not_taken_for_the_start():
    assert estimate(LINE, at(t, 1e-3), 0, 1e4, error=1).mean == pytest.approx(1e-3)


EVERY_KIND = [sympy.exp(x), maximum(x) - minimum(v), integral(v) * at(x, 0.5) + t]


def everything(**options):
    return estimate(waves_model(2), EVERY_KIND, [0.1, 0.2], **options)


def assert_same(found, expected, rtol):
    assert [(k.steps, k.paths) for k in found.levels] == [
        (k.steps, k.paths) for k in expected.levels
    ]
    for name in ("mean", "standard_error"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=rtol)


def test_threads_change_nothing_and_blocks_only_the_rounding(monkeypatch):
    options = {"span": 1, "error": 0.01, "scheme": "antithetic"}
    expected = everything(threads=1, **options)
    assert_same(everything(threads=3, **options), expected, rtol=0)
    monkeypatch.setattr(sizing, "_LAUNCH_ON_A_CPU", 0.01)
    monkeypatch.setattr(averaging, "_MOST_POOLED", 1)
    assert_same(everything(**options), expected, rtol=1e-13)
    assert everything(**options, rng=1).mean[0] != expected.mean[0]


@pytest.mark.parametrize(("scheme", "dim"), [("antithetic", 2), ("milstein", 3)])
def test_every_backend_gives_the_same_correction(compiled, scheme, dim):
    def sums(backend):
        options = {"y0": [0.1, 0.2], "stop": x**2 + v**2 > 1, "scheme": scheme, "backend": backend}
        return level_sums(waves_model(dim), EVERY_KIND, 2, 70, **options).sums

    np.testing.assert_allclose(sums(compiled.name), sums("numpy"), rtol=1e-9, atol=1e-12)


def test_a_seed_gives_one_answer_on_arrays_and_on_a_gpu(place):
    def run(backend):
        return estimate(
            heston(), maximum(x) + v, [0, 0.04], 0.25, error=0.02, backend=backend, fast=False
        )

    assert_same(run(place.name), run("auto"), rtol=1e-11)


def test_the_stream_is_pinned():
    options = {"error": 0.005, "scheme": "milstein", "sampling": "random", "fast": False}
    found = estimate(PRICE, maximum(x), 1, 1, **options)
    assert [level.steps for level in found.levels] == [1, 2, 4, 8, 16]
    assert [level.paths for level in found.levels] == [1408, 2048, 1024, 1024, 512]
    assert found.mean == pytest.approx(1.1906711004910582, rel=1e-11)


def test_the_result_reads_well_plots_and_pickles(capsys):
    found = estimate(PRICE, [x, x**2], 1, 1, error=2e-3, gradient=x, progress=True)
    assert "100%" in capsys.readouterr().err
    np.testing.assert_allclose(sum(level.mean for level in found.levels), found.mean)
    lines = repr(found).splitlines()
    assert lines[0].startswith("Estimate[0] 1.05")
    assert lines[1].startswith("  d/dx 1.05")
    assert lines[2].split()[:3] == ["steps", "paths", "mean"]
    assert lines[3].split()[1] == f"{found.levels[0].paths:,}"
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    need("matplotlib").use("Agg")
    figure = found.plot()
    assert [axes.get_ylabel() for axes in figure.axes] == [
        "variance",
        "|mean|",
        "paths",
        "kurtosis",
    ]
    assert figure.axes[2].lines[0].get_ydata().tolist() == [k.paths for k in found.levels]
    estimate(LINE, 3, 0, [0, 1], paths=5).plot().canvas.draw()
    need("matplotlib.pyplot").close("all")


@given(st.lists(st.floats(0.001, 10), min_size=1, max_size=5), st.integers(1, 6))
def test_a_refined_grid_holds_the_one_below_exactly(lengths, level):
    base = np.cumsum([-3, *lengths])
    fine = Refined(base, level)[:]
    np.testing.assert_array_equal(fine[::2], Refined(base, level - 1)[:])
    np.testing.assert_array_equal(fine[:: 2**level], base)
    np.testing.assert_allclose(np.diff(fine), np.repeat(lengths, 2**level) / 2**level, atol=1e-13)

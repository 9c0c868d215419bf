"""Paths and estimates on the fast stream."""

import dataclasses
import itertools
import warnings
from functools import cache

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu._base.arrays import to_host
from levygpu._loops.noise import NoiseSource
from levygpu._questions import batches
from levygpu.functionals import integral, maximum, minimum

from ..loops.test_needed_areas import GRID, SHAPES, covariance, integrals, misfit
from ..systems import heston, level_sums, slope, strong_error, v, waves_model, x

FAST = {"rng": 1, "fast": True}


@cache
def fine_run(dim):
    options = {"paths": 300, "keep_noise": True, "scheme": "milstein", **FAST}
    return waves_model(dim).solve([0.3, -0.4], np.linspace(0, 1, 2049), **options)


@pytest.mark.parametrize("dim", [2, 3, 12])
@pytest.mark.parametrize(("with_area", "order"), [(True, 1), (False, 0.5)])
def test_strong_order(dim, with_area, order):
    fine, steps, errors = fine_run(dim), [64, 128, 256, 512], []
    for count in steps:
        noise = fine.noise.coarsen(2048 // count)
        noise = dataclasses.replace(noise, area=with_area * noise.area)
        t = np.linspace(0, 1, count + 1)
        y = waves_model(dim).solve([0.3, -0.4], t, noise=noise, scheme="milstein").y
        errors.append(strong_error(y, fine.y))
    assert slope(steps, errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("dim", [2, 3, 4, 7])
def test_a_model_draws_what_the_sampler_does(backend, dim):
    options = {"paths": 70, "keep_noise": True, "offset": 3, "first_step": 5, **FAST}
    noise = waves_model(dim).solve([0, 0], GRID, backend=backend.name, **options).noise
    for step, h in enumerate(np.diff(GRID)):
        drawn = levygpu.increments(70, h, dim=dim, offset=(5 + step) * 2**36 + 3, **FAST)
        np.testing.assert_allclose(to_host(noise.dW[step]), drawn.dW, atol=1e-5)
        np.testing.assert_allclose(to_host(noise.area[step]), drawn.area, atol=1e-5)


def test_solve_on_functions_gives_a_models_paths():
    functions = (lambda t, y: -y, lambda t, y: np.sin(y[:, ::-1, None] + [0, 1.2]))
    options = {"paths": 2000, "tol": 1e-4, **FAST}
    expected = levygpu.Model.from_functions(*functions, 2).solve([0.3, 0], GRID, **options).y
    np.testing.assert_allclose(
        levygpu.solve(*functions, [0.3, 0], GRID, **options).y, expected, atol=1e-5
    )


@pytest.mark.parametrize("kind", [None, "blocks", "full"])
@pytest.mark.parametrize("name", SHAPES)
def test_the_joint_law_of_needed_areas(name, kind):
    assert misfit(name, kind, fast=True) < 4


@pytest.mark.release("cuda-*", but=["*and a pair-f8", "*a star-f4"])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("name", SHAPES)
def test_the_time_loop_draws_the_needed_areas_that_numpy_does(compiled, monkeypatch, name, dtype):
    model, y0 = integrals(name), np.zeros(1, dtype)[0]
    options = {"paths": 700, "scheme": "milstein", "areas": "needed", **FAST}
    options["cov"] = covariance("blocks", name)
    expected = model.solve(y0, GRID, backend="numpy", **options).y
    monkeypatch.setattr(NoiseSource, "at", None)  # nothing is drawn beforehand
    found = model.solve(y0, GRID, backend=compiled.name, **options).y
    np.testing.assert_allclose(to_host(found), expected, atol=1e-4)


def test_no_two_groups_or_noises_share_a_word():
    """Two triples and a pair, whose sizes would be correlated if they did."""
    groups = [(0, 1, 2), (3, 4), (5, 6, 7)]
    pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
    state = sympy.symbols(f"w:{9 + len(pairs)}")
    diffusion = sympy.eye(len(state), 9)
    for row, (j, k) in enumerate(pairs, 9):
        diffusion[row, j], diffusion[row, k] = -state[k] / 2, state[j] / 2
    model = levygpu.Model(state, [0] * len(state), diffusion)
    options = {"paths": 50_000, "scheme": "milstein", "areas": "needed", **FAST}
    y = model.solve(0, [0, 1], **options).y[0]
    np.testing.assert_allclose(
        model.solve(0, [0, 1], backend="numpy", **options).y[0], y, atol=3e-5
    )
    group_of = np.array([0, 0, 0, 1, 1, 2, 2, 2, 3, 0, 0, 0, 1, 2, 2, 2])
    for values in (y, abs(y)):
        correlations = np.corrcoef(values.T)[group_of[:, None] != group_of]
        assert abs(correlations).max() < 4.5 / len(y) ** 0.5


LEVELS = {
    "bridges": (waves_model(2), maximum(x) + minimum(v), {"scheme": "milstein", "stop": x > 1}),
    "three noises": (waves_model(3), x * v, {"scheme": "milstein"}),
    "a root": (heston(), maximum(x) + v, {"scheme": "square-root", "parameters": {"size": 1}}),
}


@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.parametrize("name", LEVELS)
def test_levels_agree_on_every_backend(compiled, name, sampling):
    model, quantity, options = LEVELS[name]
    options = options | {"y0": [0, 0.04], "sampling": sampling, "fast": True}
    for level, paths in ((1, 4096), (6, 64)):
        found, expected = (
            level_sums(model, quantity, level, paths, backend=each, **options)
            for each in (compiled.name, "numpy")
        )
        np.testing.assert_allclose(found.mean, expected.mean, atol=1e-5)
        np.testing.assert_allclose(found.variance, expected.variance, atol=1e-5)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_bridge_and_a_square_root_have_their_laws(sampling):
    options = {"paths": 200_000, "sampling": sampling, **FAST}
    levels = np.array([0.3, 1, 2.5])
    found = levygpu.Model(x, 0, 1).estimate([maximum(x) > k for k in levels], 0, GRID, **options)
    assert (abs(found.mean - 2 * stats.norm.sf(levels)) < 4 * found.standard_error).all()
    root = levygpu.Model(v, 0.1 - v, sympy.sqrt(v))
    found = root.estimate([v < k / 9 for k in levels], 0.2, GRID, scheme="square-root", **options)
    scale = -np.expm1(-1) / 4
    exact = stats.ncx2.cdf(levels / 9 / scale, 0.4, 0.2 * np.exp(-1) / scale)
    assert (abs(found.mean - exact) < 4 * found.standard_error).all()


def test_keeping_or_giving_the_noise_leaves_a_stop_where_it_was():
    model, options = waves_model(2), {"stop": x > 0.4, "scheme": "euler", **FAST}
    plain = model.solve([0, 0], GRID, paths=500, **options)
    kept = model.solve([0, 0], GRID, paths=500, keep_noise=True, **options)
    given = model.solve([0, 0], GRID, noise=kept.noise, **options)
    assert 0 < plain.stopped.sum() < 500
    for other in (kept, given):
        np.testing.assert_array_equal(other.stop_time, plain.stop_time)
    with pytest.raises(ValueError, match="fast have no use"):
        model.solve([0, 0], GRID, noise=kept.noise, fast=True)


@pytest.fixture
def streams(monkeypatch):
    """Whether each batch that is summed from here on is fast."""
    used, real = [], batches.take_averages

    def recording(averages):
        used.extend(each.loop.noise.job.fast for each in averages)
        return real(averages)

    monkeypatch.setattr(batches, "take_averages", recording)
    return used


@pytest.mark.parametrize(
    ("options", "is_fast"),
    [
        ({"error": 1e-3}, True),
        ({"relative_error": 1e-2}, True),
        ({"error": 1e-3, "tol": 1e-5}, True),
        ({"error": 1e-3, "tol": 1e-9}, False),
        ({"error": 1e-3, "fast": False}, False),
        ({"error": 2e-6}, False),
        ({"paths": 99}, False),
        ({"paths": 99, "fast": True}, True),
    ],
)
def test_an_estimate_takes_it_where_its_error_allows(streams, options, is_fast):
    estimate = levygpu.Model(x, 0, 1).estimate
    found = estimate(sympy.cos(x), 0, [0, 1], rng=2, **options)
    assert streams[-1] == is_fast
    assert abs(found.mean - np.exp(-0.5)) < 4 * found.standard_error + 1e-9
    if "paths" not in options:
        streams.clear()
        estimate(sympy.cos(x), 0, [0, 1], like=found)
        assert set(streams) == {is_fast}
        estimate(sympy.cos(x), 0, [0, 1], like=found, fast=not is_fast)
        assert streams[-1] != is_fast


def test_many_steps_count_against_it(streams):
    """The bias of a long average is that of each step, though its deviation is far smaller."""
    for span, is_fast in ((1, True), (64, False)):
        quantity = integral(x) / span**1.5
        options = {"error": 2e-5, "budget": 1e7, "scheme": "euler", "rng": 3}
        with warnings.catch_warnings(action="ignore"):
            levygpu.Model(x, 0, 1).estimate(quantity, 0, np.linspace(0, span, span + 1), **options)
        assert streams[-1] == is_fast


def test_an_error_too_small_for_a_fast_stream_that_was_asked_for_is_warned_of():
    with pytest.warns(levygpu.EstimateWarning) as caught:
        levygpu.Model(x, 0, 1).estimate(sympy.cos(x), 0, 1, error=1e-7, budget=1e6, **FAST)
    assert any("Give fast=False" in str(each.message) for each in caught)


def test_rare_events_and_differences_do_not_suffer(streams):
    walk = levygpu.Model(x, 0, 1)
    rare = walk.estimate(x > 7.5, 0, 1, relative_error=0.01, rng=4)
    assert rare.mean / stats.norm.sf(7.5) == pytest.approx(1, abs=0.04)
    # A difference of values that float32 could not tell apart.
    pair = levygpu.Model([x, v], [-x, -(1 + 1e-9) * v], [[1], [1]])
    gap = pair.estimate(1e9 * (x**2 - v**2), [0, 0], 1, error=1e-3, rng=4)
    assert gap.mean == pytest.approx((1 - 3 * np.exp(-2)) / 2, abs=4e-3)
    assert all(streams)

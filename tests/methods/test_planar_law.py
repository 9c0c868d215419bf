"""The planar samplers draw from the true law, and truncations from theirs."""

import numpy as np
import pytest
from scipy import stats

import levygpu
from tables import analysis

from .. import oracle
from ..oracle import ALPHA, planar_increments

exact_methods = pytest.mark.parametrize("method", ["quantile", "malham-wiese", "wishart"])


@exact_methods
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("a2", [0, 0.5, 2, 75, 1e4])
def test_fit_given_the_increment(backend, method, dtype, a2):
    h = 0.03
    area = backend.levy_area(planar_increments(a2, h, 40_000, dtype), h, rng=1, method=method)
    assert area.dtype == dtype
    assert oracle.area_pvalue(area / h, a2) > ALPHA


@pytest.mark.parametrize("a2", [0.5, 2, 75, 1e4])
def test_the_fit_fails_without_the_tail(a2):
    dW = planar_increments(a2, 1, 40_000)
    area = levygpu.levy_area(dW, 1, rng=1, method="malham-wiese", terms=0, tail=False)
    assert oracle.area_pvalue(area, a2) < 1e-12


@pytest.mark.parametrize("a2", [0, 0.5, 2])
def test_the_fit_fails_for_a_normal_of_the_right_variance(a2):
    area = np.random.default_rng(1).normal(0, oracle.deviation(a2), 40_000)
    assert oracle.area_pvalue(area, a2) < 1e-12


@exact_methods
def test_increments_are_normal_and_their_areas_have_density_sech(backend, method):
    drawn = backend.increments(60_000, 0.25, rng=2, method=method)
    (x, y), area = drawn.dW.T / 0.5, drawn.area[:, 0] / 0.25
    assert stats.kstest(np.concatenate([x, y]), "norm").pvalue > ALPHA
    assert oracle.fit_pvalue(area, lambda xi: 1 / np.cosh(xi / 2), 0.5) > ALPHA
    joint = [x * y, area * x, area * y, area * x * y, 12 * area**2 / (1 + x * x + y * y) - 1]
    assert oracle.mean_pvalue(np.transpose(joint), np.zeros(5)) > ALPHA


@pytest.mark.parametrize("terms", [0, 1, 2])
def test_truncations_show_the_papers_moment_errors(backend, terms):
    a2, h = 3.0, 0.5
    dW = planar_increments(a2, h, 300_000)
    area = backend.levy_area(dW, h, rng=3, method="malham-wiese", terms=terms, tail=False)
    true = np.array(analysis.true_moments(a2, h))
    errors = analysis.moment_errors(terms, a2, h)
    powers = np.stack([area**2, area**4], axis=1)
    assert oracle.mean_pvalue(powers, true + errors) > ALPHA
    assert oracle.mean_pvalue(powers[:, 0], true[0]) < 1e-12
    assert oracle.mean_pvalue(powers[:, 1], true[1]) < 1e-12


@pytest.mark.parametrize("tail", [False, True])
def test_a_truncation_has_the_law_of_its_series(backend, tail):
    dW = planar_increments(2, 1, 100_000)
    area = backend.levy_area(dW, 1, rng=4, method="malham-wiese", terms=1, tail=tail)
    assert oracle.fit_pvalue(area, lambda xi: oracle.expansion_cf(xi, 2, 1, tail), 0.5) > ALPHA


def test_forty_levels(backend):
    area = backend.levy_area(
        planar_increments(75, 1, 3000), 1, rng=5, method="malham-wiese", terms=40
    )
    assert oracle.area_pvalue(area, 75) > ALPHA


@pytest.mark.parametrize(("dtype", "mean"), [("f8", 1e10), ("f8", 1e15), ("f8", 1e16), ("f4", 1e8)])
def test_huge_poisson_means(backend, dtype, mean):
    """Level 0 alone holds half the variance, at means past 2^24, 2^32 and the largest counted."""
    dW = planar_increments(2 * mean, 1, 20_000, dtype)
    area = backend.levy_area(dW, 1, rng=6, method="malham-wiese", terms=0, tail=False)
    assert stats.kstest(area / np.sqrt(mean / 12), "norm").pvalue > ALPHA


@exact_methods
@pytest.mark.parametrize(
    ("dtype", "size", "h"),
    [("f8", 1e200, 1), ("f8", 1e200, 1e-300), ("f8", 1, 1e-320), ("f4", 1e30, 1), ("f4", 1, 1e-37)],
)
def test_an_a2_past_the_largest_float_is_normal(backend, method, dtype, size, h):
    dW = (size * planar_increments(1, 1, 5000)).astype(dtype)
    area = backend.levy_area(dW, h, rng=7, method=method).astype(float)
    assert stats.kstest(area / (size * np.sqrt(h) / np.sqrt(12)), "norm").pvalue > ALPHA


@exact_methods
@pytest.mark.parametrize("power", [-500, 500])
def test_brownian_scaling_over_the_whole_range(backend, method, power):
    dW = np.random.default_rng(0).standard_normal((200, 2))
    scaled = backend.levy_area(dW * 2.0**power, 4.0**power, rng=8, method=method) / 4.0**power
    np.testing.assert_allclose(scaled, backend.levy_area(dW, 1, rng=8, method=method), atol=1e-14)

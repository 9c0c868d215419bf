import numpy as np
import pytest
from mpmath import mp
from scipy import special, stats

from levygpu import law

from .. import data, oracle

A2 = [0.0, 1e-6, 0.03, 0.5, 2.0, 10.0, 75.0, 1e4, 1e12]
FUNCTIONS = [law.cf, law.pdf, law.cdf, law.sf, law.ppf, law.isf]


def test_the_reference():
    rows = data.read("reference")["area"]
    p, a2, x, pdf = (
        np.array([row[name] for row in rows], float) for name in ("sf", "a2", "x", "pdf")
    )
    np.testing.assert_allclose(law.sf(0.1 * x, a2, 0.1), p, rtol=1e-12)
    np.testing.assert_allclose(law.cdf(-x, a2), p, rtol=1e-12)
    np.testing.assert_allclose(law.cdf(x, a2), 1 - p, rtol=1e-14)
    np.testing.assert_allclose(law.pdf(-0.1 * x, a2, 0.1), 10 * pdf, rtol=1e-12)


@pytest.mark.parametrize("a2", A2)
def test_relative_accuracy_down_to_1e_minus_16(a2):
    true = oracle.area_law(a2)
    x = np.linspace(0, true.isf(1e-16), 60)
    sf, pdf = np.array([true.sf_and_pdf(value) for value in x], float).T
    for copies in (1, 20):  # many points of one law are interpolated
        np.testing.assert_allclose(law.sf(np.tile(x, copies), a2)[:60], sf, rtol=1e-12)
        np.testing.assert_allclose(law.pdf(np.tile(x, copies), a2)[:60], pdf, rtol=1e-12)
    assert law.sf(np.resize([np.inf, 0, -np.inf], 2000), a2)[:3].tolist() == [0, 0.5, 1]


def test_far_tails_of_the_logistic_and_normal_ends():
    p = np.array([2.0**-57, 1e-30, 1e-100, 1e-300])
    np.testing.assert_allclose(law.ppf(p, 0), special.logit(p) / (2 * np.pi), rtol=1e-13)
    np.testing.assert_allclose(law.isf(p, 12e40), 1e20 * stats.norm.isf(p), rtol=1e-13)
    np.testing.assert_allclose(law.sf(-special.logit(p) / (2 * np.pi), 0), p, rtol=1e-12)
    a2 = np.geomspace(1e-9, 1e9, 37)[:, None]
    np.testing.assert_allclose(law.sf(law.isf(p, a2), a2) / p, 1, rtol=1e-11)


@pytest.mark.parametrize("a2", A2)
@mp.workdps(50)
def test_cf(a2):
    xi = np.array([1e-9, 0.01, 0.7, 3, 9]) / oracle.deviation(a2)
    expected = [float(oracle.area_cf(mp.mpf(value), a2, mp)) for value in xi]
    np.testing.assert_allclose(law.cf(-xi / 2, a2, 2), expected, rtol=1e-12)


@pytest.mark.parametrize("a2", [0, 0.5, 30])
@mp.workdps(60)
def test_moments_are_derivatives_of_the_cf(a2):
    series = mp.taylor(lambda xi: oracle.area_cf(xi, a2, mp), 0, 12, singular=True)
    expected = [
        float(abs(c) * mp.factorial(n)) * 0.5**n * (n % 2 == 0) for n, c in enumerate(series)
    ]
    np.testing.assert_allclose(law.moment(np.arange(13), a2, 0.5), expected, rtol=1e-13)


def test_edges_are_scipys():
    x = [-np.inf, -1e308, 0, 1e308, np.inf, np.nan]
    np.testing.assert_array_equal(law.cdf(x, 2), [0, 0, 0.5, 1, 1, np.nan])
    np.testing.assert_array_equal(law.sf(x, 2), [1, 1, 0.5, 0, 0, np.nan])
    np.testing.assert_array_equal(law.pdf(np.delete(x, 2), 2, 1e-300), [0, 0, 0, 0, np.nan])
    np.testing.assert_array_equal(law.cf(x, 2), [0, 0, 1, 0, 0, np.nan])


def test_quantile_edges_are_scipys(backend):
    u = np.array([-np.inf, -0.1, 0, 0.5, 1, 1.1, np.inf, np.nan])
    for ours, scipys in ((law.ppf, stats.logistic.ppf), (law.isf, stats.logistic.isf)):
        np.testing.assert_array_equal(ours(u, 2, backend=backend.name), scipys(u))
    bad = law.ppf(0.3, [-2, np.nan, np.inf, 1, 1], [1, 1, 1, 0, -1], backend=backend.name)
    assert np.isnan(bad).all()
    assert law.ppf(1e-40, 0, backend=backend.name) == pytest.approx(np.log(1e-40) / (2 * np.pi))


@pytest.mark.parametrize("function", [*FUNCTIONS, law.moment])
def test_broadcasting_and_bad_parameters(function):
    first = 2 if function is law.moment else 0.25
    assert isinstance(function(first, 1), np.float64)
    grid = function(np.full((4, 1, 1), first), np.array([[1], [2], [3]]), [0.5, 2])
    assert grid.shape == (4, 3, 2)
    assert grid[3, 1, 0] == pytest.approx(function(first, 2, 0.5), rel=1e-14)
    assert function(first, np.empty((0, 3))).shape == (0, 3)
    assert np.isnan(function(first, [-1, np.inf, np.nan, 1, 1, 1], [1, 1, 1, 0, -1, np.inf])).all()
    with pytest.raises(ValueError, match="do not broadcast"):
        function([first] * 2, [1, 2, 3])
    with pytest.raises(TypeError, match="a2"):
        function(first, "1")


@pytest.mark.parametrize("function", FUNCTIONS)
def test_device_arrays_and_float32_come_back_alike(cuda, function):
    result = function(cuda.put(np.float32([0.1, 0.6])), 2)
    assert isinstance(result, cuda.xp.ndarray)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result.get(), function([0.1, 0.6], 2), rtol=3e-6)


@pytest.mark.parametrize("order", [-2, 2.5, 101, np.nan])
def test_a_bad_order(order):
    with pytest.raises(ValueError, match="order"):
        law.moment(order, 1)

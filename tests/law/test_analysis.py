"""The paper's closed forms against Fourier inversion, and its errata."""

import numpy as np
import pytest
from mpmath import mp, mpf

from tables import analysis

from .. import data, oracle


@pytest.fixture(autouse=True)
def digits():
    with mp.workdps(60):
        yield


@pytest.mark.parametrize("count", [10**3, 10**4, 10**6])
@pytest.mark.parametrize("deviations", [0.3, 2, 5])
def test_asymptotic_series(count, deviations):
    x = mpf(deviations * oracle.logistic_sum_law(count).deviation)
    sf = oracle.logistic_sum_law(count).sf_and_pdf(x)[0]
    assert abs(1 - analysis.asymptotic_cdf(count, x) - sf) < 1e-20 * sf


@pytest.mark.parametrize("count", [1, 2, 3, 5, 10])
@pytest.mark.parametrize("x", [0.4, 3, 17])
def test_finite_density(count, x):
    pdf = oracle.logistic_sum_law(count).sf_and_pdf(x)[1]
    assert abs(analysis.finite_density(count, mpf(x)) - pdf) < 1e-25 * pdf


def moments(cf, h):
    """By Fourier inversion: the density, then its integrals."""
    law, step = oracle.Law(cf, 0.6), 0.05
    x = step * np.arange(1, 400)
    pdf = np.array([float(law.sf_and_pdf(value)[1]) for value in x])
    return np.array([2 * step * pdf @ (h * x) ** order for order in (2, 4)])


@pytest.mark.parametrize("terms", [0, 1, 5])
def test_moment_errors(terms):
    a2, h = 3, 0.5
    true = moments(lambda xi: oracle.area_cf(xi, a2, mp), h)
    cut = moments(lambda xi: oracle.expansion_cf(xi, a2, terms, False, mp), h)
    np.testing.assert_allclose(analysis.true_moments(a2, h), true, rtol=1e-12)
    np.testing.assert_allclose(analysis.moment_errors(terms, a2, h), cut - true, rtol=1e-10)

    # Errata: the lemma prints h^2 for h^4, and its proof adds 8^(-N-1) where it should subtract.
    assert analysis.moment_errors(terms, a2)[1] * h**2 == pytest.approx(4 * (cut - true)[1])
    rest = (
        7 / 15
        + a2 * (14 / 15 - 2 / 3 * 2.0 ** (-terms - 1))
        + a2**2 * (1 - 2.0**-terms + 4.0 ** (-terms - 1)) / 3
    )
    assert (h / 2) ** 4 * (rest - a2 * 4 / 15 * 8.0 ** (-terms - 1)) == pytest.approx(
        cut[1], rel=1e-11
    )


def test_erratum_in_the_first_sum_of_the_series():
    def first_sum(factor):
        terms = (
            mp.fac2(2 * k - 1)
            * (-3 * factor / 1000) ** k
            * mpf(40) ** (2 * k + 1)
            / mp.factorial(2 * k + 1)
            for k in range(60)
        )
        return float(0.5 + mp.sqrt(3 / (2000 * mp.pi**3)) * mp.fsum(terms))

    true = 1 - float(oracle.logistic_sum_law(1000).sf_and_pdf(40)[0])
    assert first_sum(mpf(1)) == pytest.approx(0.6546, abs=1e-4)
    assert first_sum(1 / mp.pi**2) == pytest.approx(true, abs=1e-4)


def test_the_papers_tables_end_at_1e_minus_12():
    table, law = data.read("paper_tables")["tables"]["1000"], oracle.logistic_sum_law(1000)
    inside, outside = (
        abs(analysis.paper_quantile(table, 1000, 1 - p) - law.isf(p)) / law.deviation
        for p in (2.0**-39, 2.0**-53)
    )
    assert inside < 1e-14
    assert outside > 1e-7

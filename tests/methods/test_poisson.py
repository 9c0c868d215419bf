import numpy as np
import pytest
from mpmath import mp, mpf
from scipy import stats

from levygpu._methods import poisson

from .. import oracle, probes

COUNT = 200_000


def pvalue(counts, mean):
    assert (counts == np.floor(counts)).all()
    edges = np.unique(np.floor(mean + np.sqrt(mean) * np.linspace(-5, 5, 101)))
    edges = edges[edges >= 0]
    # Past 1e9 the normal law is within 1e-5, and SciPy's own is not to be trusted.
    cdf = (
        stats.poisson.cdf(edges, mean) if mean < 1e9 else stats.norm.cdf((edges - mean) / mean**0.5)
    )
    binned = np.bincount(np.searchsorted(edges, counts), minlength=edges.size + 1)
    shape = oracle.binned_pvalue(binned, np.diff(cdf, prepend=0, append=1))
    z = (counts - mean) / np.sqrt(mean)
    return 2 * min(shape, oracle.mean_pvalue(np.stack([z, z * z], axis=1), [0, 1]))


@pytest.mark.parametrize(
    "mean",
    [0.3, 7, 99.99, 100, np.nextafter(100, 101), 130.7, 1e4, 1e8, 1e10, poisson.LARGEST_MEAN],
)
def test_law(backend, mean):
    assert pvalue(probes.poisson(backend, 1, np.full(COUNT, float(mean))), mean) > oracle.ALPHA


def test_last_digit_is_uniform_at_the_largest_mean(backend):
    counts = probes.poisson(backend, 2, np.full(COUNT, poisson.LARGEST_MEAN))
    assert stats.chisquare(np.bincount((counts % 16).astype(int))).pvalue > oracle.ALPHA


def test_the_fit_rejects_a_normal_approximation():
    counts = np.rint(np.random.default_rng(0).normal(101, np.sqrt(101), COUNT))
    assert pvalue(counts, 101) < 1e-12


def test_the_fit_rejects_an_acceptance_test_that_cancels(monkeypatch):
    from scipy.special import gammaln

    def textbook(k, mean):
        return k * np.log(mean) - mean - gammaln(k + 1) + np.log(2 * np.pi * k) / 2

    monkeypatch.setattr(poisson, "scaled_log_mass", textbook)
    means = np.full(COUNT, poisson.LARGEST_MEAN)
    counts = poisson.poisson(poisson.Stream.starting_at(1, 0, COUNT), means)
    assert pvalue(counts, means[0]) < 1e-12


def test_backends_draw_the_same_counts(compiled):
    means = np.random.default_rng(0).permutation(np.geomspace(1e-3, poisson.LARGEST_MEAN, 50_000))
    expected = poisson.poisson(poisson.Stream.starting_at(3, 0, means.size), means)
    np.testing.assert_array_equal(probes.poisson(compiled, 3, means), expected)


def test_inversion_is_the_quantile(backend):
    rng = np.random.default_rng(0)
    means, u = rng.uniform(0, 100, 5000), rng.random(5000)
    u[:1000] = np.geomspace(1e-9, 1, 1000, endpoint=False)
    u[:500] = 1 - u[:1000:2]
    found = probes.poisson_by_inversion(backend, u, means)
    np.testing.assert_array_equal(found, stats.poisson.ppf(u, means))


def test_inversion_ends_at_the_last_uniform(backend):
    means = np.linspace(0, 100, 401)
    found = probes.poisson_by_inversion(backend, np.full(401, 1 - 2.0**-53), means)
    assert found[0] == 0
    assert (stats.poisson.sf(found, means) < 1e-13).all()
    assert (found < 2 * means + 50).all()


@mp.workdps(60)
def test_acceptance_keeps_its_accuracy_at_every_mean(backend):
    means = np.repeat(np.geomspace(100.5, poisson.LARGEST_MEAN, 27), 17)
    k = np.floor(means + np.sqrt(means) * np.tile(np.linspace(-8, 8, 17), 27))
    expected = [
        float(n * mp.log(mean) - mean - mp.loggamma(n + 1) + mp.log(2 * mp.pi * n) / 2)
        for n, mean in zip(map(mpf, k), map(mpf, means), strict=True)
    ]
    np.testing.assert_allclose(
        probes.scaled_log_mass(backend, k, means), expected, atol=1e-13, rtol=0
    )


def acceptance_range(mean, a, b):
    """The largest acceptance ratio times the hat, and the least under the squeeze."""
    k = np.unique(np.floor(mean + np.linspace(-9, 9, 4001) * np.sqrt(mean)))
    x = np.stack([k, k + 1]) - mean - 0.43
    middle = 2 * a + b / 2 + np.abs(x)
    u = np.sign(x) * (middle - np.sqrt(middle**2 - 2 * b * np.abs(x))) / (2 * b)
    edge = 0.5 - np.abs(u)
    outer, inner = edge.min(axis=0), np.where(u[0] * u[1] < 0, 0.5, edge.max(axis=0))
    mass = stats.poisson.pmf(k, mean) if mean < 1e9 else stats.norm.pdf(k, mean, np.sqrt(mean))
    return (mass * (a / outer**2 + b)).max(), (mass * (a / inner**2 + b))[inner >= 0.07].min()


def test_hat_and_squeeze_enclose_the_mass_function():
    """Rejection is exact only if they do. Hormann's published hat does not."""
    published_hat_fails = False
    for mean in np.concatenate([np.linspace(100, 104, 200), np.geomspace(100, 1e15, 400)]):
        a, b, hat, squeeze = poisson.envelope(mean)
        highest, lowest = acceptance_range(mean, a, b)
        assert highest <= hat
        assert lowest >= squeeze * hat
        published_hat_fails |= highest > 1.1239 + 1.1328 / (b - 3.4)
    assert published_hat_fails

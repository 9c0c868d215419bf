"""The true laws, from their characteristic functions. Nothing here imports levygpu."""

import math
from functools import cache

import numpy as np
from mpmath import mp, mpf
from scipy import stats

DIGITS = 50
_FIXED_POINT = 160
# Tests reject below this p-value. Seeds are fixed, and each wrong sampler falls far below it.
ALPHA = 1e-4


def area_cf(xi, a2, lib=np):
    """Lévy's formula at h = 1."""
    z = xi / 2
    return 2 * z * lib.exp(-z - a2 / 2 * (z / lib.tanh(z) - 1)) / (1 - lib.exp(-2 * z))


def expansion_cf(xi, a2, terms, tail, lib=np):
    """Theorem 1 of the paper, cut after level ``terms``, as a product over its levels."""
    exponent = -tail * a2 * xi**2 / (6 * 2 ** (terms + 3))
    for n in range(terms + 1):
        exponent += a2 * 2**n / 2 * (area_cf(xi / 2**n, 0, lib) - 1)
    return area_cf(xi, 0, lib) * lib.exp(exponent)


def fourier_cf(xi, a2, weights, counts, identity, lib=np):
    """Terms of the Fourier series with these weights for ``1/r^2``, and a normal remainder."""
    square = (xi / (2 * lib.pi)) ** 2
    exponent = -identity * (1 + a2) * square
    for weight, count in zip(weights, counts, strict=True):
        v = weight * square
        exponent -= count * (lib.log(1 + v) + a2 * v / (1 + v))
    return lib.exp(exponent)


def truncated_cf(method, a2, terms, tail, lib=np):
    """The characteristic function of a classical method's planar area, at h = 1."""
    if method in ("malham-wiese", "logistic"):
        return lambda xi: expansion_cf(xi, a2, terms, tail, lib)
    one = lib.pi / lib.pi
    weights = [one / r**2 for r in range(1, terms + 1)]
    rest = (tail and method != "kpw") * (lib.pi**2 / 6 - sum(weights))

    def laplace_series(xi):  # its logistic factor is exact
        square = (xi / (2 * lib.pi)) ** 2
        terms = sum(weight * square / (1 + weight * square) for weight in weights)
        return area_cf(xi, 0, lib) * lib.exp(-a2 * (terms + rest * square))

    if method == "ryden-wiktorsson":
        return laplace_series
    return lambda xi: fourier_cf(xi, a2, weights, [1] * terms, rest, lib)


def joint_cf(xi, dW, h, u=0):
    """``E[exp(i sum_{i<j} xi_ij A_ij + i u.H) | dW]`` for antisymmetric ``xi`` and rows ``dW``.

    It is Lévy's formula over the invariant planes of ``xi``, in which ``u`` adds to ``xi dW``.
    """
    values, vectors = np.linalg.eigh(1j * xi)
    z = np.maximum(h * np.abs(values) / 2, 1e-4)
    load = np.abs((dW @ xi.T + u) @ vectors) ** 2
    return np.sqrt(np.prod(z / np.sinh(z))) * np.exp(-h / 8 * load @ ((z / np.tanh(z) - 1) / z**2))


def joint_pvalue(area, dW, h, space_time=None, cov=None):
    """Packed areas against `joint_cf`, at generic arguments of several sizes."""
    dim, rng = dW.shape[-1], np.random.default_rng(99)
    root = np.eye(dim) if cov is None else np.linalg.cholesky(cov)
    standard, upper, residuals = np.linalg.solve(root, dW.T).T, np.triu_indices(dim, 1), []
    for size in np.geomspace(0.5, 2.5, 8):
        xi = np.zeros((dim, dim))
        xi[upper] = rng.standard_normal(len(upper[0]))
        xi *= size / max(np.std(area @ xi[upper]), 1e-100)
        phase, u = area @ xi[upper], np.zeros(dim)
        if space_time is not None:
            u = rng.standard_normal(dim)
            u *= size / np.std(space_time @ u)
            phase = phase + space_time @ u
        turned = root.T @ (xi - xi.T) @ root
        exact, mirrored = (joint_cf(turned, standard, h, sign * root.T @ u) for sign in (1, -1))
        # The second residual sees the sign of H, which averaging over dW would hide.
        residuals += [np.cos(phase) - exact, (np.cos(phase) - exact) * (0.01 + exact - mirrored)]
        residuals.append(np.sin(phase))
    return mean_pvalue(np.transpose(residuals), np.zeros(len(residuals)))


def deviation(a2):
    return np.sqrt((1 + a2) / 12)


class Law:
    """A symmetric law, by the trapezoidal rule on the real axis, good to 1e-33 in probability.

    The sums run in fixed point on Python's integers, which is many times quicker than mpmath.
    """

    @mp.workdps(DIGITS)
    def __init__(self, cf, deviation, period=68, smallest=1e-35):
        self.deviation = float(deviation)
        self.step = 2 * mp.pi / (period * self.deviation)
        self.values = []
        while not self.values or abs(self.values[-1]) > smallest * 2**_FIXED_POINT:
            self.values.append(int(mp.ldexp(cf(self.step * (len(self.values) + 1)), _FIXED_POINT)))

    @mp.workdps(DIGITS)
    def sf_and_pdf(self, x):
        angle = self.step * mpf(x)
        cosine, sine = mp.cos_sin(angle)
        twice = int(mp.ldexp(cosine, _FIXED_POINT + 1))
        s1 = s2 = c1 = c2 = 0
        for k in range(len(self.values), 0, -1):
            s1, s2 = self.values[k - 1] // k + (twice * s1 >> _FIXED_POINT) - s2, s1
            c1, c2 = self.values[k - 1] + (twice * c1 >> _FIXED_POINT) - c2, c1
        sf = mpf(1) / 2 - (angle / 2 + mp.ldexp(s1 * sine, -_FIXED_POINT)) / mp.pi
        return sf, (mpf(1) / 2 + mp.ldexp(c1 * cosine - c2, -_FIXED_POINT)) * self.step / mp.pi

    @mp.workdps(DIGITS)
    def isf(self, p, guess=None):
        """By Newton's method. A ``guess`` saves steps, and has no say in the result."""
        x = mpf(guess or self.deviation * math.sqrt(-2 * math.log(2 * p)))
        for _ in range(50):
            sf, pdf = self.sf_and_pdf(x)
            step = mp.log(sf / p) * sf / pdf
            x += step
            if abs(step) < 1e-10 * self.deviation:
                return float(x)
        raise ArithmeticError(p)


@cache
def area_law(a2):
    return Law(lambda xi: area_cf(xi, mpf(a2), mp), deviation(a2))


@cache
def logistic_sum_law(count):
    return Law(
        lambda xi: (mp.pi * xi / mp.sinh(mp.pi * xi)) ** count, math.pi * math.sqrt(count / 3)
    )


def distance(cf, a2):
    """The linearised Wasserstein-2 distance from the true law, over ``sqrt(1 + a2)``."""
    true, other = area_law(a2), Law(cf, deviation(a2), smallest=1e-24)
    step, total = 0.125 * true.deviation, 0
    for k in range(1, 200):
        sf, pdf = true.sf_and_pdf(k * step)
        if sf < 1e-13:
            break
        total += (other.sf_and_pdf(k * step)[0] - sf) ** 2 / pdf
    return math.sqrt(2 * total * step / (1 + a2))


def cdf(cf, scale, x):
    """In double precision, to 1e-7 or better, for goodness of fit."""
    step, k = 2 * np.pi / (60 * scale), np.arange(1, 4000)
    return 0.5 + (step * x / 2 + np.sin(step * np.outer(x, k)) @ (cf(step * k) / k)) / np.pi


def binned_pvalue(counts, probabilities):
    """Pearson's test, with the outer bins pooled until they expect 20."""
    expected = np.asarray(probabilities) * counts.sum()
    first = np.searchsorted(np.cumsum(expected), 20)
    last = len(expected) - 1 - np.searchsorted(np.cumsum(expected[::-1]), 20)
    starts = [0, *(i for i in range(first + 1, last) if expected[i] >= 20), last]
    counts, expected = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
    return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(starts) - 1)


def mean_pvalue(values, expected):
    """That the columns of ``values`` have these means, corrected for their number."""
    values = np.asarray(values, float).reshape(len(values), -1)
    z = (values.mean(axis=0) - np.ravel(expected)) / stats.sem(values, axis=0)
    return 2 * z.size * stats.norm.sf(np.abs(z).max())


def fit_pvalue(sample, cf, scale):
    """Goodness of fit: the shape in bins, and the characteristic function, which sees the scale."""
    assert np.isfinite(sample).all()
    edges = scale * np.linspace(-7, 7, 57)
    counts = np.bincount(np.searchsorted(edges, sample), minlength=edges.size + 1)
    shape = binned_pvalue(counts, np.diff(cdf(cf, scale, edges), prepend=0, append=1))
    xi = np.array([0.3, 1, 2]) / scale
    return 2 * min(shape, mean_pvalue(np.cos(np.outer(sample, xi)), cf(xi)))


def area_pvalue(sample, a2):
    return fit_pvalue(sample, lambda xi: area_cf(xi, a2), deviation(a2))


def planar_increments(a2, h, count, dtype=np.float64):
    """Increments in a generic direction with this ``a2``."""
    return np.tile(np.sqrt(a2 * h) * np.array([0.6, -0.8]), (count, 1)).astype(dtype)

import numpy as np
import pytest

import levygpu
from levygpu._base.arrays import to_host

from .. import oracle

FULL = np.array([[2, 0.9, -0.3], [0.9, 1, 0.1], [-0.3, 0.1, 0.25]])
FACTOR = np.array([[1, 0], [0.5, 2], [0, 0], [1.5, 2]])
SINGULAR = FACTOR @ FACTOR.T


@pytest.mark.parametrize("cov", [FULL, np.array([4, 1, 0.01])], ids=["matrix", "eigenvalues"])
def test_joint_law(place, cov):
    drawn = place.increments(30_000, 0.2, dim=3, cov=cov, space_time=True, rng=1)
    dW, matrix = drawn.dW, cov if cov.ndim == 2 else np.diag(cov)
    assert oracle.mean_pvalue(dW[:, :, None] * dW[:, None], 0.2 * matrix) > oracle.ALPHA
    assert oracle.joint_pvalue(drawn.area, dW, 0.2, drawn.space_time, matrix) > oracle.ALPHA
    assert oracle.joint_pvalue(drawn.area, dW, 0.2, drawn.space_time) < 1e-12


@pytest.mark.parametrize(
    "cov", [FULL, SINGULAR, np.array([4, 0, 0.01]), np.array([[1, 0.5], [0.5, 3]])]
)
def test_given_increments_and_the_ito_correction(place, cov):
    dim, h = len(cov), np.linspace(0.1, 1, 20)
    drawn = levygpu.increments(20, place.put(h), dim=dim, cov=cov, rng=2, backend=place.name)
    dW = to_host(drawn.dW)
    integrals = place.call(levygpu.iterated_integrals, dW, h, cov=cov, rng=2)
    np.testing.assert_allclose(integrals, to_host(drawn.iterated_integrals()), atol=1e-13, rtol=0)
    symmetric = dW[:, :, None] * dW[:, None] - h[:, None, None] * (
        cov if cov.ndim == 2 else np.diag(cov)
    )
    np.testing.assert_allclose(integrals + integrals.swapaxes(1, 2), symmetric, atol=1e-13, rtol=0)


def test_a_singular_covariance_is_a_planar_noise():
    drawn = levygpu.increments(30_000, 1.0, dim=4, cov=SINGULAR, rng=3)
    A = levygpu.levy_area_matrix(drawn.dW, 1.0, cov=SINGULAR, rng=3)
    assert not A[:, 2].any()
    assert not drawn.dW[:, 2].any()
    np.testing.assert_allclose(A[:, 0, 3], A[:, 0, 1], atol=1e-13)
    assert oracle.fit_pvalue(A[:, 0, 1] / 2, lambda xi: 1 / np.cosh(xi / 2), 0.5) > oracle.ALPHA


def test_a_small_variance_is_not_rounding():
    scales = np.array([1, 1e-12, 1e9])
    scaled = levygpu.increments(5, 1.0, dim=3, cov=FULL * np.outer(scales, scales), rng=4)
    np.testing.assert_allclose(
        scaled.dW / scales, levygpu.increments(5, 1.0, dim=3, cov=FULL, rng=4).dW
    )


def test_a_singular_float32_covariance_stays_acceptable():
    cov = np.float32(np.outer([0.1, 0.7, 0.3], [0.1, 0.7, 0.3]))
    assert np.isfinite(
        levygpu.increments(4, 1.0, dim=3, cov=cov).coarsen(2).iterated_integrals()
    ).all()


def test_splitting_changes_nothing():
    whole = levygpu.increments(100, 1.0, dim=3, cov=FULL, rng=5)
    part = levygpu.increments(7, 1.0, dim=3, cov=FULL, rng=5, offset=41)
    np.testing.assert_array_equal(part.area, whole.area[41:48])


def test_a_bad_row_is_nan_alone():
    A = levygpu.levy_area_matrix([[1, 0, 1], [1, np.inf, 1]], 1, cov=[1, 0, 1])
    assert np.isfinite(A[0]).all()
    assert np.isnan(A[1]).all()


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([1, 1, 1], "shape"),
        ([1, -1], "negative"),
        ([1, np.nan], "finite"),
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[1, 2], [2, 1]], "semidefinite"),
        ([[0, 1e-20], [1e-20, 1]], "semidefinite"),
        ([1, 0], "no variance"),
        ([[1, 1], [1, 1]], "no variance"),
    ],
)
def test_refused_before_out_is_touched(cov, message):
    out = np.full(1, 7.0)
    with pytest.raises(ValueError, match=message):
        levygpu.levy_area([[1, 2]], 1, cov=cov, out=out)
    assert out[0] == 7

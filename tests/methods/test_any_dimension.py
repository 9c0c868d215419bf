"""The joint law of all the areas, and of the space-time area with them."""

import numpy as np
import pytest

import levygpu

from .. import oracle
from ..oracle import ALPHA

H = 0.2


def fixed_increments(dim, count):
    return np.tile(np.sqrt(H) * np.resize([1.3, -0.9, 1.1, 0.4, -1.6], dim), (count, 1))


def upper(matrices):
    return matrices[(..., *np.triu_indices(matrices.shape[-1], 1))]


@pytest.mark.parametrize(
    ("dim", "dtype"), [(3, "f8"), (4, "f8"), (5, "f8"), (10, "f8"), (3, "f4"), (6, "f4"), (7, "f4")]
)
def test_joint_characteristic_function(backend, dim, dtype):
    dW = fixed_increments(dim, 30_000)
    A = backend.call(levygpu.levy_area_matrix, dW.astype(dtype), H, rng=1)
    assert A.dtype == dtype
    assert oracle.joint_pvalue(upper(A), dW, H) > ALPHA


@pytest.mark.parametrize("dim", [3, 4, 5, 10])
def test_independent_planar_areas_fail_though_each_is_right(dim):
    dW = fixed_increments(dim, 30_000)
    planes = np.transpose(np.triu_indices(dim, 1))
    area = levygpu.levy_area(dW[:, planes], H, rng=1)
    assert oracle.area_pvalue(area[:, 0] / H, dW[0, :2] @ dW[0, :2] / H) > ALPHA
    assert oracle.joint_pvalue(area, dW, H) < 1e-12


def test_the_oracle_is_the_papers_formula_in_three_dimensions():
    (x01, x02, x12), dW = np.random.default_rng(0).standard_normal((2, 3))
    xi = np.array([[0, x01, x02], [-x01, 0, x12], [-x02, -x12, 0]])
    z = H / 2 * np.array([x12, -x02, x01])  # the axis about which xi turns
    norm = np.linalg.norm(z)
    excess = norm / np.tanh(norm) - 1
    papers = norm / np.sinh(norm) * np.exp(-(dW @ dW - (dW @ z / norm) ** 2) / H * excess / 2)
    assert oracle.joint_cf(xi, dW, H) == pytest.approx(papers, rel=1e-8)


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        *((dim, {}) for dim in (1, 2, 3, 8)),
        (6, {"method": "wishart", "terms": 0}),  # fewer degrees of freedom than coordinates
        (3, {"method": "mrongowius-roessler", "terms": 4}),
        (3, {"method": "wiktorsson", "terms": 4}),
    ],
)
def test_space_time_area_jointly(backend, dim, options):
    drawn = backend.increments(30_000, H, dim=dim, space_time=True, rng=2, **options)
    assert oracle.joint_pvalue(drawn.area, drawn.dW, H, drawn.space_time) > ALPHA
    if dim > 1:
        assert oracle.joint_pvalue(drawn.area, drawn.dW, H, -drawn.space_time) < 1e-12


@pytest.mark.parametrize("dim", [3, 7])
@pytest.mark.parametrize("options", [{}, {"method": "kpw", "terms": 1}])
def test_space_time_area_is_normal_and_independent_of_the_increment(dim, options):
    drawn = levygpu.increments(50_000, H, dim=dim, space_time=True, rng=3, **options)
    both = np.hstack([drawn.dW / np.sqrt(H), drawn.space_time / np.sqrt(H / 12)])
    assert oracle.mean_pvalue(both[:, :, None] * both[:, None], np.eye(2 * dim)) > ALPHA
    assert oracle.mean_pvalue(both**4, np.full(2 * dim, 3)) > ALPHA


@pytest.mark.parametrize("method", ["wiktorsson", "mrongowius-roessler"])
@pytest.mark.parametrize("dim", [3, 7])
def test_one_term_and_a_tail_have_the_exact_covariance(backend, method, dim):
    dW = fixed_increments(dim, 40_000)
    area = upper(backend.call(levygpu.levy_area_matrix, dW, H, rng=4, method=method, terms=1))
    i, j = np.triu_indices(dim, 1)
    lever = np.eye(dim)[i] * dW[0, j, None] - np.eye(dim)[j] * dW[0, i, None]
    exact = H**2 / 12 * np.eye(i.size) + H / 12 * lever @ lever.T
    products = area[:, :, None] * area[:, None]
    assert oracle.mean_pvalue(products, exact) > ALPHA
    assert oracle.mean_pvalue(products, np.diag(exact.diagonal())) < 1e-12


def test_a_thousand_dimensions():
    drawn = levygpu.increments(4, H, dim=1000, space_time=True, rng=5)
    i, j = np.triu_indices(1000, 1)
    dW, lever = drawn.dW, drawn.space_time
    bridge = drawn.area - (lever[:, i] * dW[:, j] - dW[:, i] * lever[:, j])
    # Entries share coordinates, so only disjoint planes are independent.
    assert oracle.area_pvalue(bridge[:, (i % 2 == 0) & (j == i + 1)].ravel() / H, 0) > ALPHA
    assert bridge.var() == pytest.approx(H**2 / 12, rel=0.05)
    slow = levygpu.increments(1, H, dim=1000, space_time=True, rng=5, offset=3, backend="numpy")
    np.testing.assert_allclose(slow.area[0], drawn.area[3], atol=1e-14, rtol=0)


@pytest.mark.parametrize("dim", [1, 2, 3, 9])
def test_symmetric_part_of_the_integrals(backend, dim):
    rng = np.random.default_rng(0)
    dW, h = rng.standard_normal((5, 7, dim)), rng.random((5, 1))
    ito, stratonovich = (
        backend.call(levygpu.iterated_integrals, dW, h, rng=6, calculus=calculus)
        for calculus in ("ito", "stratonovich")
    )
    A = backend.call(levygpu.levy_area_matrix, dW, h, rng=6)
    outer, identity = dW[..., :, None] * dW[..., None, :], h[..., None, None] * np.eye(dim)
    np.testing.assert_array_equal(A, -A.swapaxes(-1, -2))
    np.testing.assert_allclose(ito + ito.swapaxes(-1, -2), outer - identity, atol=1e-14, rtol=0)
    np.testing.assert_allclose(ito - ito.swapaxes(-1, -2), 2 * A, atol=1e-14, rtol=0)
    np.testing.assert_allclose(
        stratonovich - ito, np.broadcast_to(identity / 2, A.shape), atol=1e-14
    )


@pytest.mark.parametrize("dim", [1, 2, 3, 9])
def test_every_function_gives_the_same_areas(backend, dim):
    drawn = backend.increments((3, 11), H, dim=dim, rng=7)
    np.testing.assert_array_equal(
        upper(backend.call(levygpu.levy_area_matrix, drawn.dW, H, rng=7)), drawn.area
    )
    on_backend = levygpu.Increments(backend.put(drawn.dW), backend.put(drawn.area), H)
    for calculus in ("ito", "stratonovich"):
        expected = backend.call(levygpu.iterated_integrals, drawn.dW, H, rng=7, calculus=calculus)
        found = on_backend.iterated_integrals(calculus)
        np.testing.assert_allclose(
            found.get() if backend.name == "cuda" else found, expected, atol=1e-16
        )
    if dim == 2:
        np.testing.assert_array_equal(backend.levy_area(drawn.dW, H, rng=7), drawn.area[..., 0])
    else:
        np.testing.assert_array_equal(
            backend.increments((3, 11), H, dim=dim, rng=7, space_time=True).area, drawn.area
        )

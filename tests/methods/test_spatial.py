"""The method "quantile" for three noises."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.transform import Rotation

import levygpu
from levygpu import _backends
from levygpu._base.arrays import to_host
from levygpu._base.resources import TABLES
from levygpu._methods import radius_table
from levygpu._methods.spatial import unit_step_areas

from .. import oracle
from ..oracle import ALPHA
from . import three_noises

H = 0.2
OURS = {"method": "quantile"}
PLANES = np.transpose(np.triu_indices(3, 1))


def areas_at(backend, terms, normals, dW):
    chosen = _backends.get(backend.name)
    return to_host(unit_step_areas(chosen, terms, *map(chosen.xp.asarray, (normals, dW))))


def draws_at(a2, count, seed):
    """Normals, increments in any direction, and the x and E that they stand for."""
    normals, dW = np.random.default_rng(seed).standard_normal((2, count, 3))
    e = dW / np.linalg.norm(dW, axis=1, keepdims=True)
    g = (normals * e).sum(axis=1)
    E = (np.cross(normals, e) ** 2).sum(axis=1) / 2
    return normals, e * np.sqrt(a2), stats.logistic.isf(stats.norm.sf(abs(g))) / (2 * np.pi), E


def test_the_two_forms_of_the_oracle_agree():
    for x, E in ((0, 0.1), (0.3, 3), (0.9, 1)):
        radius = three_noises.radius_given_no_increment(x, E)
        assert abs(three_noises.radius_error(radius, x, E, 0)) < 1e-13


@pytest.mark.parametrize("terms", [1, 2])
@pytest.mark.parametrize("a2", [1e-9, 0.3, 3, 40, 1e6])
def test_the_radius_is_within_the_stated_distance(backend, terms, a2):
    normals, dW, x, E = draws_at(a2, 40, seed=terms)
    along, radii = three_noises.parts(areas_at(backend, terms, normals, dW), dW)
    errors = [*map(three_noises.radius_error, radii, x, E, [a2] * len(x))]
    stated = levygpu.plan(dim=3, terms=terms, **OURS).distance * np.sqrt(1 + a2)
    assert np.sqrt(np.mean(np.square(errors) + (abs(along) - x) ** 2)) < stated


@pytest.mark.parametrize("terms", [1, 2])
def test_the_stated_distance_is_close_to_the_true_one_given_no_increment(terms):
    g, E = np.meshgrid(np.linspace(0.005, 9, 700), np.linspace(0.01, 40, 700))
    y = special.log_ndtr(g) - special.log_ndtr(-g)
    found = radius_table.radius_ratio(terms, g.ravel() ** 2, E.ravel(), np.zeros(y.size))
    errors = found.reshape(y.shape) * np.sqrt(2 * E)
    errors -= three_noises.radius_given_no_increment(y / (2 * np.pi), E)
    true = np.sqrt(np.average(errors**2, weights=stats.norm.pdf(g) * np.exp(-E)))
    assert true < levygpu.plan(dim=3, terms=terms, **OURS).distance < 10 * true


@pytest.mark.parametrize(("terms", "most"), [(1, 1e-2), (2, 1e-4)])
def test_the_farthest_tails_are_covered(backend, terms, most):
    normals = np.random.default_rng(0).uniform(-8.2, 8.2, (2000, 3))
    area = areas_at(backend, terms, normals, np.zeros((2000, 3)))
    x, radius = three_noises.parts(area, np.array([0.0, 0, 1]))
    g = normals[:, 2]
    np.testing.assert_allclose(
        2 * np.pi * x, special.log_ndtr(g) - special.log_ndtr(-g), atol=1e-13
    )
    exact = three_noises.radius_given_no_increment(x, (normals[:, :2] ** 2).sum(axis=1) / 2)
    np.testing.assert_allclose(radius, exact, rtol=most)


@pytest.mark.parametrize(("terms", "least_chance"), [(1, 1e-11), (2, 1e-24)])
def test_the_radius_is_positive_and_grows_with_its_exponent(terms, least_chance):
    for g2 in np.linspace(0, 200, 51):
        E = np.geomspace(1e-9, 102 - g2 / 2, 300)
        chance = np.exp(-g2 / 2 - E) * np.minimum(E, 1)
        for a2 in (0, 0.1, 1, 10, 100, 1e4, np.inf):
            radii = np.sqrt(E) * radius_table.radius_ratio(terms, 0 * E + g2, E, 0 * E + a2)
            assert (radii > 0).all()
            assert (np.diff(radii)[chance[1:] > least_chance] > 0).all()


def independent_planar_areas(u):
    """A wrong map, each of whose areas has the right law."""
    planes = np.concatenate([u[..., PLANES], u[..., 3:, None]], axis=-1)
    return levygpu.from_uniforms(planes, 1.0).area[..., 0]


def jacobians_times_density(areas_of):
    u, step = np.random.default_rng(3).uniform(0.02, 0.98, (12, 6)), 1e-5
    shifts = step * np.eye(6)[3:]
    slopes = (areas_of(u[:, None] + shifts) - areas_of(u[:, None] - shifts)) / (2 * step)
    dW = special.ndtri(u[:, :3])
    densities = map(three_noises.density, *three_noises.parts(areas_of(u), dW), (dW**2).sum(axis=1))
    return abs(np.linalg.det(slopes)) * [*densities]


def test_the_jacobian_of_from_uniforms_is_the_exact_density(backend):
    def ours(u):
        return to_host(levygpu.from_uniforms(u, 1.0, backend=backend.name).area)

    np.testing.assert_allclose(jacobians_times_density(ours), 1, atol=1e-6)
    assert abs(jacobians_times_density(independent_planar_areas) - 1).max() > 0.1


def test_from_uniforms_scales_with_the_step_and_is_finite_at_the_corners():
    u = np.array([[0.0] * 6, [1.0] * 6, [0.5] * 6, [0.5, 0.5, 0.5, 0.1, 1, 0], [0.3] * 6])
    h = np.array([0.5, 2, 1, 3, 0])
    unit, scaled = (levygpu.from_uniforms(u, each) for each in (1.0, h))
    assert np.isfinite(unit.area).all()
    np.testing.assert_allclose(scaled.area, h[:, None] * unit.area)
    np.testing.assert_allclose(scaled.dW, np.sqrt(h)[:, None] * unit.dW)


@pytest.mark.parametrize("options", [{}, {"tol": 1e-5}, {"dtype": "f4"}])
@pytest.mark.parametrize("cov", [None, 0.5 + np.diag([0.5, 1, 2])])
def test_joint_characteristic_function(backend, options, cov):
    drawn = backend.increments(40_000, H, dim=3, rng=1, cov=cov, **OURS, **options)
    assert oracle.joint_pvalue(drawn.area, drawn.dW, H, cov=cov) > ALPHA


@pytest.mark.parametrize("dW", [[0, 0, 0], [0.6, -0.4, 0.5], [0, 30, 0], [1e-200, 0, 0]])
def test_joint_characteristic_function_given_an_increment(backend, dW):
    dW = np.tile(np.array(dW, float), (40_000, 1))
    A = backend.call(levygpu.levy_area_matrix, dW, H, rng=2, **OURS)
    assert oracle.joint_pvalue(A[:, *PLANES.T], dW, H) > ALPHA


def test_chens_relation():
    """Two half steps, joined by hand, have the law of a whole one."""
    halves = levygpu.increments((2, 200_000), H / 2, dim=3, rng=3, **OURS)
    (first, second), (i, j) = halves.dW, PLANES.T
    between = (first[:, i] * second[:, j] - first[:, j] * second[:, i]) / 2
    assert oracle.joint_pvalue(halves.area.sum(axis=0) + between, first + second, H) > ALPHA
    planar = levygpu.levy_area(halves.dW[..., PLANES], H / 2, rng=4)
    assert oracle.joint_pvalue(planar.sum(axis=0) + between, first + second, H) < 1e-6


@given(st.integers(0, 2**32), st.floats(-12, 12))
def test_the_map_turns_with_the_noises(seed, log_a2):
    normals, dW, _, _ = draws_at(10**log_a2, 8, seed)
    turn, native = Rotation.random(random_state=seed).as_matrix(), _backends.choose("auto", False)
    plain, turned = (
        unit_step_areas(native, 2, normals @ each.T, dW @ each.T)[:, ::-1] * [1, -1, 1]
        for each in (np.eye(3), turn)
    )
    np.testing.assert_allclose(turned, plain @ turn.T, atol=1e-11 * np.sqrt(1 + 10**log_a2))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_extreme_increments_and_steps(backend, dtype):
    huge, tiny = np.finfo(dtype).max ** 0.75, np.finfo(dtype).tiny ** 0.75
    axis = np.array([2, -1, 2]) / 3
    dW = np.array(
        [axis * huge, axis * 1e15, axis * tiny, axis * 1e-15, axis, [np.inf, 0, 0]], dtype
    )
    h = np.array([1, 1, 1, 1, 0, 1], dtype)
    rows = [(row[None], step[None]) for row, step in zip(dW, h, strict=True)]
    found = [backend.call(levygpu.levy_area_matrix, *row, rng=5, **OURS)[0] for row in rows]
    np.testing.assert_allclose(found[0] / huge, found[1] / 1e15, atol=1e-5)
    np.testing.assert_allclose(found[2], found[3], atol=1e-5)
    assert not found[4].any()
    assert np.isnan(found[5][*PLANES.T]).all()


def test_plans():
    assert levygpu.plan(dim=3).method == "wishart"
    assert levygpu.plan(dim=3, **OURS).distance < 1e-12
    assert [levygpu.plan(dim=3, tol=tol, **OURS).terms for tol in (None, 1e-8, 1e-5)] == [2, 2, 1]
    assert levygpu.plan(dim=3, dtype="f4", **OURS).terms == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space_time": True}, "does not give space_time; method 'wishart' can"),
        ({"dim": 4}, "serves two or three noises, and dim is 4; method 'wishart' can"),
        ({"tol": 1e-14}, "cannot reach tol=1e-14 in float64: its best .* 'wishart' can"),
        ({"tail": False}, "tail=False does not apply"),
        ({"terms": 3}, "terms for method 'quantile'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        levygpu.plan(**{"dim": 3, **OURS, **options})


def test_the_tables_are_under_four_megabytes():
    assert sum(path.stat().st_size for path in TABLES.glob("radius_*.npz")) < 4e6
    assert sum(radius_table.packed(terms, np.dtype("f8"), True).nbytes for terms in (1, 2)) < 4e6


def area_model(copies=1):
    """Three Brownian motions and their area in the planes (0, 1), (0, 2) and (1, 2)."""
    state = sympy.symbols(f"x:{6 * copies}")
    blocks = []
    for first in range(0, len(state), 6):
        diffusion = sympy.eye(6, 3)
        for row, (i, j) in enumerate(PLANES, 3):
            diffusion[row, i], diffusion[row, j] = -state[first + j] / 2, state[first + i] / 2
        blocks.append(diffusion)
    return levygpu.Model(state, [0] * len(state), sympy.diag(*blocks))


def test_solve_draws_the_samplers_areas():
    def diffusion(t, y):
        return np.broadcast_to(np.eye(3), (len(y), 3, 3))

    options = {"paths": 50, "rng": 6, "keep_noise": True, **OURS}
    solved = levygpu.solve(lambda t, y: 0 * y, diffusion, np.zeros(3), [0, H], **options)
    np.testing.assert_array_equal(
        solved.noise.area[0], levygpu.increments(50, H, dim=3, rng=6, **OURS).area
    )


@pytest.mark.parametrize("areas", ["all", "needed"])
def test_a_model_draws_the_samplers_areas(backend, areas):
    options = {"rng": 6, "backend": backend.name, **OURS}
    solved = area_model().solve(
        np.zeros(6), [0, H], paths=300, scheme="milstein", areas=areas, **options
    )
    drawn = levygpu.increments(300, H, dim=3, rng=6, **OURS)
    np.testing.assert_allclose(to_host(solved.y)[-1], np.hstack([drawn.dW, drawn.area]), atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(("fast", "rounding"), [(False, 1e-12), (True, 1e-6)])
def test_an_estimate_puts_the_areas_of_each_group_on_its_points(backend, fast, rounding):
    model = area_model(copies=2)
    x = model.state
    quantity = sympy.cos(2 * x[3] + x[4] - 2 * x[5]) + sympy.cos(3 * x[10])
    options = {"error": 3e-3, "scheme": "milstein", "rng": 7, "fast": fast}
    found = model.estimate(quantity, np.zeros(12), 1, backend=backend.name, **options)
    assert found.mean == pytest.approx(2 / np.cosh(1.5), abs=4 * 3e-3)
    same = model.estimate(quantity, np.zeros(12), 1, backend="numpy", **options)
    assert found.mean == pytest.approx(same.mean, abs=rounding)


def test_areas_on_sobol_points_gain_over_random_ones():
    model = area_model()
    x = model.state
    paths = {}
    for sampling in ("sobol", "random"):
        options = {"error": 1e-4, "scheme": "milstein", "rng": 8, "sampling": sampling}
        found = model.estimate(sympy.cos(x[3] + x[4] + x[5]), np.zeros(6), 1, **options)
        assert found.mean == pytest.approx(1 / np.cosh(np.sqrt(3) / 2), abs=4e-4)
        paths[sampling] = max(level.paths for level in found.levels)
    assert paths["random"] > 20 * paths["sobol"]

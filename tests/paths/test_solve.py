import dataclasses
import tracemalloc
from functools import cache

import numpy as np
import pytest

import levygpu
from levygpu._base.arrays import to_host

from .. import oracle
from ..building import need
from ..systems import (
    clark_cameron,
    clark_cameron_jacobian,
    no_drift,
    slope,
    strong_error,
    waves,
    waves_drift,
)

Y0 = np.array([0.3, -0.4])
UNEVEN = np.array([0, 0.1, 0.15, 0.4, 0.45, 0.7, 1])
every_scheme = pytest.mark.parametrize("scheme", ["euler", "milstein", "sri2"])
both_calculi = pytest.mark.parametrize("calculus", ["ito", "stratonovich"])


def solve_waves(t, dim=2, y0=Y0, solver=levygpu.solve, **options):
    diffusion, jacobian = waves(dim)
    return solver(waves_drift, diffusion, y0, t, jacobian=jacobian, **options)


@both_calculi
@pytest.mark.parametrize("scheme", ["milstein", "sri2"])
def test_one_clark_cameron_step_is_the_integral(backend, scheme, calculus):
    options = {"scheme": scheme, "calculus": calculus, "jacobian": clark_cameron_jacobian, "rng": 0}
    y = levygpu.solve(
        no_drift, clark_cameron, (0, 0), [0, 0.3], paths=50, backend=backend.name, **options
    ).y
    noise = backend.increments(50, 0.3, rng=0)
    np.testing.assert_allclose(
        y[0, :, 1], noise.iterated_integrals(calculus)[:, 0, 1], atol=1e-14, rtol=0
    )
    np.testing.assert_allclose(
        y[0, :, 1], noise.dW.prod(axis=1) / 2 + noise.area[:, 0], atol=1e-14, rtol=0
    )
    np.testing.assert_allclose(y[0, :, 0], noise.dW[:, 0], atol=1e-14, rtol=0)


@cache
def fine_run(dim, calculus):
    t = np.linspace(0, 1, 4097)
    return solve_waves(t, dim, paths=400, rng=1, keep_noise=True, calculus=calculus)


@pytest.mark.release(but=["*-2-ito"])
@pytest.mark.xdist_group("fine runs")
@pytest.mark.parametrize(("dim", "calculus"), [(2, "ito"), (3, "ito"), (2, "stratonovich")])
@pytest.mark.parametrize(
    ("scheme", "with_area", "order"),
    [("milstein", True, 1), ("sri2", True, 1), ("euler", True, 0.5), ("milstein", False, 0.5)],
)
def test_strong_order(dim, calculus, scheme, with_area, order):
    fine, steps, errors = fine_run(dim, calculus), [32, 64, 128, 256, 512], []
    for count in steps:
        noise = fine.noise.coarsen(4096 // count)
        noise = dataclasses.replace(noise, area=with_area * noise.area)
        run = solve_waves(
            np.linspace(0, 1, count + 1), dim, noise=noise, scheme=scheme, calculus=calculus
        )
        errors.append(strong_error(run.y, fine.y))
    assert slope(steps, errors) == pytest.approx(order, abs=0.1)


@every_scheme
@both_calculi
def test_geometric_brownian_motion_has_its_closed_form(scheme, calculus):
    run = levygpu.solve(
        lambda t, y: 0.1 * y,
        lambda t, y: 0.5 * y[:, :, None],
        [1],
        np.linspace(0, 1, 2001) ** 1.5,
        jacobian=lambda t, y: np.full((len(y), 1, 1, 1), 0.5),
        **{"paths": 20, "scheme": scheme, "calculus": calculus, "rng": 2, "keep_noise": True},
    )
    exact = np.exp(0.1 - 0.125 * (calculus == "ito") + 0.5 * run.noise.dW.sum(axis=0))
    np.testing.assert_allclose(run.y[0], exact, rtol=2e-2 if scheme == "euler" else 1e-3)


@both_calculi
@pytest.mark.parametrize("dim", [2, 3])
def test_sri2_is_sdeints(dim, calculus):
    sdeint = need("sdeint")
    t, (diffusion, _) = np.linspace(0, 1, 51), waves(dim)
    run = solve_waves(t, dim, paths=3, rng=3, keep_noise=True, save="all", calculus=calculus)
    integrals = run.noise.iterated_integrals(calculus)
    theirs, name = (sdeint.itoSRI2, "I") if calculus == "ito" else (sdeint.stratSRS2, "J")
    for path in range(3):
        functions = (lambda y, t, f=f: f(t, y[None])[0] for f in (waves_drift, diffusion))
        expected = theirs(*functions, Y0, t, dW=run.noise.dW[:, path], **{name: integrals[:, path]})
        np.testing.assert_allclose(run.y[:, path], expected, atol=1e-10, rtol=0)


@every_scheme
def test_device_arrays_give_the_same_paths(cuda, scheme):
    options = {"paths": 9, "rng": 4, "scheme": scheme, "save": "all"}
    found = solve_waves(UNEVEN, 3, cuda.put(Y0), keep_noise=True, **options)
    assert isinstance(found.y, cuda.xp.ndarray)
    assert isinstance(found.noise.area, cuda.xp.ndarray)
    np.testing.assert_allclose(
        to_host(found.y), solve_waves(UNEVEN, 3, **options).y, atol=1e-13, rtol=0
    )


@every_scheme
def test_any_range_of_paths_runs_alone_and_the_noise_replays(scheme):
    y0 = np.random.default_rng(0).standard_normal((40, 2))
    whole = solve_waves(UNEVEN, y0=y0, rng=5, scheme=scheme, keep_noise=True)
    part = solve_waves(UNEVEN, y0=y0[7:20], rng=5, scheme=scheme, offset=7)
    np.testing.assert_array_equal(part.y, whole.y[:, 7:20])
    np.testing.assert_array_equal(
        solve_waves(UNEVEN, y0=y0, scheme=scheme, noise=whole.noise).y, whole.y
    )
    step = levygpu.increments(40, UNEVEN[4] - UNEVEN[3], rng=5, offset=3 << 36)
    np.testing.assert_array_equal(whole.noise.area[3], step.area)


def test_no_two_paths_steps_or_runs_share_noise():
    generator = np.random.default_rng(0)
    system = (no_drift, lambda t, y: np.ones((len(y), 1, 1)), [0], np.arange(5))
    runs = [levygpu.solve(*system, paths=20_000, rng=generator, save="all") for _ in range(2)]
    steps = np.vstack([np.diff(run.y[..., 0], axis=0) for run in runs]).T
    assert np.unique(steps).size == steps.size
    assert oracle.mean_pvalue(steps[:, :, None] * steps[:, None], np.eye(8)) > oracle.ALPHA
    assert oracle.mean_pvalue(steps[::2] * steps[1::2], np.zeros(8)) > oracle.ALPHA


@every_scheme
def test_a_four_by_two_diffusion_is_a_matrix(scheme):
    matrix = np.arange(8.0).reshape(4, 2)
    run = levygpu.solve(
        no_drift,
        lambda t, y: np.broadcast_to(matrix, (len(y), 4, 2)),
        (1, 0, 0, 0),  # integers, which must not truncate the solution
        UNEVEN,
        jacobian=lambda t, y: np.zeros((len(y), 4, 2, 4)),
        **{"paths": 4, "scheme": scheme, "rng": 6, "keep_noise": True},
    )
    np.testing.assert_allclose(
        run.y[0], [1, 0, 0, 0] + run.noise.dW.sum(axis=0) @ matrix.T, atol=1e-13
    )


@pytest.mark.parametrize(
    "t", [np.cumsum([0] + [0.1] * 10), np.arange(11) * 0.1, np.linspace(0, 1, 11, dtype="f4")]
)
def test_rounding_in_the_grid(t):
    noise = levygpu.increments((10, 2), 0.1, rng=0)
    run = levygpu.solve(
        lambda t, y: 1 + 0 * y,
        lambda t, y: 0 * clark_cameron(t, y),
        (0, 0),
        t,
        save=[0, 0.3, np.float32(0.7), 1],
        noise=noise,
    )
    assert run.y.dtype == np.float64
    np.testing.assert_array_equal(run.t, t[[0, 3, 7, 10]])
    np.testing.assert_allclose(run.y[:, 0, 0], run.t, atol=1e-15)


def test_float32_stays_float32():
    single = solve_waves(UNEVEN, y0=Y0.astype("f4"), paths=5, rng=0).y
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, solve_waves(UNEVEN, paths=5, rng=0).y, atol=1e-5)


def test_blown_up_paths_are_counted_and_spoil_no_others(place):
    y0, t = np.array([[0.1, 0], [1e100, 0], [0.2, 0], [np.nan, 0]]), np.linspace(0, 0.1, 6)
    with pytest.warns(levygpu.BlowUpWarning, match="2 of 4 paths") as caught:
        y = to_host(levygpu.solve(lambda t, y: y**3, clark_cameron, place.put(y0), t, rng=0).y)
    assert [warning.filename for warning in caught] == [__file__]
    y0[1::2] = 0
    np.testing.assert_array_equal(
        y[:, ::2],
        to_host(levygpu.solve(lambda t, y: y**3, clark_cameron, place.put(y0), t, rng=0).y)[:, ::2],
    )


@every_scheme
@both_calculi
def test_a_coupled_run_is_two_runs_on_one_path(scheme, calculus):
    options = {"scheme": scheme, "calculus": calculus, "save": "all"}
    fine, coarse = solve_waves(
        UNEVEN, 3, solver=levygpu.solve_coupled, factor=3, paths=6, rng=7, **options
    )
    alone = solve_waves(UNEVEN, 3, paths=6, rng=7, keep_noise=True, **options)
    np.testing.assert_array_equal(fine.y, alone.y[::3])
    expected = solve_waves(UNEVEN[::3], 3, noise=alone.noise.coarsen(3), **options)
    np.testing.assert_allclose(coarse.y, expected.y, atol=1e-14, rtol=0)
    np.testing.assert_array_equal(coarse.t, UNEVEN[::3])


@every_scheme
def test_correlated_noise_is_a_rotated_diffusion(scheme):
    cov, (diffusion, jacobian) = np.array([[1, 0.6], [0.6, 1]]), waves(2)
    root = np.array([[3, 1], [1, 3]]) / np.sqrt(10)
    options = {"paths": 5, "rng": 8, "scheme": scheme}
    found = solve_waves(np.linspace(0, 1, 201), cov=cov, **options)
    expected = levygpu.solve(
        waves_drift,
        lambda t, y: diffusion(t, y) @ root,
        Y0,
        np.linspace(0, 1, 201),
        jacobian=lambda t, y: np.einsum("pijk,jl->pilk", jacobian(t, y), root),
        **options,
    )
    # SRI2's finite differences are taken along other directions, which differs at order h^2.
    np.testing.assert_allclose(
        found.y, expected.y, atol=1e-4 if scheme == "sri2" else 1e-13, rtol=0
    )


def test_a_function_may_reuse_its_buffer_but_not_write_to_y():
    buffer = np.empty((5, 2, 2))

    def reusing(t, y):
        buffer[:] = waves(2)[0](t, y)
        return buffer

    found = levygpu.solve(waves_drift, reusing, Y0, UNEVEN, paths=5, rng=0)
    np.testing.assert_array_equal(found.y, solve_waves(UNEVEN, paths=5, rng=0).y)
    with pytest.raises(ValueError, match="read-only"):
        levygpu.solve(lambda t, y: np.negative(y, out=y), reusing, Y0, UNEVEN, paths=5)


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        solve_waves(np.linspace(0, 1, steps + 1), paths=5000, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(200) < 1.05 * peak(20)


def test_progress_only_on_request_and_no_paths(capsys):
    assert solve_waves(UNEVEN).y.shape == (1, 1, 2)
    assert solve_waves(UNEVEN, paths=0).y.shape == (1, 0, 2)
    assert capsys.readouterr().err == ""
    solve_waves(UNEVEN, progress=True)
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drift": lambda t, y: y[0]}, r"drift returned shape \(2,\).*\(5, 2\).*depends on y"),
        ({"diffusion": lambda t, y: y[:, 0]}, r"diffusion returned shape \(5,\).*\(paths, n, d\)"),
        ({"diffusion": lambda t, y: np.ones((5, 2, 2 + (t > 0)))}, r"\(5, 2, 3\).*\(5, 2, 2\)"),
        ({"drift": lambda t, y: y * 1j}, "result of drift must hold"),
        ({"drift": "y"}, "drift must be a function"),
        ({"scheme": "milstein"}, "needs jacobian"),
        ({"scheme": "milstein", "jacobian": clark_cameron}, r"jacobian returned .*\(5, 2, 2, 2\)"),
        ({"scheme": "rk4"}, "scheme must be"),
        ({"t": [0]}, "t must list"),
        ({"t": [0, 1, 1]}, "strictly increasing"),
        ({"t": [0, np.inf]}, "finite"),
        ({"y0": np.ones((1, 1, 1))}, "y0 must be a number, or"),
        ({"y0": np.ones((4, 2))}, "paths disagree"),
        ({"save": [0.5]}, "0.5, which is not in t"),
        ({"save": [np.nan]}, "not in t"),
        ({"save": [1, 0]}, "save must be strictly"),
        ({"save": "last"}, "save must be"),
        ({"offset": 2**36 - 4}, "offset"),
        ({"first_step": 2**28 - 5}, "first_step"),
        ({"paths": 5.5}, "paths must be an integer"),
        ({"scheme": "taylor"}, "needs a Model"),
        ({"noise": np.ones((6, 5, 2))}, "noise must be an Increments"),
        ({"noise": levygpu.increments((5, 5), 0.1)}, r"\(6, paths\), not \(5, 5\)"),
        ({"noise": levygpu.increments((6, 5), 0.1)}, "other steps"),
        (
            {"noise": levygpu.increments((6, 5), np.diff(UNEVEN)[:, None], dim=3)},
            r"\(6, 5, 3\).*\(5, 2, 2\)",
        ),
        ({"noise": levygpu.increments((6, 5), np.diff(UNEVEN)[:, None]), "rng": 0}, "no use"),
    ],
)
def test_bad_input(change, message):
    arguments = {"drift": no_drift, "diffusion": clark_cameron, "y0": Y0, "t": UNEVEN, "paths": 5}
    with pytest.raises((ValueError, TypeError), match=message):
        levygpu.solve(**arguments | change)


@pytest.mark.parametrize(
    "options", [{"factor": 4}, {"factor": 0}, {"factor": None}, {"save": [0.1]}]
)
def test_a_bad_factor(options):
    with pytest.raises((ValueError, TypeError), match="factor"):
        solve_waves(UNEVEN, solver=levygpu.solve_coupled, **options)

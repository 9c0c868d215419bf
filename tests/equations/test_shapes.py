"""The ways in which people write a drift and a diffusion, against the full arrays."""

import tracemalloc

import numpy as np
import pytest
import sympy

import levygpu
from levygpu._base.arrays import namespace, to_host

x, v, rate = sympy.symbols("x v rate")
GRID = np.array([0, 0.1, 0.15, 0.4, 0.7])
MATRIX, VECTOR = np.array([[1, 2, 0], [-1, 0.5, 3], [0, 0, 2]]), np.array([0.5, -1, 2])
COV = np.array([[2, 0.9, -0.3], [0.9, 1, 0.1], [-0.3, 0.1, 0.25]])
every_scheme = pytest.mark.parametrize("scheme", ["euler", "milstein", "sri2"])
any_paths = pytest.mark.parametrize("paths", [1, 2, 3, 5])


@any_paths
@pytest.mark.parametrize("given_as", ["constant", "function", "model"])
@pytest.mark.parametrize(
    ("drift", "diffusion", "matrix"),
    [
        (0.3, 2, 2 * np.eye(3)),
        (VECTOR, VECTOR.tolist(), np.diag(VECTOR)),
        (0, MATRIX, MATRIX),
        (VECTOR, MATRIX[:, :2], MATRIX[:, :2]),
    ],
)
def test_what_does_not_depend_on_the_state(paths, given_as, drift, diffusion, matrix):
    options = {"paths": paths, "rng": 0, "keep_noise": True, "scheme": "milstein"}
    functions = (lambda t, y: drift, lambda t, y: diffusion)
    if given_as == "model":
        run = levygpu.Model.from_functions(functions[0], diffusion, 3).solve(0, GRID, **options)
    else:
        system = functions if given_as == "function" else (drift, diffusion)
        run = levygpu.solve(*system, np.zeros(3), GRID, **options)
    expected = 0.7 * drift + run.noise.dW.sum(axis=0) @ matrix.T
    np.testing.assert_allclose(run.y[0], expected, atol=1e-14, rtol=0)


@any_paths
@pytest.mark.parametrize(
    "change",
    [
        {"drift": lambda t, y: y[:, 0]},
        {"drift": lambda t, y: y[0]},
        {"drift": lambda t, y: y.T},
        {"diffusion": lambda t, y: y.T[:, :, None]},
        {"diffusion": lambda t, y: y[:, 0]},
        {"diffusion": lambda t, y: np.diag(y[0])},
        {"diffusion": np.ones((2, 3))},
    ],
)
def test_what_is_refused_is_refused_for_any_number_of_paths(paths, change):
    with pytest.raises(ValueError, match="returned shape"):
        levygpu.solve(**{"drift": 0, "diffusion": 1} | change, y0=VECTOR, t=GRID, paths=paths)


def test_a_function_for_one_path_does_not_pass_unnoticed_on_n_paths():
    with pytest.warns(UserWarning, match=r"coordinate i is y\[:, i\]"):
        levygpu.solve(lambda t, y: np.array([y[1], -y[0]]), 1, [1, 0], GRID, paths=2)


def test_rows_of_any_kind_and_a_misspelt_option():
    rows = [np.array([1, x]), sympy.Matrix([[v, 2]])]
    found, expected = (levygpu.Model([x, v], 0, g) for g in (rows, [[1, x], [v, 2]]))
    np.testing.assert_array_equal(*(model.solve(1, GRID, rng=0).y for model in (found, expected)))
    with pytest.raises(TypeError, match=r"argument 'path'; the options are .*paths"):
        found.solve(1, GRID, path=3)


def own(t, y):
    return namespace(y).cos(y + t)


def own_slopes(t, y):
    return -namespace(y).sin(y + t)


def neighbours(t, y):
    return own(t, namespace(y).roll(y, 1, axis=1))


DIAGONALS = {
    "own": (own, own_slopes, 0),
    "own, with a square jacobian": (own, None, 0),
    "a neighbour's": (neighbours, None, 1),
}


@every_scheme
@pytest.mark.parametrize("name", DIAGONALS)
@pytest.mark.parametrize(
    ("paths", "cov", "calculus"),
    [(3, None, "ito"), (5, COV, "ito"), (1, VECTOR**2, "stratonovich")],
)
def test_diagonal_noise_is_its_matrix(place, scheme, name, paths, cov, calculus):
    diagonal, slopes, shift = DIAGONALS[name]

    def square(t, y):
        xp = namespace(y)
        return own_slopes(t, xp.roll(y, shift, axis=1))[:, :, None] * xp.asarray(
            np.roll(np.eye(3), -shift, axis=1)
        )

    options = {"paths": paths, "scheme": scheme, "cov": cov, "calculus": calculus, "rng": 1}
    found = levygpu.solve_coupled(
        own, diagonal, place.put(VECTOR), GRID, jacobian=slopes or square, **options
    )
    expected = levygpu.solve_coupled(
        own,
        lambda t, y: diagonal(t, y)[:, :, None] * np.eye(3),
        VECTOR,
        GRID,
        jacobian=lambda t, y: square(t, y)[:, :, None] * np.eye(3)[:, :, None],
        **options,
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(to_host(ours.y), theirs.y, atol=1e-13, rtol=0)


def test_coupled_entries_need_the_whole_jacobian():
    with pytest.raises(ValueError, match=r"must return \(paths, n, n\)"):
        levygpu.solve(0, neighbours, VECTOR, GRID, scheme="milstein", jacobian=own_slopes)


@pytest.mark.parametrize("paths", [2, 3])
def test_a_function_may_hold_a_value_for_each_path(paths):
    sizes = np.arange(1.0, paths + 1)[:, None]
    run = levygpu.solve(
        0, lambda t, y: sizes + 0 * y, np.zeros(3), GRID, paths=paths, keep_noise=True
    )
    np.testing.assert_allclose(run.y[0], sizes * run.noise.dW.sum(axis=0), atol=1e-14)


@every_scheme
def test_diagonal_noise_takes_linear_memory(scheme):
    y0 = np.ones((20, 2000))
    tracemalloc.start()
    levygpu.solve(own, own, y0, GRID, scheme=scheme, jacobian=own_slopes, cov=np.ones(2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * y0.nbytes


def test_one_equation_needs_no_lists():
    options = {"paths": 1e1, "rng": 2, "parameters": {"rate": 2}}
    bare = levygpu.Model(x, -rate * x, 0.3 * x, parameters=rate)
    expected = (
        levygpu.Model([x], [-rate * x], [[0.3 * x]], parameters=[rate])
        .solve([1], GRID, **options)
        .y
    )
    np.testing.assert_array_equal(bare.solve(1.0, GRID, **options).y, expected)
    found = levygpu.solve(
        lambda t, y: -2 * y[:, 0], lambda t, y: 0.3 * y[:, 0], 1.0, GRID, paths=10, rng=2
    )
    np.testing.assert_allclose(found.y, expected, atol=1e-14)
    assert repr(levygpu.Model(x, 0, [x, 1])) == "Model(n=1, d=2, parameters=[])"


def test_counts_may_be_written_as_powers_of_ten():
    found = levygpu.increments((1e1, 2), 0.1, offset=1e3, rng=0)
    np.testing.assert_array_equal(
        found.area, levygpu.increments((10, 2), 0.1, offset=1000, rng=0).area
    )
    for count in (2.5, np.inf, np.nan, 1e30):
        with pytest.raises(TypeError, match="shape must be an integer"):
            levygpu.increments(count, 0.1)


def test_one_number_starts_every_coordinate_of_a_lazy_model():
    model = levygpu.Model([x, v], [v, -x], 0.1)
    lazy = levygpu.dask.solve_model(model, 1.0, GRID, paths=1e1, chunk_paths=2.0, rng=0)
    np.testing.assert_array_equal(lazy.y.compute(), model.solve([1, 1], GRID, paths=10, rng=0).y)

"""The quantities that an equation conserves are found, and the log-ODE scheme keeps them."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import levygpu
from levygpu._analysis.structure.conserved import conserved_by

from ..systems import heston, m, magnet, rate, size, t, v, waves_model, x

AXES = [sympy.eye(3).col(k) for k in range(3)]


def paths(model, y0, h, steps=20, **options):
    options = {"paths": 64, "calculus": "stratonovich", "rng": 0} | options
    return model.solve(y0, h * np.arange(steps + 1), scheme="log-ode", save="all", **options).y


def assert_kept(values, tolerance=1e-12):
    assert abs(values - values[0]).max() < tolerance


def counts(model, ito=False):
    return [len(surface) for surface in conserved_by(model._equation, ito, None)]


@pytest.mark.parametrize("h", [1e-6, 0.1, 1, 30, 1e8])
def test_a_magnet_keeps_its_length_at_any_step(h):
    y = paths(magnet(), [0.6, 0, 0.8], h)
    assert_kept(np.linalg.norm(y, axis=-1), 1e-14)
    assert (np.diff(y, axis=0) != 0).any(axis=-1).all()


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 5e-5)])
def test_roundings_do_not_pile_up(dtype, tolerance):
    options = {"scheme": "log-ode", "calculus": "stratonovich", "method": "quantile", "paths": 8}
    y = magnet().solve(np.array([0, 0, 1], dtype), np.linspace(0, 100, 200_001), rng=0, **options).y
    assert abs(np.linalg.norm(y, axis=-1) - 1).max() < tolerance


@pytest.mark.parametrize("cov", [None, [[1, 0.3, 0], [0.3, 2, 0], [0, 0, 0.5]]], ids=str)
def test_an_ito_equation_is_kept_with_its_own_cov_alone(cov):
    g = sympy.Matrix.hstack(*(m.cross(b) for b in AXES)) * sympy.cos(t)
    mixed = g * sympy.Matrix(cov or np.eye(3))
    drift = sum((g.col(k).jacobian(m) * mixed.col(k) / 2 for k in range(3)), sympy.zeros(3, 1))
    model = levygpu.Model([*m], [*drift], g, time=t)
    assert_kept(np.linalg.norm(paths(model, [1, 0, 0], 0.5, calculus="ito", cov=cov), axis=-1))
    y = paths(model, [1, 0, 0], 0.01, calculus="ito", cov=4 * np.eye(3))
    assert np.linalg.norm(y[-1], axis=-1).min() > 1.3


def test_a_quantity_that_only_a_default_conserves_is_not_projected():
    model = levygpu.Model([x, v], [v - rate * x, -x - rate * v], [[v], [-x]], parameters={rate: 0})
    assert counts(model) == []
    assert abs(np.linalg.norm(paths(model, [1, 0], 0.5), axis=-1) - 1).max() > 1e-3
    options = {"scheme": "log-ode", "calculus": "stratonovich", "paths": 64, "rng": 0}
    found = model.estimate(
        x**2 + v**2 + x / 1e6, [1, 0], np.linspace(0, 1, 65), gradient=rate, **options
    )
    assert found.gradient["rate"].mean == pytest.approx(-2, abs=1e-3)


def test_a_slow_leak_is_not_hidden_by_a_fast_turn():
    assert counts(levygpu.Model([x, v], [1e9 * v - 1e-9 * x, -1e9 * x], [[v], [-x]])) == []


def test_coefficients_may_read_the_parameters():
    turn = [v / size, -(rate**2) * x]
    model = levygpu.Model([x, v], turn, [[each] for each in turn], parameters=[rate, size])
    for frequency in (0.0, 3.0, np.linspace(1, 2, 64)):
        y = paths(model, [1, 1], 0.1, parameters={rate: frequency, size: 2})
        assert_kept((frequency * y[..., 0]) ** 2 + y[..., 1] ** 2 / 2)
        assert np.ptp(y[-1, :, 0]) > 0.1


@pytest.mark.parametrize("inertia", [(1, 2, 3), (2, 2, 3), (3, 2, 2), (2, 3, 2), (1, 1, 1)])
def test_a_rigid_body_keeps_its_momentum_and_energy(inertia):
    names = sympy.symbols("I:3")
    turn = m.cross(sympy.diag(*names).inv() * m)
    model = levygpu.Model([*m], [*turn], turn / 2, parameters=names)
    y = paths(model, [0.6, 0.3, 0.7], 1, parameters=dict(zip(names, inertia, strict=True)))
    assert_kept((y**2).sum(axis=-1))
    assert_kept((y**2 / inertia).sum(axis=-1))


@pytest.mark.parametrize("h", [0.05, 1, 100])
def test_a_matrix_stays_a_rotation(h):
    R = sympy.Matrix(3, 3, sympy.symbols("r:9"))
    turns = [sympy.Matrix([*(b.hat() * R)]) for b in AXES]
    y = paths(levygpu.Model([*R], [*turns[0]], sympy.Matrix.hstack(*turns)), np.eye(3).ravel(), h)
    rotations = y.reshape(-1, 3, 3)
    assert_kept(rotations @ rotations.transpose(0, 2, 1))
    assert h > 1 or (np.diff(y, axis=0) != 0).any(axis=-1).mean() > 0.98


@pytest.mark.parametrize(
    ("turn", "kept"),
    [
        ([v, x], lambda a, b: a * a - b * b),
        ([x, -v], lambda a, b: a * b),
        ([1, 2 * x], lambda a, b: b - a * a),
        ([v - 2, 1 - x], lambda a, b: (a - 1) ** 2 + (b - 2) ** 2),
        ([v / (1 + x * x), -x / (1 + x * x)], lambda a, b: a * a + b * b),
    ],
    ids=["boost", "squeeze", "parabola", "off centre", "quotient"],
)
def test_other_curves(turn, kept):
    y = paths(levygpu.Model([x, v], [0, 0], [[each] for each in turn]), [1, 0.5], 0.2, steps=5)
    assert_kept(kept(y[..., 0], y[..., 1]))
    assert (np.diff(y, axis=0) != 0).any(axis=-1).all()


def test_a_linear_quantity_is_kept_beside_a_quadratic_one():
    turn = m.cross(sympy.Matrix([1, 2, 3])) * sympy.cos(m[0])
    model = levygpu.Model([*m], [*turn], turn / 3)
    y = paths(model, [1, 0, 0.5], 0.2)
    assert counts(model) == [2]
    assert_kept(y @ [1, 2, 3])
    assert_kept((y**2).sum(axis=-1))


def test_each_spin_of_a_long_chain_keeps_its_length():
    spins = [sympy.Matrix(sympy.symbols(f"s{k}_:3")) for k in range(15)]
    drift = [each for k, s in enumerate(spins) for each in s.cross(spins[k - 1])]
    noise = sympy.diag(*(s.hat() for s in spins))
    model = levygpu.Model([each for s in spins for each in s], drift, noise)
    y = paths(model, np.random.default_rng(0).normal(size=45), 0.3, areas="needed")
    assert_kept(np.linalg.norm(y.reshape(21, 64, 15, 3), axis=-1))


def test_ordinary_equations_conserve_nothing():
    assert counts(heston(), ito=True) == counts(waves_model(3)) == counts(magnet(), ito=True) == []


def test_a_path_that_is_lost_is_not_held_still():
    root = sympy.sqrt(rate)
    model = levygpu.Model([x, v], [root * v, root * x], [[v], [x]], parameters={rate: -1})
    with pytest.warns(levygpu.BlowUpWarning):
        paths(model, [1, 0], 0.1)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(2, 4), st.floats(0, 9))
def test_any_ellipsoid_in_any_units(seed, n, digits):
    rng = np.random.default_rng(seed)
    axes = 10 ** rng.uniform(-digits, digits, (n, 1)) * (np.eye(n) + 0.15 * rng.normal(size=(n, n)))
    inverse = np.linalg.inv(axes)
    state = sympy.Matrix(sympy.symbols(f"x:{n}"))
    turns = [sympy.Matrix(axes @ (a - a.T) @ inverse) @ state for a in rng.normal(size=(3, n, n))]
    model = levygpu.Model([*state], [*turns[0]], sympy.Matrix.hstack(*turns[1:]) / 2)
    y = paths(model, axes[:, 0], 0.05)
    assert_kept(np.linalg.norm(y @ inverse.T, axis=-1))
    assert (np.diff(y, axis=0) != 0).any(axis=-1).all()

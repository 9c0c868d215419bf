"""`Model.from_functions`: what it traces is what NumPy computes, and the rest it explains."""

import itertools
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.special

import levygpu
from levygpu._programs.functions import FUNCTIONS

from ..systems import waves, waves_drift

MATRIX = np.array([[0.3, -1, 0], [2, 0.5, 1], [0, 0, -0.7]])
Y = np.random.default_rng(0).uniform(-2, 2, (40, 3))
GRID = np.array([0, 0.1, 0.15, 0.4])


def no_noise(t, y, *parameters):
    return np.zeros((len(y), y.shape[1], 1))


def filled(t, y):
    f = np.zeros_like(y)
    f[:, 0] = y[:, 1] * t
    f[..., 1:] += np.sin(y[:, :2])
    f[:, -1] *= 3
    return f


def by_masks(t, y):
    f = y.copy()
    f[f < 0] = 0.25
    f[y[:, 0] > 1, 2] = t
    return f


def in_place(t, y):
    f = y.T[::-1] + 1
    np.cos(f, out=f)
    f *= 2
    np.divide(1, y.T, out=f, where=y.T > 0.5)
    return f.transpose(1, 0)


def by_matrices(t, y):
    g = np.zeros((len(y), 3, 3), like=y)
    g[:, [0, 1, 2], [1, 2, 0]] = y
    np.einsum("pii->pi", g)[...] = 2
    return (g @ np.ones_like(y, shape=(len(y), 3, 1)))[..., 0] + (g.mT @ y[:, :, None]).squeeze(2)


def unpacked(t, y):
    a, b, c = y.T
    return np.exp(-(np.array([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c]).T ** 2) / 900)


DRIFTS = [
    filled,
    by_masks,
    in_place,
    by_matrices,
    unpacked,
    lambda t, y: np.stack([y[:, 1], -y[:, 0], np.ones(len(y))], axis=-1),
    lambda t, y: np.concatenate([y[:, 1:], np.full((len(y), 1), t)], axis=1),
    lambda t, y: np.column_stack([y[:, 2], np.hstack([y[:, :1], y[:, 1:2]])]),
    lambda t, y: np.where((y > 0) & ~(y > 1) | (t < 0), y**2, -1),
    lambda t, y: (y > 0) * y + ((y > 0) + (y > 1)) + (y < 0).astype(float) + y.astype(int),
    lambda t, y: np.clip(y, -1, 0.5) + y.clip(min=0) + np.clip(1, y, None),
    lambda t, y: np.select([y < -1, y < 1], [1, y], default=t),
    lambda t, y: y - y.sum(axis=1, keepdims=True) * np.mean(y, -1)[:, None] * y.prod(1)[:, None],
    lambda t, y: y.max(axis=1)[:, None] * np.min(y, axis=1, keepdims=True) + y.cumsum(axis=1),
    lambda t, y: y * (y.std(axis=1, ddof=1) + np.var(y, axis=1) + (y > 0).any(axis=1))[:, None],
    lambda t, y: y + (sum(y.T) + (y > 0).sum(axis=1) + np.all(y > -1, axis=1))[:, None],
    lambda t, y: y @ MATRIX.T + (MATRIX @ y.T).T + np.dot(y, MATRIX) + y.dot(MATRIX[0])[:, None],
    lambda t, y: np.einsum("ij,pj,pi->pi", MATRIX, y, y) + np.einsum("...i,...i", y, y)[:, None],
    lambda t, y: (
        np.tensordot(y, MATRIX, 1) + np.vecdot(y, y)[:, None] + np.outer(y[:, 0], [1, 2, 3])
    ),
    lambda t, y: np.cross(y, [0, 0, 1.5]) + np.cross(y, y[:, ::-1]) + np.cross(y, y),
    lambda t, y: (np.roll(y, -1, axis=1) - np.roll(y, 2, 1)) * np.flip(y, 1),
    lambda t, y: y / np.linalg.norm(y, axis=1, keepdims=True) ** 3,
    lambda t, y: np.stack([np.linalg.norm(y, p, axis=-1) for p in (1, 3, np.inf)], 1),
    lambda t, y: (
        np.diff(np.pad(y, ((0, 0), (1, 1)), mode="wrap"), 2) + np.pad(y[:, 1:], ((0, 0), (0, 1)))
    ),
    lambda t, y: np.sin(y[:, :, None] - y[:, None, :]).mean(axis=2),
    lambda t, y: np.trace(np.tril(y[:, :, None] * y[:, None]), axis1=1, axis2=2)[:, None] + y,
    lambda t, y: np.polyval([1, -2, t], y) + np.interp(y, [-1, 0, 1.5], [3, 1, 2]) + np.sinc(y),
    lambda t, y: np.nan_to_num(np.sqrt(y)) + np.round(y, 1) + y % 0.7 + y // 0.3 + 2**y,
    lambda t, y: np.broadcast_to(MATRIX[0], y.shape),
    lambda t, y: np.tile(y[:, :1], (1, 3)) + np.repeat(y[:, 1:2], 3, axis=1) + y[:, [2, 0, 0]],
    lambda t, y: y.reshape(-1, 3, 1).swapaxes(1, 2)[:, 0] * np.array([np.cos(t), t, 1]),
    lambda t, y: np.asarray(y) * (y.astype(np.float32).astype(y.dtype) > 0),
]


def traced_drift(drift, y, t=0.6):
    model = levygpu.Model.from_functions(drift, no_noise, y.shape[1])
    return model.solve(y, [t, t + 1], scheme="euler", backend="numpy").y[0] - y


@pytest.mark.parametrize("drift", DRIFTS)
def test_what_people_write(drift):
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(traced_drift(drift, Y), drift(0.6, Y), rtol=1e-13, atol=1e-14)


@pytest.mark.filterwarnings("ignore::levygpu.BlowUpWarning")
@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"where"}))
def test_every_ufunc(name):
    ufunc = getattr(np, name, None) or getattr(scipy.special, name)
    values = [-2.5, -1, -0.5, -0.3, 0, 0.2, 0.5, 1, 1.5, 3, 40, np.inf, -np.inf, np.nan]
    y = np.array([(*pair, 0) for pair in itertools.product(values, repeat=2)])

    def drift(t, y):
        f = np.zeros_like(y)
        f[:, 2] = ufunc(*y.T[: ufunc.nin])
        return f

    with np.errstate(all="ignore"):
        found, expected = traced_drift(drift, y)[:, 2], drift(0, y)[:, 2]
    if name == "floor_divide":  # NumPy's own results at infinity are a convention
        found, expected = (
            array[np.isfinite(y).all(axis=1) & (y[:, 1] != 0)] for array in (found, expected)
        )
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "sri2"])
def test_paths_are_those_of_solve(scheme):
    (diffusion, jacobian), options = waves(3), {"scheme": scheme, "paths": 50, "rng": 0}
    model = levygpu.Model.from_functions(waves_drift, diffusion, 2)
    expected = levygpu.solve(waves_drift, diffusion, [1, 2], GRID, jacobian=jacobian, **options)
    np.testing.assert_allclose(model.solve([1, 2], GRID, **options).y, expected.y, atol=1e-13)


def test_parameters_and_diagonal_noise():
    model = levygpu.Model.from_functions(
        lambda t, y, p: -p["rate"] * y,
        lambda t, y, p: np.sqrt(p["y0"]) * np.cos(y),
        2,
        parameters={"rate": 1, "y0": 0.25},
    )
    rates = np.array([0.5, 3.0])
    found = pickle.loads(pickle.dumps(model)).solve([1, 2], GRID, parameters={"rate": rates}, rng=0)
    expected = levygpu.solve(
        lambda t, y: -rates[:, None] * y,
        lambda t, y: 0.5 * np.cos(y)[:, :, None] * np.eye(2),
        [1, 2],
        GRID,
        paths=2,
        rng=0,
    )
    np.testing.assert_allclose(found.y, expected.y, atol=1e-13)
    assert [symbol.name for symbol in (model.time, *model.state)] == ["t", "y0_", "y1"]


def test_it_needs_no_sympy():
    program = (
        "import sys; sys.modules['sympy'] = None; import levygpu; "
        "levygpu.Model.from_functions(lambda t, y: -y, lambda t, y: y, 1).solve([1], [0, 1])"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def branches(t, y):
    if (y > 0).all():  # here
        return y
    return -y


def branches_on_time(t, y):
    return y if t < 1 else -y  # here


def into_plain_zeros(t, y):
    f = np.zeros(y.shape)
    f[:, 0] = y[:, 1]  # here
    return f


def adds_into_plain_zeros(t, y):
    f = np.zeros(y.shape)
    f += y  # here
    return f


def one_into_plain_zeros(t, y):
    f = np.zeros(3)
    f[0] = t  # here
    return f * y


def uses_math(t, y):
    return y * math.sin(t)  # here


def picks(t, y):
    f = np.zeros_like(y)
    f[y > 0] = y[y > 0]  # here
    return f


def sorts(t, y):
    return np.sort(y, axis=1)  # here


def gamma(t, y):
    return scipy.special.gamma(y)  # here


def through_a_helper(t, y):
    return 2 * uses_math(t, y)


@pytest.mark.parametrize(
    ("drift", "advice"),
    [
        (branches, r"np\.where\(condition"),
        (branches_on_time, r"np\.where\(condition"),
        (into_plain_zeros, r"np\.zeros_like\(y"),
        (adds_into_plain_zeros, r"np\.zeros_like\(y"),
        (one_into_plain_zeros, r"np\.zeros_like\(y"),
        (uses_math, r"np\.sin for math\.sin"),
        (through_a_helper, r"np\.sin for math\.sin"),
        (picks, r"np\.where\(condition"),
        (sorts, r"does not cover numpy\.sort"),
        (gamma, "does not cover this use of gamma"),
    ],
)
def test_what_cannot_be_traced_names_its_line(drift, advice):
    place = r'drift cannot be traced at ".*test_tracing\.py", line \d+:\n    .*# here\n'
    with pytest.raises(TypeError, match=f"{place}.*{advice}"):
        levygpu.Model.from_functions(drift, no_noise, 3)


def test_hidden_state_and_randomness_are_caught():
    generator, calls = np.random.default_rng(0), itertools.count()
    for drift, message in [
        (lambda t, y: y + 1e-9 * generator.standard_normal(y.shape), "two results"),
        (lambda t, y: y * next(calls), "two results"),
        (lambda t, y: y / len(y), "where its trace gives"),
        (lambda t, y: y if isinstance(t, float) else -y, "where its trace gives"),
        (lambda t, y: y - y.mean(axis=0), "mixes different paths"),
        (lambda t, y: np.roll(y, 1), "mixes different paths"),
        (lambda t, y: y - y[0], "where its trace gives"),
    ]:
        with pytest.raises(ValueError, match=message):
            levygpu.Model.from_functions(drift, no_noise, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drift": "y"}, "drift must be a function"),
        ({"drift": lambda t, y: y.T}, r"drift returned shape \(3, 7\)"),
        ({"drift": lambda t, y: y * 1j}, "result of drift must hold"),
        ({"drift": lambda t, y: np.negative(y, out=y)}, "read-only"),
        ({"drift": lambda t, y: y * np.ones((100, 1))}, "belongs in parameters"),
        ({"diffusion": lambda t, y: y[:, 0]}, r"\(paths, n, d\)"),
        ({"n": 0}, "n must be from"),
        ({"parameters": ["a"]}, "must map names"),
        ({"parameters": {"a": [1, 2, 3]}}, "must be one number"),
        ({"parameters": {"a": "1"}}, "one finite number"),
        ({"drift": lambda t, y: y @ np.ones((3000, 3000)), "n": 3000}, "200000 operations"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        levygpu.Model.from_functions(
            **{"drift": lambda t, y: y, "diffusion": no_noise, "n": 3} | change
        )

"""The vector forms of exp, log, sin, cos, tanh and powers, against mpmath and long doubles."""

import itertools
import math

import mpmath
import numpy as np
import pytest

from ..conftest import INSTRUCTION_SETS, select
from ..machines import evaluate

both_types = pytest.mark.parametrize("dtype", [np.float64, np.float32])
NAMES = ("exp", "log", "sin", "cos", "tanh")
MOST_ULP = {"exp": 1.5, "log": 1.5, "sin": 2.5, "cos": 2.5, "tanh": 3.5, "power": 2, "small": 3.5}
SMALL_POWERS = [halves / 2 for halves in range(-8, 9)]


@pytest.fixture(params=INSTRUCTION_SETS)
def cpu(request, monkeypatch):
    return select(request.param, monkeypatch)


def exact(name, *arguments):
    """To more bits than the arguments have."""
    if arguments[0].dtype == np.float32 or np.finfo(np.longdouble).nmant > 52:
        wider = np.float64 if arguments[0].dtype == np.float32 else np.longdouble
        with np.errstate(all="ignore"):
            return getattr(np, name)(*(array.astype(wider) for array in arguments))
    return pytest.skip("needs long doubles")


def ulps(found, expected):
    """Infinity where a result that is not finite differs."""
    with np.errstate(all="ignore"):
        rounded = expected.astype(found.dtype)
        errors = np.abs(found - expected) / np.spacing(np.abs(rounded))
    same = (found == rounded) | (np.isnan(found) & np.isnan(rounded))
    return np.where(np.isfinite(errors), errors, np.where(same, 0, np.inf))


def any_bits(dtype, count, seed):
    """Evenly over the exponents, subnormal numbers included."""
    values = np.frombuffer(np.random.default_rng(seed).bytes(count * dtype().itemsize), dtype)
    return values[np.isfinite(values)]


def points(dtype):
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    quarter_turns = np.pi / 2 * np.r_[np.arange(1, 3000), rng.integers(1, 10**6, 20_000)]
    ranges = [rng.uniform(-size, size, 20_000) for size in (0.5, 2, 25, 120, 760, 2e6)]
    edges = np.log([float(x) for x in (info.max, info.tiny, info.smallest_subnormal)])
    near = [centre + rng.normal(0, 1e-3, 2000) for centre in (1, *edges)]
    subnormal = info.smallest_subnormal * np.arange(1, 2000, dtype=dtype) ** 2
    parts = [any_bits(dtype, 40_000, 1), quarter_turns, *ranges, *near, subnormal]
    return np.concatenate([np.asarray(part, dtype) for part in parts])


def specials(dtype):
    info = np.finfo(dtype)
    sizes = [0, np.inf, 1, 0.5, 2, 3, 2.5, info.max, info.smallest_subnormal, 2 / info.eps - 1]
    return np.array([np.nan, *sizes, *np.negative(sizes, dtype=dtype)], dtype)


def assert_is_numpys_where_special(found, expected):
    special = ~np.isfinite(expected) | (expected == 0) | (np.abs(expected) == 1)
    np.testing.assert_array_equal(found[special], expected[special])
    zero = expected == 0
    np.testing.assert_array_equal(np.signbit(found[zero]), np.signbit(expected[zero]))


def every_function(x):
    return [getattr(np, name)(x) for name in NAMES]


@both_types
def test_functions_over_the_whole_range(cpu, dtype):
    x = np.r_[points(dtype), specials(dtype)]
    for name, found in zip(NAMES, evaluate(cpu, every_function, x), strict=True):
        assert ulps(found, exact(name, x)).max() <= MOST_ULP[name], name
        assert name in ("exp", "log") or not (np.abs(found) > 1).any()


@both_types
def test_functions_at_nan_infinity_and_zero(cpu, dtype):
    x = np.array([np.nan, np.inf, -np.inf, 0, -0.0, 1], dtype)
    with np.errstate(all="ignore"):
        for found, expected in zip(
            evaluate(cpu, every_function, x), every_function(x), strict=True
        ):
            assert_is_numpys_where_special(found, expected)


@both_types
def test_hypot_over_the_whole_range(cpu, dtype):
    x = any_bits(dtype, 40_000, 2)
    ends = np.array([*itertools.product(specials(dtype), repeat=2)]).T
    with np.errstate(over="ignore"):
        near = x * np.random.default_rng(3).uniform(0, 2, x.size).astype(dtype)
    a, b = np.c_[[x, near], [x, x[::-1]], ends]
    (found,) = evaluate(cpu, lambda a, b: [np.hypot(a, b)], a, b)
    assert ulps(found, exact("hypot", a, b)).max() <= 1.5


def test_the_doubles_closest_to_a_quarter_turn(cpu):
    """There the sine or the cosine is as small as 1e-18, and all of it is in the reduction."""
    with mpmath.workdps(60):
        turns = [29, 9206271, 204551, 409102, 554999, 58285 * 2, 636619, 636620]
        x = np.array([float(k * mpmath.pi / 2) for k in turns])
        for name, found in zip(("sin", "cos"), evaluate(cpu, every_function, x)[2:4], strict=True):
            expected = np.array([float(getattr(mpmath, name)(value)) for value in x])
            assert ulps(found, expected).max() <= MOST_ULP[name]


def test_far_out_the_sine_is_the_c_librarys(cpu):
    x = np.array([1.1e6, -1e22, 6381956970095103 * 2.0**797])
    expected = [[function(value) for value in x] for function in (math.sin, math.cos)]
    np.testing.assert_array_equal(evaluate(cpu, every_function, x)[2:4], expected)


@both_types
def test_powers_over_the_whole_range(cpu, dtype):
    rng, reach = np.random.default_rng(2), np.log(float(np.finfo(dtype).max)) * 1.1
    near_one = 1 + rng.normal(0, 1, 30_000) * 10 ** rng.uniform(-6, -1, 30_000)
    x = np.r_[abs(any_bits(dtype, 30_000, 3)), near_one, rng.uniform(0.5, 2, 60_000)].astype(dtype)
    x = x[(x != 1) & (x > 0)]
    y = (rng.uniform(-reach, reach, x.size) / np.log(x, dtype=np.float64)).astype(dtype)
    x, y = np.r_[x, -x, -x[:99]], np.r_[y, np.rint(y), y[:99]]
    (found,) = evaluate(cpu, lambda x, y: [x**y], x, y)
    assert ulps(found, exact("power", x, y)).max() <= MOST_ULP["power"]


@both_types
def test_powers_at_nan_infinity_and_zero(cpu, dtype):
    x, y = np.array([*itertools.product(specials(dtype), repeat=2)]).T
    (found,) = evaluate(cpu, lambda x, y: [x**y], x, y)
    with np.errstate(all="ignore"):
        assert_is_numpys_where_special(found, exact("power", x, y).astype(dtype))
    assert ulps(found, exact("power", x, y)).max() <= MOST_ULP["power"]


@both_types
def test_small_powers_as_products(cpu, dtype):
    x = np.r_[specials(dtype), points(dtype)[:100_000]]
    columns = evaluate(cpu, lambda x: [x**power for power in SMALL_POWERS], x)
    for power, found in zip(SMALL_POWERS, columns, strict=True):
        # NumPy's x ** 0.5 is its square root, which differs from pow at -0 and -inf.
        expected = exact("sqrt", x) if power == 0.5 else exact("power", x, np.full_like(x, power))
        assert ulps(found, expected).max() <= MOST_ULP["small"], power
        with np.errstate(all="ignore"):
            assert_is_numpys_where_special(found[:21], expected[:21].astype(dtype))


@both_types
def test_a_lane_does_not_depend_on_its_neighbours(cpu, dtype):
    x = np.linspace(-9, 9, 200, dtype=dtype)
    spoilt = np.where(np.arange(200) % 3, x, dtype(1e30))
    np.testing.assert_array_equal(
        *(evaluate(cpu, every_function, array)[:, 1::3] for array in (x, spoilt))
    )


def test_an_error_of_five_ulp_is_seen():
    x = np.linspace(0.1, 1, 50)
    assert ulps(np.exp(x) + 5 * np.spacing(np.exp(x)), exact("exp", x)).min() > 4
    assert ulps(np.array([np.nan, 1.0]), np.array([1.0, np.inf])).tolist() == [np.inf] * 2

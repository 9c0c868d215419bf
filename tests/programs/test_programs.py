"""Random programs on every machine, and their derivatives."""

import mpmath
import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

from levygpu._programs import derivative, graph, stages
from levygpu._programs.lowering import lowered
from levygpu._programs.on_arrays import OnArrays

from ..conftest import INSTRUCTION_SETS, select
from ..machines import evaluate

# Each keeps [-2, 2] within itself at a modest slope, so that rounding errors stay small.
SMOOTH = {
    "add": lambda f, a, b: (a + b) / 2,
    "subtract": lambda f, a, b: -(a - b) * 0.5,
    "multiply": lambda f, a, b: a * b * 0.5,
    "divide": lambda f, a, b: a / (3 + b),
    "power": lambda f, a, b: (2.5 + a) ** (b / 5),
    "small powers": lambda f, a, b: (3 + a) ** -1.5 + b**3 / 8,
    "arctan2": lambda f, a, b: f("arctan2", a, 3 + b),
    "hypot": lambda f, a, b: f("hypot", a, 3 + b) / 3,
    **{
        name: lambda f, a, b, name=name: f(name, a + b)
        for name in ("sin", "cos", "tanh", "erf", "erfc", "arctan")
    },
    **{
        name: lambda f, a, b, name=name: f(name, a / 3)
        for name in ("exp", "expm1", "log1p", "tan", "sinh", "cosh", "arcsin", "arcsinh", "arctanh")
    },
    **{
        name: lambda f, a, b, name=name: f(name, 4 + a) - 1
        for name in ("sqrt", "cbrt", "log", "arccosh")
    },
    "arccos": lambda f, a, b: f("arccos", a / 3) - 1,
}
# These jump only where their arguments are exact, so that rounding cannot change the side.
KINKED = {
    "maximum": lambda f, a, b, x, y: f("maximum", a, b),
    "minimum": lambda f, a, b, x, y: f("minimum", a, b),
    "absolute": lambda f, a, b, x, y: abs(a),
    "sign": lambda f, a, b, x, y: f("sign", x) * a,
    "floor": lambda f, a, b, x, y: f("floor", y) * a / 2,
    "fmod": lambda f, a, b, x, y: f("fmod", x, 3 + y) / 2 + a / 2,
    "copysign": lambda f, a, b, x, y: f("copysign", a, y),
    "where": lambda f, a, b, x, y: f("where", (x < y) | f("logical_not", x <= 1), a, b),
    "equal": lambda f, a, b, x, y: f("where", f("equal", x, y) & f("not_equal", x, 0), a, 0.25),
}
NAMES = [*SMOOTH, *KINKED]
lines = st.tuples(st.sampled_from(NAMES), st.integers(0, 5), st.integers(0, 60))
recipes = st.lists(lines, min_size=6, max_size=40)
EVERY_OPERATION = [(name, 0, 3 * index) for index, name in enumerate(NAMES)]


def follow(recipe, f, x, y):
    values = [x, y]
    for name, near, far in recipe:
        a, b = values[-1 - near % len(values)], values[far % len(values)]
        values.append(SMOOTH[name](f, a, b) if name in SMOOTH else KINKED[name](f, a, b, x, y))
    return values[2:]


def in_numpy(name, *arguments):
    return (getattr(np, name, None) or getattr(scipy.special, name))(*arguments)


def grid(dtype):
    """With ties and zeros, and more points than a pack holds."""
    x, y = np.meshgrid(*[np.r_[np.arange(-1.75, 2, 0.5), 0, 1]] * 2)
    return x.ravel().astype(dtype), y.ravel().astype(dtype)


def assert_agrees(target, recipe, dtype):
    def function(x, y):
        return follow(recipe, in_numpy, x, y)

    found, expected = evaluate(target, function, *grid(dtype)), function(*grid("f8"))
    np.testing.assert_allclose(found, expected, rtol=0, atol=100 * np.finfo(dtype).eps)


def test_the_recipes_use_every_operation():
    built = graph.Graph()
    outputs = follow(EVERY_OPERATION, built.apply, built.input("x", 0), built.input("x", 1))
    used = {operation for operation, _ in built.program(outputs).lines}
    assert used >= {*graph.UNARY, *graph.BINARY, *graph.COMPARISONS, *graph.LOGICAL, "where"}


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_every_operation_on_every_machine(backend, dtype):
    assert_agrees(backend, EVERY_OPERATION, dtype)


@pytest.mark.parametrize("variant", ["numpy", *INSTRUCTION_SETS])
@given(recipe=recipes, dtype=st.sampled_from(["f8", "f4"]), stage=st.sampled_from([3, 17, 1500]))
def test_random_programs_on_the_cpu(monkeypatch, variant, recipe, dtype, stage):
    monkeypatch.setattr(stages, "_STAGE_LINES", stage)
    assert_agrees(select(variant, monkeypatch), recipe, dtype)


@settings(max_examples=6)
@given(recipe=recipes, dtype=st.sampled_from(["f8", "f4"]))
def test_random_programs_in_cuda(cuda, recipe, dtype):
    assert_agrees(cuda, recipe, dtype)


def test_numbers_that_are_not_finite(backend):
    def function(x):
        return [np.clip(x, -np.inf, np.inf), np.where(x > 0, np.nan, -np.inf), np.maximum(x, 0)]

    x = np.array([np.nan, -1, 2, np.inf])
    np.testing.assert_array_equal(evaluate(backend, function, x), function(x))


def slopes(write, point, direction):
    """Of the outputs that ``write(apply, *inputs)`` gives."""
    built = graph.Graph()
    program = built.program(write(built.apply, *(built.input("x", i) for i in range(len(point)))))
    tangents = derivative.tangents(program, built, built.input, lambda _, i: built.input("v", i))
    banks = {"x": np.array(point, float), "v": np.array(direction, float)}
    with np.errstate(all="ignore"):
        arithmetic = OnArrays(np, np.dtype(float))
        return lowered(built.program(tangents)).run(arithmetic, lambda bank, i: banks[bank][i])


def in_mpmath(name, *arguments):
    own = {
        "maximum": max,
        "minimum": min,
        "where": lambda condition, a, b: a if condition else b,
        "logical_not": lambda a: not a,
        "equal": lambda a, b: a == b,
        "not_equal": lambda a, b: a != b,
        "copysign": lambda a, b: abs(a) * mpmath.sign(b),
        "fmod": lambda a, b: mpmath.sign(a) * mpmath.fmod(abs(a), b),
    }
    return (own.get(name) or getattr(mpmath, name.replace("arc", "a")))(*arguments)


def assert_has_the_slopes_of_differences(recipe, point):
    direction = (0.7, -1.3)
    with mpmath.workdps(50):
        step = mpmath.mpf("1e-20")
        ahead, behind = (
            follow(
                recipe,
                in_mpmath,
                *(x + sign * step * v for x, v in zip(point, direction, strict=True)),
            )
            for sign in (1, -1)
        )
        expected = [float((a - b) / (2 * step)) for a, b in zip(ahead, behind, strict=True)]
    found = slopes(lambda f, x, y: follow(recipe, f, x, y), point, direction)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("point", [(0.3, 1.7), (1.9, -1.6), (-1.2, -0.4)])
def test_the_slope_of_every_operation(point):
    for name in NAMES:
        assert_has_the_slopes_of_differences([(name, 1, 1)], point)


@given(recipes)
def test_the_slopes_of_random_programs(recipe):
    assert_has_the_slopes_of_differences(recipe, (0.3141, -1.2718))


@pytest.mark.parametrize(
    ("write", "x", "speed", "expected"),
    [
        (lambda f, x: f("sqrt", x), 0, 0, 0),
        (lambda f, x: f("sqrt", x), 0, 1, np.inf),
        (lambda f, x: f("sqrt", f("maximum", x, 0)), 0, 1, 0),
        (lambda f, x: f("sqrt", f("maximum", 0, x)), -1, 1, 0),
        (lambda f, x: f("maximum", x, 0) ** 0.3, -1, 1, 0),
        (lambda f, x: f("sqrt", abs(x)), 0, -1, 0),
        (lambda f, x: f("minimum", 3 * x, -2 * x), 0, 1, -2),
        (lambda f, x: f("maximum", x, 3 * x), 0, -1, -1),
        (lambda f, x: f("where", x > 0, f("log", x), 0), 0, 1, 0),
        (lambda f, x: x**1.5, 0, 1, 0),
        (lambda f, x: 0.0**x, 2, 1, 0),
    ],
)
def test_kinks_and_infinite_slopes(write, x, speed, expected):
    assert slopes(lambda f, x: [write(f, x)], [x], [speed]) == [expected]

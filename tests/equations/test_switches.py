"""The analysis of a program's switches: where they are, and whether the value jumps there."""

import itertools

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Abs, Eq, Heaviside, Max, Min, Mod, Piecewise, floor, pi, sign, sin, sqrt

import levygpu
from levygpu._analysis.ranges import Ranges
from levygpu._analysis.switches.dates import find_dates
from levygpu._analysis.switches.jumps import find_jumps
from levygpu._equations.parameters import Parameters

from ..systems import rate, t, v, x


def program_of(expression):
    return levygpu.Model([x, v], [expression, 0], [1, 1], time=t, parameters=[rate])._equation.drift


def jumps(program):
    ranges = Ranges(np.array([0.0, 1]), np.ones((1, 2)), Parameters(["rate"], np.array([0.3]), {}))
    return bool(find_jumps(program, ranges, {("state", 0), ("state", 1)}))


CONTINUOUS = [
    x * sign(x),
    x * Abs(x) / (1 + x**2),
    (x - 1) * Heaviside(x - 1),
    Piecewise((sqrt(x), x > 0), (0, True)),
    Piecewise((x ** (1 / 7), x > 0), (0, True)),
    Piecewise((sin(x) / x, sympy.Ne(x, 0)), (1, True)),
    Piecewise((x - 90, (x > 90) & (x <= 100)), (110 - x, (x > 100) & (x < 110)), (0, True)),
    Piecewise((x**2 / 2, Abs(x) < rate), (rate * (Abs(x) - rate / 2), True)),
    Piecewise((1 - x**2 - v**2, x**2 + v**2 < 1), (0, True)),
    Piecewise((x, x > v), (v, True)),
    Piecewise((x, t < 0.5), (v, True)),
    Abs(Mod(x, 2) - 1),
    sin(2 * pi * Mod(x, 1)),
    floor(x) + Mod(x, 1),
    sympy.cos(sympy.atan2(v, x + 0 * v)) * (x**2 + v**2),
    sympy.atan2(x, 1 + v**2),
    1 / x,
    sympy.tan(x),
    sympy.tanh(1e6 * (x - 1)),
    Min(Max((x - 100) / 1e-3, 0), 1),
]
BROKEN = [
    x / Abs(x),
    x / sqrt(x**2),
    (x - 3) / Max(x - 3, 3 - x),
    sympy.atan2(v, x),
    sympy.atan(1 / (x - 2)),
    Piecewise((1, Eq(Max(x, 0), 0)), (0, True)),
    Piecewise((1, Eq(floor(x), 3)), (0, True)),
    Piecewise((1, Max(x - 5, 0) > 0), (0, True)),
    Piecewise((x - 1 + 1e-7, x > 1), (0, True)),
    Piecewise((1e-20, x > 1e9), (0, True)),
    Piecewise((1, (x - 40) ** 2 + (v + 7) ** 2 < 1e-4), (0, True)),
    Piecewise((Max(v - 900, 0), x > 0), (0, True)),
    Piecewise((Max(t - 0.9, 0), x > 0), (0, True)),
    Piecewise((x - 90, (x > 90) & (x <= 100)), (110 - x, (x > 100) & (x < 109)), (0, True)),
    sin(3 * Mod(x, 1)),
    sign(x - rate),
]


@pytest.mark.parametrize("expression", CONTINUOUS + BROKEN, ids=str)
def test_a_jump_is_told_from_a_kink(expression):
    assert jumps(program_of(expression)) == (expression in BROKEN)


@st.composite
def pieces(draw):
    """Knots, and for each interval a parabola that starts where the last one ended."""
    scale, size = (10.0 ** draw(st.integers(-8, 8)) for _ in range(2))
    knots = (
        scale
        * np.sort(draw(st.lists(st.integers(-999, 999), min_size=1, max_size=5, unique=True)))
        / 7
    )
    numbers = st.integers(-9, 9)
    height, formulas = size * draw(numbers), []
    for start, end in zip([knots[0], *knots], [*knots, knots[-1]], strict=True):
        u = (x - start) / scale
        formulas.append(height + size * (draw(numbers) * u + draw(numbers) * u**2 / 100))
        height = float(sympy.sympify(formulas[-1]).subs(x, end))
    return knots, formulas, size


@given(pieces(), st.data())
def test_continuous_pieces_never_jump_and_broken_ones_always_do(drawn, data):
    knots, formulas, size = drawn

    def whole():
        below = [data.draw(st.sampled_from([x < knot, x <= knot])) for knot in knots]
        return program_of(Piecewise(*zip(formulas, [*below, True], strict=True)))

    assert not jumps(whole())
    formulas[data.draw(st.integers(0, len(knots)))] += size * data.draw(st.sampled_from([1e-5, -1]))
    assert jumps(whole())


@pytest.mark.parametrize(
    ("expression", "dates"),
    [
        (Piecewise((1, t < rate), (0, True)), [0.3]),
        (Heaviside(t**2 - 2), [2**0.5]),
        (Piecewise((x, Mod(t, 0.7) < 0.1), (0, True)), [0.1, 0.7, 0.8, 1.4, 1.5]),
        (floor(t / rate / 3), [0.9, 1.8]),
        (sign(sin(4 * t)), [np.pi / 4, np.pi / 2]),
        (Piecewise((1, Abs(t - 1) < 1e-9), (0, True)), [1 - 1e-9, 1, 1 + 1e-9]),
        (Max(t - 0.25, 0) * x, [0.25]),
        (Piecewise((1, x > t), (0, True)), []),
    ],
    ids=str,
)
def test_dates_are_found(expression, dates):
    found, complete = find_dates([program_of(expression)], np.array([0.3]), 0, 2)
    assert complete
    assert [date for date in np.unique(found.round(13)) if 0 < date < 2] == pytest.approx(
        dates, abs=1e-12
    )


def test_too_many_dates_are_not_called_complete():
    assert not find_dates([program_of(floor(1e5 * t))], np.array([0.3]), 0, 2).complete


FORMS = [
    lambda a, b: a + b,
    lambda a, b: a * b + a,
    lambda a, b: 2 * (a | b) - (a & b),
    lambda a, b: sum([a, b, a]),
    lambda a, b: np.where(a, 3.0, 1.0) * (b + b),
    lambda a, b: np.add(a, b) + (a ^ b),
]


@given(
    st.sampled_from(FORMS),
    st.lists(st.sampled_from("tpyn"), min_size=2, max_size=2),
    st.lists(st.integers(-500, 500), min_size=2, max_size=2),
)
def test_a_traced_piecewise_model_is_its_function_on_both_sides(form, kinds, levels):
    def drift(t, y, p):
        of = {"t": t, "p": p["rate"], "y": y, "n": np.float64(1) * t}
        return form(*(of[kind] > level for kind, level in zip(kinds, levels, strict=True))) + 0 * y

    model = levygpu.Model.from_functions(drift, 0, 1, parameters={"rate": 1})
    sides = [level + by for level in levels for by in (-0.5, 0.5)]
    y0 = np.array(sides)[:, None]
    for time, value in itertools.product(sides, sides):
        options = {"parameters": {"rate": value}, "scheme": "euler", "backend": "numpy"}
        found = model.solve(y0, [time, time + 1], **options).y[0] - y0
        np.testing.assert_array_equal(found, drift(time, y0, {"rate": value}))


def test_a_number_is_not_changed_in_place():
    def drift(t, y, p):
        doubled, later = p["rate"], t
        doubled *= 2
        later += 1
        return np.where(t > 50, doubled + p["rate"] + later - t, 0) + 0 * y

    model = levygpu.Model.from_functions(drift, 0, 1, parameters={"rate": 5})
    assert model.solve(0, [60, 61], scheme="euler").y.item() == 16


@pytest.mark.parametrize("name", ["t", "y", "p"])
def test_a_trace_that_differs_only_past_a_far_switch_is_refused(name):
    def drift(t, y, p):
        far = {"t": t, "y": y, "p": p["rate"]}[name] > 12345
        return np.where(far, 1 + isinstance(t, float), 0.0) + 0 * y

    with pytest.raises(ValueError, match="where its trace gives 1"):
        levygpu.Model.from_functions(drift, 1, 1, parameters={"rate": 1})

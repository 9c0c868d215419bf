"""Which noises commute, against SymPy's derivatives in 60 digits."""

import itertools

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Max, Piecewise, exp, sin, sqrt

import levygpu
from levygpu._analysis.structure.brackets import brackets_of

x, y, z, t, a, b = sympy.symbols("x y z t a b", real=True)


def kept(model):
    brackets, pairs = brackets_of(model._equation), range(model._equation.dim)
    return {pair for pair in itertools.combinations(pairs, 2) if not brackets.vanishes(*pair)}


def of(*rows):
    state = [x, y, z][: len(rows)]
    return levygpu.Model(state, [0] * len(rows), rows, parameters={a: 0, b: 1}, time=t)


TURN = np.array([[0.3, -1.1, 0.2], [0.7, 0.1, 0.9], [-0.4, 0.6, 1.3]])
COMMUTING = {
    "a basket": [[0.2 * x, 0], [0.3 * a * y, 0.3 * sqrt(1 - a**2) * y]],
    "one shape": [[a * sqrt(Max(x, 0)), sin(t) * sqrt(Max(x, 0))]],
    "a fraction": [[0.3 / (1 + x**2), 0.7 / (1 + x**2)]],
    "births and deaths": [[sqrt(a * x), -sqrt(b * x)]],
    "a turn and a stretch": [[-y, x], [x, y]],
    "a matrix and its square": np.stack(
        [TURN @ [x, y, z], (TURN @ TURN + 0.1 * TURN) @ [x, y, z]], axis=1
    ).tolist(),
    "the gradient of a potential": [[1, 0], [0, 1], [y * sympy.cos(x * y), x * sympy.cos(x * y)]],
    "pieces": [[k * Piecewise((x, x < 1), (x**3, True)) for k in (0.1, 0.7)]],
}
NOT_COMMUTING = {
    "far away": [[1, 0], [0, Max(x - 900, 0)]],
    "in a narrow bump": [[1, 0], [0, exp(-1e6 * (x - 900) ** 2)]],
    "a parameter that is zero": [[1, 0], [0, 1 + a * x]],
    "parameters that are equal": [[x**b, x]],
    "late": [[1, 0], [0, Piecewise((x, t > 1e6), (1, True))]],
    "in other units": [[x, x + 1e-30 * x**3]],
    "by a part in 1e12": [[-y, x], [x, (1 + 1e-12) * y]],
    "below float's range": [[1e-200, 0], [0, 1e-200 * x]],
    "on one side": [[x, abs(x) + Max(x, 3)]],
    "roots with an offset": [[sqrt(a * x), sqrt(b * x + 1e-20)]],
}


@pytest.mark.parametrize("rows", COMMUTING.values(), ids=COMMUTING)
def test_noises_that_commute(rows):
    assert not kept(of(*rows))


@pytest.mark.parametrize("rows", NOT_COMMUTING.values(), ids=NOT_COMMUTING)
def test_a_bracket_that_is_zero_only_somewhere(rows):
    assert kept(of(*rows)) == {(0, 1)}


def test_a_traced_model():
    factor = np.linalg.cholesky(0.4 + 0.6 * np.eye(5))

    def diffusion(t, y):
        g = y[:, :, None] * factor
        g[:, 4, 4] *= 1 + np.maximum(y[:, 0] - 900, 0)
        return g

    assert kept(levygpu.Model.from_functions(lambda t, y: 0 * y, diffusion, 5)) == {(0, 4)}


FACTORS = [
    *(f for s in (x, y, z) for f in (s, s, s**2, sin(s), sqrt(1 + s**2), 1 / (2 + s**2))),
    *(Max(x - 900, 0), abs(y), Piecewise((z, y > 40), (1, True)), x + y, a, t, 1 + 1e-9 * z),
]
ENTRIES = st.just(0) | st.builds(
    lambda number, factors: number * sympy.Mul(*factors),
    st.sampled_from([1, -1, 0.3, 1e-12, 7e9]),
    st.lists(st.sampled_from(FACTORS), max_size=2),
)
POINTS = np.random.default_rng(0).normal(size=(12, 5)) * np.repeat([1, 3000], 6)[:, None]


@settings(max_examples=60)
@given(st.lists(ENTRIES, min_size=9, max_size=9), st.booleans())
def test_no_bracket_of_a_random_model_is_dropped_unless_it_is_zero(entries, alike):
    g = sympy.Matrix(3, 3, entries)
    if alike:
        g[:, 2] = 0.7 * g[:, 0]
    found, state = kept(of(*g.tolist())), sympy.Matrix([x, y, z])
    assert not (alike and (0, 2) in found and all(e.is_polynomial(x, y, z) for e in g))
    for j, k in {*itertools.combinations(range(3), 2)} - found:
        halves = [*(g[:, k].jacobian(state) @ g[:, j]), *(g[:, j].jacobian(state) @ g[:, k])]
        at = sympy.lambdify([x, y, z, t, a], halves, [{"Heaviside": lambda u, *_: u > 0}, "mpmath"])
        with mpmath.workdps(60):
            for point in POINTS:
                values = at(*map(mpmath.mpf, point))
                for first, second in zip(values[:3], values[3:], strict=True):
                    assert abs(first - second) <= 1e-13 * abs(first)


@pytest.mark.slow
def test_powers_of_sums_are_not_expanded_without_end():
    expression = x + y + z
    for k in range(40):
        expression = (expression + k) ** 3 / (1 + expression * y) + sqrt(expression**2 + 1)
    model = of([expression, 1], [x, expression], [1, y])
    assert kept(model) == {(0, 1)}

"""What must not change a path, beyond rounding: the noise's units, the clock's origin, a pause."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import levygpu
from levygpu._base.arrays import namespace, to_host

SCHEMES = ["euler", "milstein", "sri2", "taylor"]
CORRELATION = np.array([[1, 0.4], [0.4, 1]])
x, v, t, first, second, origin = sympy.symbols("x v t first second origin")
MODEL = levygpu.Model(
    [x, v],
    [sympy.sin(v + t - origin) - x, -v],
    sympy.Matrix(
        2, 2, lambda i, j: 0.6 * sympy.sin((v, x)[i] + int(j) + (t - origin)) / (first, second)[j]
    ),
    parameters=[first, second, origin],
    time=t,
)


def by_model(backend):
    def run(y0, grid, units=(1, 1), start=0, **options):
        values = {first: units[0], second: units[1], origin: start}
        return MODEL.solve(y0, grid, parameters=values, backend=backend, **options).y

    return run


def by_functions(diagonal):
    def run(y0, grid, units=(1, 1), start=0, **options):
        def angles(t, y):
            return (y if diagonal else y[:, ::-1, None]) + np.arange(2) + (t - start)

        def jacobian(t, y):
            slopes = 0.6 * np.cos(angles(t, y)) / units
            return slopes if diagonal else slopes[..., None] * np.eye(2)[::-1, None]

        def drift(t, y):
            return np.sin(y + (t - start))

        def diffusion(t, y):
            return 0.6 * np.sin(angles(t, y)) / units

        return levygpu.solve(drift, diffusion, y0, grid, jacobian=jacobian, **options).y

    return run


ENGINES = {
    "compiled": by_model("auto"),
    "on arrays": by_model("numpy"),
    "functions": by_functions(diagonal=False),
    "diagonal functions": by_functions(diagonal=True),
}
CASES = [(e, s) for e in ENGINES for s in SCHEMES if s != "taylor" or "functions" not in e]
every_case = pytest.mark.parametrize(("engine", "scheme"), CASES)
# In sixty-fourths, so that a shift of the clock is exact.
grids = st.lists(st.integers(1, 12), min_size=2, max_size=6).map(lambda h: np.cumsum([0, *h]) / 64)
common = st.fixed_dictionaries(
    {"calculus": st.sampled_from(["ito", "stratonovich"]), "rng": st.integers(0, 99)}
)
Y0 = np.linspace(-1, 1, 10).reshape(5, 2)
quick = settings(max_examples=10)


@every_case
@quick
@given(
    grid=grids,
    options=common,
    units=st.tuples(*[st.floats(-6, 6).map(lambda power: 10**power)] * 2),
    correlation=st.sampled_from([np.eye(2), CORRELATION]),
)
def test_the_units_of_the_noise(engine, scheme, grid, options, units, correlation):
    run, cov = ENGINES[engine], correlation * np.outer(units, units)
    expected = run(Y0, grid, scheme=scheme, cov=correlation, **options)
    found = run(Y0, grid, units, scheme=scheme, cov=cov, **options)
    np.testing.assert_allclose(found, expected, atol=1e-13, rtol=0)


@every_case
@quick
@given(grid=grids, options=common, start=st.sampled_from([-3, 2020, 1_700_000_000]))
def test_the_origin_of_the_clock(engine, scheme, grid, options, start):
    run = ENGINES[engine]
    found = run(Y0, start + grid, start=start, scheme=scheme, save=start + grid[1:], **options)
    expected = run(Y0, grid, scheme=scheme, save=grid[1:], **options)
    np.testing.assert_allclose(found, expected, atol=1e-13, rtol=0)


@every_case
@quick
@given(grid=grids, options=common, data=st.data())
def test_two_windows_are_one_run(engine, scheme, grid, options, data):
    run, cut = ENGINES[engine], data.draw(st.integers(1, grid.size - 2))
    options |= {"scheme": scheme, "cov": CORRELATION, "offset": 3}
    halfway = run(Y0, grid[: cut + 1], **options)[0]
    found = run(halfway, grid[cut:], first_step=cut, **options)
    np.testing.assert_array_equal(found, run(Y0, grid, **options))
    assert (run(halfway, grid[cut:], **options) != found).all()


@pytest.mark.parametrize("scheme", ["sri2", "taylor"])
def test_all_three_on_a_gpu(cuda, scheme):
    grid, units, options = np.arange(5) / 8, (1e3, 1e-2), {"scheme": scheme, "rng": 0}
    run, cov = by_model("cuda"), CORRELATION * np.outer(units, units)
    halfway = run(cuda.put(Y0), 2020 + grid[:3], units, 2020, cov=cov, **options)[0]
    found = run(halfway, 2020 + grid[2:], units, 2020, cov=cov, first_step=2, **options)
    assert namespace(found) is cuda.xp
    expected = ENGINES["on arrays"](Y0, grid, cov=CORRELATION, **options)
    np.testing.assert_allclose(to_host(found), expected, atol=1e-13, rtol=0)

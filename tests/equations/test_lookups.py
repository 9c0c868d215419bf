"""A long `np.interp` is data: right on every backend, and no longer a program than a short one."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import levygpu
from levygpu._programs import traced_functions
from levygpu._programs.lookups import MOST_ENTRIES


def reading(knots, heights, **ends):
    """Return a model whose second coordinate gains the table's value at the first."""

    def drift(t, y):
        return np.stack([0 * y[:, 0], np.interp(y[:, 0], knots, heights, **ends)], axis=1)

    return levygpu.Model.from_functions(drift, lambda t, y: 0 * y, 2)


def values_at(model, points, **options):
    y0 = np.stack([points, np.zeros_like(points)], axis=1)
    return model.solve(y0, [0, 1], scheme="euler", rng=0, **options).y[-1, :, 1]


def random_table(seed, size, spacing):
    generator = np.random.default_rng(seed)
    gaps = {
        "even": np.ones(size),
        "uneven": generator.exponential(size=size),
        "wild": 10 ** generator.uniform(-6, 2, size),
        "with jumps": generator.integers(0, 3, size) * 1.0,
    }[spacing]
    knots = gaps.cumsum() * 0.37 - 3
    near = [np.nextafter(knots, way) for way in (-np.inf, np.inf)]
    inside = generator.uniform(knots[0], knots[-1], 100)
    return knots, generator.normal(size=size), np.r_[knots, *near, inside, -1e30, 1e30]


SPACINGS = ("even", "uneven", "wild", "with jumps")


@settings(max_examples=20)
@given(st.integers(0, 99), st.integers(17, 3000), st.sampled_from(SPACINGS))
def test_a_table_in_the_state_is_numpys(seed, size, spacing):
    knots, heights, points = random_table(seed, size, spacing)
    model = reading(knots, heights, left=7, right=-7)
    expected = np.interp(points, knots, heights, left=7, right=-7)
    for backend in ("auto", "numpy"):
        np.testing.assert_allclose(values_at(model, points, backend=backend), expected, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spacing", SPACINGS)
def test_it_has_the_bits_of_a_line_for_each_knot(monkeypatch, dtype, spacing):
    knots, heights, points = random_table(1, 100, spacing)
    model = pickle.loads(pickle.dumps(reading(knots, heights)))
    monkeypatch.setattr(traced_functions, "_FEW_KNOTS", 100)
    expected = values_at(reading(knots, heights), points.astype(dtype))
    np.testing.assert_array_equal(values_at(model, points.astype(dtype)), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_on_a_gpu(emulated, dtype):
    knots, heights, points = random_table(2, 100, "with jumps")
    model, points = reading(knots, heights), points.astype(dtype)
    found = values_at(model, points, backend="cuda")
    np.testing.assert_allclose(found, values_at(model, points), atol=100 * np.finfo(dtype).eps)


def test_a_lost_path_reads_no_memory_beyond_the_table():
    knots, heights, _ = random_table(3, 100, "uneven")
    with pytest.warns(levygpu.BlowUpWarning):
        found = values_at(reading(knots, heights), np.array([np.nan, np.inf, -np.inf, knots[5]]))
    np.testing.assert_array_equal(found, [np.nan, heights[-1], heights[0], heights[5]])


def forced(knots, force):
    return levygpu.Model.from_functions(lambda t, y: np.interp(t, knots, force) - y, 0.3, n=1)


def test_a_long_table_in_time():
    knots = np.linspace(0, 1, 300_001)
    model = forced(knots, np.sin(3 * knots))
    assert len(model._equation.drift.lines) < 30
    right = (np.sin(3) - 3 * np.cos(3) + 3 * np.exp(-1)) / 10
    found = model.estimate(model.state[0], 0, 1, error=1e-3, rng=0)
    assert found.mean == pytest.approx(right, abs=3e-3)
    assert found.levels[0].steps < 100
    assert not found.warnings


def test_one_tall_knot_among_many_is_not_stepped_over():
    knots, force = np.linspace(0, 1, 100_001), np.zeros(100_001)
    force[31_417] = 1e5
    model = forced(knots, force)
    found = model.estimate(model.state[0], 0, 1, error=0.003, rng=0)
    assert found.mean == pytest.approx(np.exp(0.31417 - 1), abs=0.01)


def test_a_table_too_rough_for_its_corners_to_be_dates_warns():
    model = forced(np.linspace(0, 1, 50_001), np.random.default_rng(0).normal(size=50_001))
    with pytest.warns(levygpu.EstimateWarning, match="more than 10,000 dates"):
        model.estimate(model.state[0], 0, 1, error=0.1, rng=0)


def test_a_gradient_goes_through_a_table_unless_it_jumps():
    knots = np.linspace(-5, 5, 2001)
    model = levygpu.Model.from_functions(lambda t, y: np.interp(y, knots, -np.sin(knots)), 0.0, 1)
    found = model.estimate(model.state[0], 1, 1, error=1e-4, gradient=["y0"], rng=0)
    end = integrate.odeint(lambda y, _: -np.sin(y), 1, [0, 1])[-1, 0]
    assert found.gradient["y0"].mean == pytest.approx(np.sin(end) / np.sin(1), abs=2e-3)
    heights = -np.sin(knots) + 1e-3 * (np.arange(2001) > 1500)
    knots[1501] = knots[1500]
    model = levygpu.Model.from_functions(lambda t, y: np.interp(y, knots, heights), 1.0, 1)
    with pytest.raises(ValueError, match="jump, from a table"):
        model.estimate(model.state[0], 1, 1, error=0.01, gradient=["y0"])


def test_too_long_a_table_is_refused():
    knots = np.arange(MOST_ENTRIES + 1.0)
    with pytest.raises(TypeError, match="may have 16,777,215 knots"):
        forced(knots, knots)

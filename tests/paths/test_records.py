"""Quantities that `Model.solve` records on each path."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import levygpu
from levygpu.functionals import at, integral, maximum, stopped

from ..systems import t, x

pytestmark = pytest.mark.filterwarnings("error")

REVERTING = levygpu.Model(x, -x, 1 + 0.3 * sympy.cos(x), time=t)
GRID = np.linspace(0, 1, 9)


@given(st.lists(st.floats(0.01, 0.3), min_size=2, max_size=9), st.floats(-2, 2), st.data())
def test_records_are_those_of_the_saved_path_and_average_to_the_estimate(steps, start, data):
    grid, date = np.cumsum([0, *steps]), data.draw(st.integers(0, len(steps)))
    record = [integral(x**2), t * at(x, grid[date]), x > 0.25]
    options = {"paths": 7, "rng": 0, "save": "all", "scheme": "euler"}
    run = REVERTING.solve(start, grid, record=record, **options)
    y = run.y[..., 0]
    held = grid[:, None] * y[np.minimum(np.arange(grid.size), date)]
    expected = [integrate.cumulative_trapezoid(y**2, grid, axis=0, initial=0), held, y > 0.25]
    np.testing.assert_allclose(run.records, np.stack(expected, axis=-1), atol=1e-12)
    found = REVERTING.estimate(record[:2], start, grid, **options)
    np.testing.assert_allclose(found.mean, run.records[..., :2].mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_recording_changes_no_path_and_ends_with_a_stop(backend, dtype):
    options = {"stop": x > 0.6, "paths": 40, "rng": 1, "save": [0.5, 1], "backend": backend.name}
    record = [stopped, t, integral(1), maximum(x), at(x, 0.75)]
    run = REVERTING.solve(dtype([0.1]), GRID, record=record, **options)
    plain = REVERTING.solve(dtype([0.1]), GRID, **options)
    assert (plain.records, run.records.dtype) == (None, dtype)
    np.testing.assert_allclose(run.y, plain.y, atol=1e-5)
    has_stopped, time, length, highest, dated = run.records[-1].T
    assert 0 < has_stopped.sum() < 40
    np.testing.assert_array_equal(has_stopped, run.stopped)
    np.testing.assert_allclose([time, length], [run.stop_time] * 2, atol=1e-5)
    np.testing.assert_array_equal(highest > 0.6 - 1e-5, run.stopped)
    np.testing.assert_allclose(dated[run.stop_time < 0.75], 0.6, atol=1e-5)


def test_a_recorded_maximum_has_its_law_between_the_grids_times():
    run = levygpu.Model(x, 0, 1).solve(0, [0, 0.5, 1], record=maximum(x), paths=4000, rng=2)
    assert stats.kstest(run.records[0, :, 0], stats.halfnorm.cdf).pvalue > 1e-3
    assert stats.kstest(np.maximum(run.y[0, :, 0], 0), stats.halfnorm.cdf).pvalue < 1e-9
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(run)).records, run.records)


def test_an_undefined_record_loses_no_path():
    run = REVERTING.solve([[1], [2]], GRID, record=integral(x) / t, save=[0, 1], rng=0)
    assert np.isnan(run.records[0]).all()
    assert np.isfinite(run.records[1]).all()


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        ([], "record is an empty list"),
        (stopped, "record uses stopped"),
        (at(x, 0.3), "which is not in t"),
        (sympy.Symbol("other"), "record has the symbol 'other'"),
    ],
)
def test_a_bad_record_is_refused(record, reason):
    with pytest.raises(ValueError, match=reason):
        REVERTING.solve(0, GRID, record=record)

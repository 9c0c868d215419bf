"""What `BlowUpWarning` says: the first time, path and coordinate, and a cure that works."""

import re
import warnings

import numpy as np
import pytest

import levygpu
from levygpu import _backends
from levygpu._base.arrays import namespace, to_host
from levygpu._loops import sizing

GRID = np.linspace(0, 1, 33)


@pytest.fixture(params=["solve", "model"])
def run(request, place):
    def run(drift, diffusion, y0, t=GRID, **options):
        y0, options = place.put(np.array(y0)), {"rng": 0, **options}
        if request.param == "solve":
            return to_host(levygpu.solve(drift, diffusion, y0, t, **options).y)
        return to_host(
            levygpu.Model.from_functions(drift, diffusion, y0.shape[-1]).solve(y0, t, **options).y
        )

    return run


def said(call, *arguments, **options):
    with pytest.warns(levygpu.BlowUpWarning) as caught:
        y = call(*arguments, **options)
    (warning,) = caught
    return y, str(warning.message)


def assert_names_the_first(message, y, offset=0):
    time, path, coordinate = np.argwhere(~np.isfinite(y))[0]
    assert f"path {path + offset}, whose coordinate {coordinate} went from" in message
    assert float(re.search(r"at t = (\S+)\.", message)[1]) == pytest.approx(GRID[time])
    assert message.startswith(f"{(~np.isfinite(y[-1]).all(axis=1)).sum()} of")


def reverting(t, y):
    return 0.04 - y


def root(t, y):
    return 0.4 * y**0.5


def test_a_root_without_a_guard(run):
    y, message = said(
        run, reverting, root, [5, 0.04], paths=100, save="all", offset=7, scheme="euler"
    )
    assert_names_the_first(message, y, offset=7)
    assert "sqrt(maximum(x, 0))" in message
    with warnings.catch_warnings(action="error"):
        run(
            reverting,
            lambda t, y: root(t, namespace(y).maximum(y, 0)),
            [5, 0.04],
            paths=100,
            scheme="euler",
        )


def test_a_drift_that_is_singular_at_the_last_time(run):
    def bridge(t, y):
        return -y / (1 - t)

    _, message = said(run, bridge, 1, [0.0], paths=9)
    assert re.search(r"9 of 9.* at t = 1\. .*singular at the last time.*'euler'", message)
    with warnings.catch_warnings(action="error"):
        run(bridge, 1, [0.0], paths=9, scheme="euler")


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_steps_that_are_too_long(run, dtype):
    y, message = said(
        run, lambda t, y: -(y**3), 1, np.array([[0], [9], [30]], dtype), save="all", scheme="euler"
    )
    assert_names_the_first(message, y)
    assert "shorter steps" in message


def test_a_start_that_is_not_finite(run):
    _, message = said(run, reverting, 1, [[0, 0], [0, np.nan]])
    assert "path 1, whose coordinate 1 was nan already in y0" in message


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_of_all_blocks_and_windows(monkeypatch, threads):
    monkeypatch.setattr(type(_backends.choose("auto", False)), "block_work", 1000)
    monkeypatch.setattr(sizing, "_LONGEST_WINDOW", 5)
    model = levygpu.Model.from_functions(reverting, root, 1)
    y0 = np.linspace(0.5, 0.08, 2000)[:, None]
    found, message = said(model.solve, y0, GRID, save="all", rng=0, threads=threads, scheme="euler")
    assert_names_the_first(message, found.y)
    quiet, _ = said(model.solve, y0, GRID, save="all", rng=0, backend="numpy", scheme="euler")
    np.testing.assert_allclose(found.y, quiet.y, atol=1e-9)

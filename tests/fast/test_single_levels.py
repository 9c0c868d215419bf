"""A float64 estimate's levels run in float32 only where that changes nothing that matters."""

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu._estimation import precision
from levygpu._questions import batches, problem

from ..systems import x

PRICE, CALL = levygpu.Model(x, 0, 0.2 * x), sympy.Max(x - 1, 0)
EXACT = 2 * stats.norm.cdf(0.1) - 1
RANDOM = {"sampling": "random", "scheme": "milstein", "rng": 0}


@pytest.fixture
def paths_in(monkeypatch):
    """The paths that are run in each type from here on, with every run large enough to try."""
    monkeypatch.setattr(problem, "_COMPILINGS", 0)
    counts, real = {"float32": 0, "float64": 0}, batches.take_averages

    def counting(averages):
        for each in averages:
            counts[each.loop.run.dtype.name] += each.loop.run.paths
        return real(averages)

    monkeypatch.setattr(batches, "take_averages", counting)
    return counts


def test_most_of_a_calls_paths_run_in_float32_and_its_answer_stays(place, paths_in, monkeypatch):
    options = {"error": 3e-4, "backend": place.name, **RANDOM}
    found = PRICE.estimate(CALL, 1, 1, **options)
    assert paths_in["float32"] > 4 * paths_in["float64"]
    assert abs(found.mean - EXACT) < 4 * 3e-4
    monkeypatch.setattr(precision, "_agrees", lambda *arguments: False)
    assert found.mean == pytest.approx(PRICE.estimate(CALL, 1, 1, **options).mean, abs=3e-6)


def test_like_tries_them_again_for_its_own_values(paths_in):
    walk = levygpu.Model(x, 0, 1, parameters={(centre := sympy.Symbol("centre")): 0})
    first = walk.estimate((x - centre) ** 2, 0, 1, error=3e-3, **RANDOM)
    for start, is_single in ((1, True), (1e8, False)):
        paths_in.update(float32=0, float64=0)
        again = walk.estimate((x - centre) ** 2, start, 1, like=first, parameters={centre: start})
        assert (paths_in["float32"] > paths_in["float64"]) == is_single
        assert again.mean == pytest.approx(1, abs=5 * 3e-3)


@pytest.mark.parametrize(
    ("model", "quantity", "y0", "exact", "error"),
    [
        (levygpu.Model(x, 0, 1), (x - 1e7) ** 2, 1e7, 1, 3e-3),
        (PRICE, sympy.Max(x - 1e60, 0) / 1e60, 1e60, EXACT, 3e-4),
        (PRICE, sympy.Max(x - 1e-60, 0) / 1e-60, 1e-60, EXACT, 3e-4),
    ],
    ids=["an offset", "overflow", "underflow"],
)
def test_what_float32_would_spoil_stays_in_float64(paths_in, model, quantity, y0, exact, error):
    found = model.estimate(quantity, y0, 1, error=error, **RANDOM)
    assert 0 < paths_in["float32"] < paths_in["float64"] / 8
    assert abs(found.mean - exact) < 4 * error
    assert not found.warnings


def test_without_the_trial_an_offset_is_spoilt(paths_in, monkeypatch):
    monkeypatch.setattr(precision, "_agrees", lambda *arguments: True)
    found = levygpu.Model(x, 0, 1).estimate((x - 1e7) ** 2, 1e7, 1, error=3e-3, **RANDOM)
    assert abs(found.mean - 1) > 10 * 3e-3


def test_a_batch_that_is_lost_in_float32_is_run_again(paths_in, monkeypatch):
    monkeypatch.setattr(precision, "_agrees", lambda *arguments: True)
    found = PRICE.estimate(sympy.Max(x - 1e60, 0) / 1e60, 1e60, 1, error=3e-4, **RANDOM)
    assert abs(found.mean - EXACT) < 4 * 3e-4
    assert not found.warnings


@pytest.mark.parametrize(
    "options",
    [{"fast": False}, {"stop": x > 1.5}, {"gradient": [x]}, {"quantity": x > 1, "error": 1e-3}],
    ids=["not fast", "a stop", "a gradient", "a jump"],
)
def test_these_are_never_tried(paths_in, options):
    PRICE.estimate(**{"quantity": CALL, "y0": 1, "t": 1, "error": 3e-4, **RANDOM} | options)
    assert paths_in["float32"] == 0 < paths_in["float64"]


def test_a_small_run_compiles_nothing_for_it(paths_in, monkeypatch):
    monkeypatch.setattr(problem, "_COMPILINGS", 3)
    PRICE.estimate(CALL, np.float64(1), 1, error=1e-3, **RANDOM)
    assert paths_in["float32"] == 0 < paths_in["float64"]

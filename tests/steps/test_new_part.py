"""The recipe for a new part of a path in docs/architecture.md, followed in `crossings.py`."""

import numpy as np
import pytest
from scipy import stats

import levygpu
from levygpu._steps.parts import FUNCTIONALS
from levygpu.functionals import integral, stopped

from ..systems import x
from .crossings import KINDS, crossings

pytestmark = pytest.mark.filterwarnings("error")

BROWNIAN = levygpu.Model(x, 0, 1)
GRID = np.linspace(0, 1, 17)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    for name, kind in KINDS.items():
        monkeypatch.setitem(FUNCTIONALS, name, kind)


def test_solve_records_it_on_every_backend(backend):
    options = {"paths": 50, "rng": 0, "save": "all", "backend": backend.name}
    run = BROWNIAN.solve(0.1, GRID, record=[crossings(x), integral(crossings(x))], **options)
    y = run.y[..., 0]
    counts = np.vstack([0 * y[0], np.cumsum(y[1:] * y[:-1] < 0, axis=0)])
    assert counts.max() > 2
    np.testing.assert_array_equal(run.records[..., 0], counts)
    np.testing.assert_allclose(run.records[-1, :, 1], (counts[1:] + counts[:-1]).sum(axis=0) / 32)


def test_estimate_averages_it_on_every_backend(backend):
    """After k equal steps from zero, the next crosses with the chance arctan(1 / sqrt(k)) / pi."""
    options = {"paths": 1024, "rng": 1, "save": [0.5, 1], "backend": backend.name}
    found = BROWNIAN.estimate(crossings(x), 0, GRID, **options)
    exact = np.cumsum(np.arctan(np.arange(1, 16) ** -0.5) / np.pi)[[6, 14]]
    np.testing.assert_array_less(abs(found.mean - exact), 4 * found.standard_error)


def test_levels_correct_it_on_every_backend(backend):
    """The limit is the mean local time, sqrt(2 / pi), times that same number."""
    quantity = crossings(x, scaled=True)
    found = BROWNIAN.estimate(quantity, 0, 1, error=0.08, rng=2, backend=backend.name)
    assert found.mean == pytest.approx(2 / np.pi, abs=3 * 0.08)
    assert len(found.levels) > 2


def test_it_combines_with_a_stop_a_tilt_and_like():
    """Until it first reaches a level, a Brownian motion's mean local time at 0 is that level."""
    options = {"quantity": [crossings(x, scaled=True), stopped], "y0": 0, "t": 1, "tilt": [0.3]}
    first = BROWNIAN.estimate(**options, stop=abs(x) >= 0.3, error=0.01, rng=3)
    found = BROWNIAN.estimate(**options, stop=abs(x) >= 0.32, like=first, rng=4)
    np.testing.assert_allclose(found.mean, [2 * stats.norm.pdf(0) * 0.32, 1], atol=0.04)


def test_a_part_that_promises_nothing_gets_no_slope():
    with pytest.raises(ValueError, match="no derivative along the paths"):
        BROWNIAN.estimate(crossings(x), 0.1, GRID, paths=100, gradient=x)

"""Each choice is made for every quantity at every saved time."""

import math

import numpy as np
import pytest
import sympy
from scipy import special, stats

import levygpu
from levygpu.functionals import at, integral, stopped

from ..systems import size, t, v, x

pytestmark = pytest.mark.filterwarnings("error")

BROWNIAN = levygpu.Model(x, 0, size, parameters={size: 1}, time=t)
PRICE = levygpu.Model(x, 0.05 * x, 0.2 * x, time=t)


def chance_above(strike, times):
    return stats.norm.sf((np.log(strike / 100) - 0.03 * np.array(times)) / (0.2 * np.sqrt(times)))


def work(found):
    return [(level.paths, level.steps) for level in found.levels]


def path_steps(found):
    return sum(map(math.prod, work(found)))


@pytest.mark.parametrize(
    ("quantity", "options"),
    [
        (x > 100, {"error": 5e-5}),
        (at(x, 0.5) * sympy.Heaviside(x - 100), {"error": 0.02}),
        (stopped, {"stop": x < 90, "error": 2e-3}),
        (x > 100, {"error": 1e-3, "gradient": [x]}),
        pytest.param(x < 40, {"relative_error": 0.05}, marks=pytest.mark.slow),
    ],
    ids=["a digital", "a date", "a stop", "a slope", "a rare event"],
)
def test_saving_the_last_time_alone_is_saving_nothing(quantity, options):
    plain, saved = (PRICE.estimate(quantity, 100, 1, save=k, rng=0, **options) for k in (None, [1]))
    assert work(saved) == work(plain)
    assert saved.mean[0] == plain.mean


def test_a_jump_is_smoothed_at_several_times_but_not_at_the_start():
    options = {"error": 1e-4, "rng": 1}
    found = PRICE.estimate(x > 100, 100, 1, save=[0, 0.25, 0.5, 1], **options)
    np.testing.assert_allclose(found.mean, [0, *chance_above(100, [0.25, 0.5, 1])], atol=4e-4)
    assert found.mean[0] == 0
    sharp = PRICE.estimate(x > 100, 100, 1, save=[0.25, 0.5, 1], tilt=[0], **options)
    assert path_steps(found) < path_steps(sharp) / 5


def test_a_digitals_delta_has_its_own_error_at_each_time():
    times = np.array([0, 0.04, 1])
    found = BROWNIAN.estimate(x > 0.1, 0, 1, save=times, error=0.01, gradient={x: 5e-3}, rng=2)
    exact = [0, *stats.norm.pdf(0.1, scale=np.sqrt(times[1:]))]
    np.testing.assert_allclose(found.gradient["x"].mean, exact, atol=0.02)


@pytest.mark.slow
@pytest.mark.release(but=["two"])
@pytest.mark.parametrize("times", [[0.05, 1], np.linspace(0.05, 1, 12)], ids=["two", "twelve"])
def test_an_event_that_is_rare_only_at_first_is_tilted(times):
    found = PRICE.estimate(x < 80, 100, 1, save=times, relative_error=0.05, budget=1e9, rng=0)
    np.testing.assert_allclose(found.mean, 1 - chance_above(80, times), rtol=0.2)


@pytest.mark.slow
def test_a_rare_event_beside_a_stop_that_it_has_nothing_to_do_with():
    """Early on the event is common, so paths that stop then must not seem to be near it."""
    model = levygpu.Model([x, v], [6, 0], [1, 1])
    found = model.estimate(
        (1 - stopped) * sympy.Heaviside(1 - x), [0, 0], 1, stop=v > 1, relative_error=0.05, rng=0
    )
    assert found.mean == pytest.approx(stats.norm.sf(5) * special.erf(0.5**0.5), rel=0.2, abs=0)


@pytest.mark.parametrize("error", [0.05, 0.01])
def test_jumps_that_are_too_many_to_smooth_stay_sharp(error):
    """The count of dates above zero has Sparre Andersen's discrete arcsine law."""
    count = sum(sympy.Heaviside(at(x, (k + 1) / 24)) for k in range(24))
    chances = [math.comb(2 * k, k) * math.comb(48 - 2 * k, 24 - k) / 4**24 for k in range(25)]
    found = BROWNIAN.estimate(payoff := sympy.Max(count - 12, 0), 0, 1, error=error, rng=0)
    assert found.mean == pytest.approx(np.maximum(np.arange(25) - 12, 0) @ chances, abs=4 * error)
    if error > 0.01:
        with pytest.raises(ValueError, match="too many to smooth"):
            BROWNIAN.estimate(payoff, 0, 1, error=error, gradient=[x])


@pytest.mark.parametrize("undefined_at", [0, 0.25])
def test_an_undefined_time_does_not_end_a_relative_error(undefined_at):
    times = np.array([undefined_at, 0.5, 1])
    with pytest.warns(levygpu.EstimateWarning, match="is NaN at") as caught:
        found = BROWNIAN.estimate(
            integral(x + 0.002) / (t - undefined_at), 0, 1, relative_error=0.02, save=times, rng=0
        )
    exact = 0.002 * times[1:] / (times[1:] - undefined_at)
    assert len(caught) == 1
    np.testing.assert_array_less(np.hypot(found.standard_error, found.bias)[1:], 0.025 * exact)
    np.testing.assert_allclose(found.mean[1:], exact, rtol=0.08)

"""A plan is plain data, and ``like`` replays its choices after checking that each still applies."""

import pickle
import pickletools
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu

from ..release import stored
from ..release.v0_4 import plans
from ..systems import rate, size, x

pytestmark = pytest.mark.filterwarnings("error")

MODEL = levygpu.Model(x, 0, size, parameters={size: 1, rate: 1})
estimate = partial(MODEL.estimate, y0=0, t=1, rng=0)


def modules_named_by(value):
    words = (argument for _, argument, _ in pickletools.genops(pickle.dumps(value)))
    return {word for word in words if isinstance(word, str) and word.startswith("levygpu")}


@pytest.mark.parametrize("name", ["a stiff grid", "a smoothed jump", "a differenced slope"])
def test_a_pickled_estimate_names_no_module_but_its_own(name):
    question = plans.QUESTIONS[name]
    found = question.ask(question.model(), rng=1, **question.goal)
    assert found._plan["version"] == 1
    assert modules_named_by(found) == {"levygpu._estimation.result"}


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_an_old_plan_becomes_plain_data_when_it_is_opened(protocol):
    for name, (_, first, _) in pickle.loads((stored(plans) / "plans.pickle").read_bytes()).items():
        assert not modules_named_by(first._plan), name
        assert pickle.loads(pickle.dumps(first, protocol))._plan.keys() == first._plan.keys()


def test_a_plan_of_a_later_release_is_refused():
    first = estimate(x, error=0.1)
    with pytest.raises(ValueError, match="a later release"):
        estimate(x, like=replace(first, _plan=first._plan | {"version": 2}))


@pytest.mark.parametrize(
    ("earlier", "later", "deltas"),
    [
        ([x > 0.4, x > 0.4], [x > 0.4, x > 0.8], stats.norm.pdf([0.4, 0.8])),
        ([x > 0.4, x > 0.8], [x > 0.6, x > 0.6], stats.norm.pdf([0.6, 0.6])),
        ([x > 0.4, sympy.sin(x)], [x < 0.3, x > 0.8], stats.norm.pdf([0.3, 0.8]) * [-1, 1]),
        ([x > 0.4, x > 0.8], [sympy.sin(x), 2 * x > 1], [np.exp(-0.5), stats.norm.pdf(0.5)]),
    ],
    ids=["a strike parts", "strikes meet", "a new jump", "one goes"],
)
@pytest.mark.filterwarnings("ignore:the plan of like no longer fits")
def test_the_jumps_that_are_smoothed_are_those_of_the_new_question(earlier, later, deltas):
    first = estimate(earlier, error=1e-3, gradient={x: 2e-3})
    found = estimate(later, like=first, gradient=[x]).gradient["x"]
    np.testing.assert_allclose(found.mean, deltas, atol=0.01)


def test_a_jump_that_a_parameter_opens_is_smoothed_or_refused():
    payoff = sympy.Piecewise((x - 1 + rate, x > 0), (0, True))
    first = estimate(payoff, error=1e-3, gradient={x: 2e-3})
    with pytest.warns(levygpu.EstimateWarning, match="no longer fits"):
        found = estimate(payoff, like=first, gradient=[x], parameters={rate: 9}).gradient["x"]
    assert found.mean == pytest.approx(0.5 + 8 * stats.norm.pdf(0), abs=5 * found.standard_error)
    with pytest.raises(ValueError, match="no plan for the gradient"):
        estimate(
            payoff,
            like=estimate(payoff, error=1e-3, gradient=[x]),
            gradient=[x],
            parameters={rate: 9},
        )


@pytest.mark.parametrize("asked", [[x], [size], [size, x], [(x, x)]], ids=str)
def test_any_of_the_earlier_derivatives_may_be_asked_for(asked):
    errors = {x: 2e-3, size: 5e-3, (x, x): 0.02}
    first = estimate(x > 0.7, error=2e-3, gradient=errors, save=[0.5, 1])
    found = estimate(x > 0.5, like=first, gradient=asked, save=[0.5, 1])
    times = np.array([0.5, 1])
    delta = stats.norm.pdf(0.5, scale=times**0.5)
    exact = {x: delta, size: 0.5 * delta, (x, x): 0.5 / times * delta}
    for name, slope in zip(asked, found.gradient.values(), strict=True):
        np.testing.assert_allclose(slope.mean, exact[name], atol=4 * errors[name])


def test_a_slope_is_carried_along_a_smoothed_mean():
    first = estimate(rate * sympy.Heaviside(x - 0.5), error=2e-4)
    assert first._plan["choices"]["smoothing"]
    found = estimate(rate * sympy.Heaviside(x - 0.4), like=first, gradient=[rate])
    assert found.gradient["rate"].mean == pytest.approx(stats.norm.sf(0.4), abs=1e-3)


def test_an_error_that_a_carried_slope_misses_is_warned_of():
    first = estimate(sympy.cos(x), y0=1, error=0.01)
    with pytest.warns(levygpu.EstimateWarning, match="the gradient in 'x' has about"):
        estimate(sympy.cos(x), y0=1, like=first, gradient={x: 1e-5})

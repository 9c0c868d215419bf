"""That ``budget`` bounds a whole run, and what is said of an event that was never seen."""

import re

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu._estimation import multilevel
from levygpu._questions import question

from ..systems import heston, v, x

PROBLEMS = {
    "easy": (levygpu.Model(x, 0.05 * x, 0.2 * x), x, 1, 1),
    "long grid": (levygpu.Model(x, -x, 1), x**2, 1, np.linspace(0, 1, 201)),
    "stiff": (levygpu.Model(x, 1e4 * (x - x**3), 50), x, 1, 1),
    "root": (heston(), sympy.Max(x, 0) + v, [0, 0.04], 1),
    "rare": (levygpu.Model(x, 0, 1), sympy.Max(x - 6, 0), 0, 1),
}


@pytest.mark.parametrize("sampling", ["sobol", "random"])
@pytest.mark.parametrize("budget", [500, 2e4, 1e6])
@pytest.mark.parametrize("name", PROBLEMS)
def test_no_more_path_steps_are_run_than_the_budget(name, budget, sampling, monkeypatch):
    spent, real = [], question.loop_for

    def counted(run, *others):
        spent.append(run.paths * run.steps)
        return real(run, *others)

    monkeypatch.setattr(question, "loop_for", counted)
    model, *arguments = PROBLEMS[name]
    with pytest.warns(levygpu.EstimateWarning) as caught:
        found = model.estimate(*arguments, error=1e-7, budget=budget, sampling=sampling, rng=0)
    assert 0 < sum(spent) <= budget
    assert np.isfinite(found.mean)
    assert any(re.search("budget|too slow|never seen", str(each.message)) for each in caught)


def test_a_run_that_gives_up_without_a_budget_does_not_blame_one(monkeypatch):
    monkeypatch.setattr(multilevel, "SECOND", 1)
    monkeypatch.setattr(multilevel, "ALLOWANCE", 1e-6)
    with pytest.warns(levygpu.EstimateWarning, match="far past its forecast.*give a budget"):
        PROBLEMS["easy"][0].estimate(x, 1, 1, error=1e-4, sampling="random", rng=0)


def test_a_gradient_is_inside_the_budget_too():
    model = PROBLEMS["easy"][0]
    with pytest.warns(levygpu.EstimateWarning, match="budget ran out"):
        found = model.estimate(x, 1, 1, error=1e-7, budget=1e5, gradient=x, rng=0)
    assert found.gradient["x"].mean == pytest.approx(np.exp(0.05), abs=0.01)


@pytest.mark.parametrize(("strike", "error"), [(2.5, 1e-4), (3.2, 1e-5), (4, 1e-4)])
def test_a_bound_on_an_unseen_chance_covers_the_true_one(strike, error):
    model, chance = PROBLEMS["easy"][0], stats.norm.sf((np.log(strike) - 0.03) / 0.2)
    with pytest.warns(levygpu.EstimateWarning, match="never seen") as caught:
        found = model.estimate(x > strike, 1, 1, error=error, scheme="euler", tilt=None, rng=1)
    assert chance < float(re.search(r"up to about (\S+)", str(caught[0].message))[1]) < 3 * error
    assert chance < np.hypot(found.standard_error, found.bias) <= error
    assert found.levels[-1].steps >= 16

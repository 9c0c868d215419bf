"""A slice of the proving ground, and checks of its oracles against closed forms."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import sympy
from scipy import special, stats

import levygpu
from levygpu._estimation import evidence
from levygpu._estimation.bias import Bias

from ..heston import Heston
from . import backward, bilinear, disguises, linear, roots
from .crossed import judging, ways
from .families import FAMILIES, draw, seeds_of
from .verdicts import estimate, judge, table, true_errors

SLICES = {
    "every family twice": range(2 * len(FAMILIES)),
    **{f"means from {first}": seeds_of("means", first, 50) for first in range(0, 400, 100)},
    "slopes": seeds_of("slopes", 0, 20),
    "rare": seeds_of("rare", 0, 10),
}
BUDGET = 5e8  # so that the slowest problem takes seconds


@pytest.mark.slow
@pytest.mark.release(but=["every family twice"])
@pytest.mark.parametrize("name", SLICES)
def test_a_slice(name):
    outcomes = [judge(seed, budget=BUDGET) for seed in SLICES[name]]
    others = [str(each) for each in outcomes if each.verdict != "right"]
    assert len(others) <= 1, others
    assert not any(each.is_wild or each.verdict == "silently wrong" for each in outcomes), others
    assert true_errors(outcomes)[0] <= 1.1, table(outcomes)


@pytest.mark.slow
def test_it_fails_an_estimator_that_ignores_the_bias(monkeypatch):
    monkeypatch.setattr(evidence, "bound_bias", lambda *_: Bias(*np.array([[0], [0], [1.0]])))
    outcomes = [judge(seed, budget=BUDGET) for seed in seeds_of("means", 0, 20)]
    assert true_errors(outcomes)[0] > 1.1
    assert f"| all | {sum(each.verdict == 'right' for each in outcomes)} |" in table(outcomes)


@pytest.mark.slow
@pytest.mark.release(but=["0"])
@pytest.mark.parametrize("first", [0, 1, 2, 300, 301, 302])
def test_a_crossed_slice(first):
    """Each slice has a third of the pairs of ways."""
    seeds = range(first, first + 55, 3)
    outcomes = [judging.judge(seed, budget=BUDGET) for seed in seeds]
    assert not [str(each) for each in outcomes if each.verdict in judging.FAULTS]
    assert sum(each.verdict == "warned" for each in outcomes) <= 2, judging.table(outcomes)


def test_every_pair_of_ways_is_asked():
    asked = [ways.ways_of(seed, np.random.default_rng(seed)) for seed in range(len(ways.PAIRS))]
    assert {len(each) for each in asked} == {2, 3}
    assert all(any({*pair} <= each for each in asked) for pair in combinations(ways.WAYS, 2))


def test_any_wrong_number_or_unmet_error_of_a_crossed_question_is_seen():
    asked = ways.draw(2)
    assert {"save", "gradient"} <= asked.ways
    asked.slopes_have_errors = True
    found = ways.ask(asked, None, rng=0)
    assert judging.judge_result(asked, found, [])[0] == "right"
    name, (_, errors) = next(iter(asked.slopes.items()))
    slope, only_one = found.gradient[name], np.eye(found.mean.size)[0].reshape(found.mean.shape)
    wrong_slope = replace(slope, mean=slope.mean + 9 * errors.max() * only_one)
    for changes, verdict in (
        ({"mean": found.mean + 9 * asked.errors.max() * only_one}, "silently wrong"),
        ({"gradient": found.gradient | {name: wrong_slope}}, "silently wrong"),
        ({"bias": 2 * asked.errors.max() * only_one}, "silently unmet"),
    ):
        assert judging.judge_result(asked, replace(found, **changes), [])[0] == verdict


def test_a_seed_gives_one_problem():
    first, again = draw(7), draw(7)
    assert (first.drift, first.exact, first.error) == (again.drift, again.exact, again.error)
    assert draw(17).exact != first.exact


def ones(z):
    return np.ones_like(z)


def test_the_backward_equation_has_closed_forms():
    def solve(drift, variance, domain, start, payoff, **terms):
        return backward.solve(drift, variance, domain, start, 1, 3, payoff, **terms)

    line, below = backward.Domain(-9, 9), backward.Domain(-9, 1, (False, True))
    deviation = np.sqrt(-np.expm1(-2) / 2)
    found = solve(np.negative, ones, line, 1, lambda z: 1.0 * (z > 0.9))
    assert found == pytest.approx(stats.norm.sf(0.9, np.exp(-1), deviation), abs=3e-5)
    found = solve(np.zeros_like, ones, below, 0, lambda z: 1.0 * (z >= 1))
    assert found == pytest.approx(2 * stats.norm.sf(1), abs=1e-5)
    found = solve(np.zeros_like, ones, line, 0, ones, killing=lambda z: z * z / 2)
    assert found == pytest.approx(np.cosh(1) ** -0.5, abs=1e-5)  # Cameron and Martin's formula
    narrow = backward.Domain(-0.1, 0.2, (True, True))
    found = solve(np.zeros_like, ones, narrow, 0, np.zeros_like, source=1)
    assert found == pytest.approx(0.1 * 0.2, rel=1e-5)
    circle = backward.Domain(-np.pi, np.pi, periodic=True)
    assert solve(ones, ones, circle, 3, np.cos) == pytest.approx(np.cos(4) / np.e**0.5, abs=1e-5)
    graded = backward.Domain(0, 400, (True, False), even_in=(lambda s: s**0.25, lambda z: z**4))
    found = solve(np.zeros_like, lambda z: z**0.6, graded, 1, lambda z: 1.0 * (z <= 0))
    assert found == pytest.approx(special.gammaincc(1 / 1.4, 1 / 0.98), abs=3e-5)


def test_the_matrix_oracles_have_closed_forms():
    flow, covariance = linear.transition(np.diag([-3000.0, 0.5]), np.diag([60.0, 1]), 1)
    np.testing.assert_allclose(flow.diagonal(), [0, np.exp(0.5)], atol=1e-10)
    np.testing.assert_allclose(covariance.diagonal(), [0.6, np.e - 1], rtol=1e-9)
    found = bilinear.moment(np.full((1, 1), 0.1), np.full((2, 1, 1), 0.3), ones([1]), ones([1]), 4)
    assert found == pytest.approx(np.exp(0.4 + 6 * 0.18))


def test_the_bond_is_that_of_the_backward_equation():
    case = Heston(2, 0.05, 0.3, 0, 3, 0.08)
    domain = backward.Domain(0, 2, even_in=(np.sqrt, np.square))
    found = backward.solve(
        lambda z: 2 * (0.05 - z),
        lambda z: 0.09 * z + 1e-9,
        domain,
        0.08,
        3,
        3,
        ones,
        lambda z: 5 * z,
    )
    assert roots.bond(case, 5) == pytest.approx(found, abs=1e-4)


@pytest.mark.parametrize("disguise", [disguises.in_other_variables, disguises.in_other_units])
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_disguise_keeps_the_answer(disguise, calculus):
    x = sympy.Symbol("x")
    exact = np.exp(0.3 + 0.125 * (calculus == "stratonovich"))
    plain = replace(
        draw(0),
        state=[x],
        drift=[0.3 * x],
        diffusion=sympy.Matrix([x / 2]),
        calculus=calculus,
        y0=[1.0],
        sizes=[9],
        span=1.0,
        time_unit=1.0,
        quantity=lambda state, unit: levygpu.functionals.at(state[0], unit),
        error=3e-3,
    )
    for seed in range(3):
        found = estimate(disguise(np.random.default_rng(seed), plain), rng=seed)
        assert found.mean == pytest.approx(exact, abs=0.01)

"""Stiffness, roots and fast-growing noise: together or from a later time, with known answers."""

import numpy as np
import pytest
import sympy
from scipy import integrate, linalg, stats

import levygpu
from levygpu._analysis.structure.stiffness import passive_coordinates
from levygpu._questions.rewrites import grid
from levygpu.functionals import at, integral, maximum, stopped

from ..ground.backward import Domain, solve
from ..heston import Heston
from ..systems import question_of, t, v, x

y = sympy.Symbol("y")


def switch(before, date, after):
    return sympy.Piecewise((before, t < date), (after, True))


def root_with_follower(rate=1e6):
    model = levygpu.Model([v, y], [0.04 - v, rate * (v - y)], [[sympy.sqrt(v) / 2], [0]])
    exact = 0.04 + (linalg.expm(np.array([[-1, 0], [rate, -rate]])) @ [0.05, 0.05])[1]
    return (model, y, [0.09, 0.09], 1), 1e-3, exact


def heston_through_a_follower():
    size = sympy.sqrt(sympy.Max(v, 0))
    diffusion = [[x * size, 0], [-0.9 * size, 0.19**0.5 * size], [0, 0]]
    model = levygpu.Model([x, v, y], [0, (0.04 - v) / 2, 1e8 * (x - y)], diffusion)
    exact = Heston(0.5, 0.04, 1, -0.9, 10, 0.04).call(1, spot=1)
    return (model, sympy.Max(1 - y, 0), [1, 0.04, 0], 10), 1e-3, exact


def follower(rate):
    model = levygpu.Model([x, y], [-x, rate * (x - y)], [[0.5, 0], [0, 1]], time=t)
    return (model, y**2, [1, 0], 1), 0.002, np.exp(-2) + (1 - np.exp(-2)) / 8


def settling(rate, exact=1.0):
    """The stationary variance is 1 at any rate, and the start is three deviations out."""
    model = levygpu.Model(x, -rate * x, sympy.sqrt(2 * rate), time=t)
    return (model, x**2, 3, 1), 0.02, exact


def hidden_mode():
    """One mode is fast until t = 0.5 and then slow, while the other stays faster than both."""
    rate = switch(1e4, 0.5, 0.1)
    total, difference = -1e7 * (x + y), -rate * (x - y)
    noise = sympy.sqrt(2 * rate) / 2
    drift = [(total + difference) / 2, (total - difference) / 2]
    model = levygpu.Model([x, y], drift, [[noise], [-noise]], time=t)
    return (model, (x - y) ** 2, [1.5, -1.5], 1), 0.02, 1.0


def reciprocal_law(speed=4, level=0.5, size=5, start=0.5):
    """Return the law of ``1 / v`` at time 1 in the 3/2 model."""
    fall = np.exp(-speed * level)
    scale = size**2 * (1 - fall) / (4 * speed * level)
    return stats.ncx2(4 * (speed + size**2) / size**2, fall / (start * scale), scale=scale)


def three_halves(base=v, side=1):
    model = levygpu.Model(v, 4 * v * (0.5 - side * v), 5 * base**1.5)
    return (model, side * v > 0.1, side * 0.5, 1), 0.005, reciprocal_law().cdf(10)


def three_halves_exponentiated():
    """Its coefficients are undefined at zero itself, and not only beyond."""
    log = sympy.Max(sympy.log(v), 0)
    model = levygpu.Model(v, v * (4 * log * (0.5 - log) + log**3 / 2), v * log**1.5)
    return (model, sympy.log(v) > 0.4, np.exp(0.5), 1), 0.005, reciprocal_law(size=1).cdf(2.5)


def three_halves_with_a_follower():
    model = levygpu.Model([v, y], [4 * v * (0.5 - v), 1e8 * (v - y)], [[5 * abs(v) ** 1.5], [0]])
    return (model, y > 0.1, [0.5, 0], 1), 0.005, reciprocal_law().cdf(10)


def far_barrier(level=40):
    """Only a level whose bound lies beyond the barrier can see paths reach it."""
    domain = Domain(1e-5, level, (False, True), even_in=(np.log, np.exp))
    equation = (lambda z: 4 * z * (0.5 - z), lambda z: 25 * z**3)
    exact = solve(*equation, domain, 0.5, 1, 3, lambda z: 1.0 * (z >= level * (1 - 1e-9)))
    model = levygpu.Model(v, 4 * v * (0.5 - v), 5 * v**1.5)
    return (
        (model, sympy.Piecewise((2, maximum(v) >= level), (1, True)), 0.5, 1),
        exact / 5,
        1 + exact,
    )


def inverse_bessel():
    """It is a strict local martingale, whose mean falls though it has no drift."""
    return (levygpu.Model(x, 0, x**2), x, 1, 1), 0.01, 2 * stats.norm.cdf(1) - 1


CASES = {
    "a root and a stiff follower": root_with_follower,
    "a price under a root, read through a follower": heston_through_a_follower,
    "stiff from a date": lambda: follower(switch(1, 0.9, 1e7)),
    "stiff as time goes on": lambda: follower(sympy.exp(20 * t)),
    "stiff as the state moves": lambda: follower(sympy.exp(25 * t / (1 + x**2 / 100))),
    "settling late": lambda: settling(switch(1, 0.5, 1e8)),
    "settling early": lambda: settling(switch(1e8, 0.5, 1e-3)),
    "settling in a smooth window": lambda: settling(1e8 * sympy.exp(-(((t - 0.5) / 0.08) ** 8))),
    "a mode that turns slow unseen": hidden_mode,
    "the 3/2 model": three_halves,
    "the 3/2 model, guarded": lambda: three_halves(sympy.Max(v, 0)),
    "the 3/2 model, below zero": lambda: three_halves(abs(v), side=-1),
    "the 3/2 model, exponentiated": three_halves_exponentiated,
    "the 3/2 model and a stiff follower": three_halves_with_a_follower,
}


@pytest.mark.release("*stiff follower")
@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_right_and_draws_no_warning(case):
    (model, *arguments), error, exact = CASES[case]()
    found = [model.estimate(*arguments, error=error, budget=1e9, rng=seed) for seed in range(4)]
    misses = np.array([each.mean - exact for each in found]) / error
    assert np.sqrt(np.mean(misses**2)) < 1.5, misses
    assert not any(each.warnings for each in found)


@pytest.mark.release("far_barrier")
@pytest.mark.slow
@pytest.mark.parametrize("case", [far_barrier, inverse_bessel])
def test_truncation_hides_nothing(case):
    (model, *arguments), error, exact = case()
    found = model.estimate(*arguments, error=error, budget=1e9, rng=0, fast=False)
    assert found.mean == pytest.approx(exact, abs=3 * error)


def test_it_is_the_short_steps_that_settle_a_late_rate(monkeypatch):
    (model, *arguments), error, _ = CASES["settling late"]()
    assert not model.estimate(*arguments, error=error, budget=1e7, rng=0).warnings
    monkeypatch.setattr(grid, "_grade", lambda times, *_: times)
    with pytest.warns(levygpu.EstimateWarning):
        model.estimate(*arguments, error=error, budget=1e7, rng=0)


def test_a_truncated_step_loses_no_path_however_long():
    (model, *arguments), _, _ = three_halves()
    for scheme in ("euler", "milstein", "implicit"):
        found = model.estimate(*arguments, error=0.02, scheme=scheme, rng=0)
        assert np.isfinite(found.mean)
    with pytest.warns(levygpu.BlowUpWarning, match="noise grows faster than the state"):
        model.estimate(v, 0.5, np.linspace(0, 1, 9), paths=1000, rng=0)


@pytest.mark.parametrize(
    ("drift", "noise", "start", "sides"),
    [
        (v * (1 - v), v**1.5, 1, [1]),
        (-v, 1 + v**2, 0, [1, -1]),
        (-v, sympy.cosh(v), 0, [1, -1]),
        (1 - v, sympy.sqrt(v), 0.09, []),  # its slope has a pole where its domain ends
        (-v, sympy.sqrt(1 - v**2), 0, []),
        (v, 3 * v, 1, []),
        (-v, sympy.sin(v**2), 1, []),
        (v**2, v**1.5, 1, []),  # true paths explode, which a bound would hide
    ],
)
def test_only_noise_that_outgrows_the_state_is_truncated(drift, noise, start, sides):
    question, _ = question_of(levygpu.Model(v, drift, noise), v, y0=start)
    assert [bound.side for bound in question.truncation.bounds] == sides


@pytest.mark.parametrize(
    ("drift", "noises", "passive"),
    [
        ([-(x**3), x - y], [1, 1], {1}),
        ([-x, sympy.exp(x) * (x - y)], [1, 1], {1}),
        ([y - x, -y], [1, 1], {0, 1}),
        ([y - x**3, -y], [1, 1], set()),  # it acts on a coordinate that is not linear
        ([x * y, -y], [0, 1], {0}),
        ([-x, x - y**3], [1, 1], set()),
        ([-x, sympy.sign(x - y)], [1, 1], set()),
        ([-x, -y], [1, y], {0}),
        ([-x, -sympy.exp(x) * y], [1, sympy.exp(x / 2)], set()),
    ],
)
def test_which_coordinates_are_passive(drift, noises, passive):
    assert passive_coordinates(levygpu.Model([x, y], drift, noises)._equation, [], []) == passive


@pytest.mark.parametrize("quantity", [integral(y**2), maximum(y), stopped])
def test_what_watches_a_fast_coordinate_along_the_way_is_unchecked(quantity):
    model = levygpu.Model([x, y], [-x, switch(1, 0.5, 1e9) * (x - y)], [1, 1e3], time=t)
    stop = y > 1e4 if quantity is stopped else None
    with pytest.warns(levygpu.EstimateWarning) as caught:
        model.estimate(quantity, 0, 1, stop=stop, error=3e3, budget=1e7, rng=0)
    assert any("unchecked" in str(each.message) for each in caught)


def test_the_two_troubles_have_a_scheme_in_solve_too():
    (model, _, y0, _), _, exact = root_with_follower()
    run = model.solve(y0, np.linspace(0, 1, 33), scheme="square-root-implicit", paths=1e5, rng=0)
    assert run.y[-1].mean(axis=0) == pytest.approx(exact, abs=1e-3)
    assert (run.y[-1, :, 0] >= 0).all()


def test_it_has_order_one_where_nothing_is_stiff():
    model = levygpu.Model([v, y], [0.04 - v, 9 * v - y**3], [[sympy.sqrt(v) / 1e3], [0]])
    exact = integrate.odeint(lambda z, _: [0.04 - z[0], 9 * z[0] - z[1] ** 3], [0.2, 0], [0, 1])
    grids = (np.linspace(0, 1, steps + 1) for steps in (8, 16))
    options = {"scheme": "square-root-implicit", "paths": 4096, "sampling": "sobol", "rng": 0}
    coarse, fine = (model.estimate(y, [0.2, 0], g, **options).mean - exact[-1, 1] for g in grids)
    assert abs(fine) < abs(coarse) / 1.8


@pytest.mark.parametrize("rate", [1e4, switch(1, 0.5, 1e6), sympy.exp(30 * x)])
def test_lost_paths_are_put_down_to_stiffness(rate):
    model = levygpu.Model([x, y], [1, -rate * y], [0.01, 1], time=t)
    with pytest.warns(levygpu.BlowUpWarning, match="drift is stiff.*scheme='implicit'"):
        model.estimate(y, 0, np.linspace(0, 1, 257), paths=100, scheme="euler", rng=0)


@pytest.mark.release
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::levygpu.EstimateWarning")
def test_a_heat_equation_with_a_full_cov():
    size, span = 256, 0.2
    u, places = sympy.symbols(f"u:{size}"), np.arange(1, size + 1) / (size + 1)
    padded = [0, *u, 0]
    drift = [(padded[i] - 2 * u[i] + padded[i + 2]) * (size + 1) ** 2 for i in range(size)]
    model, cov = levygpu.Model(u, drift, list(u)), np.exp(-abs(places[:, None] - places))
    with pytest.warns(levygpu.BlowUpWarning, match="drift is stiff.*too large for scheme"):
        model.estimate(u[128], np.sin(np.pi * places), span, cov=cov, error=0.01, budget=1e6, rng=0)


def test_one_long_interval_costs_no_more_than_an_even_grid():
    model, lags = levygpu.Model(x, x - x**3, 0.5**0.5), np.arange(0, 10.5, 0.5)

    def path_steps(save):
        found = model.estimate(at(x, 20) * x, 1, 30, save=save, error=0.01, rng=0)
        return sum(level.steps * level.paths for level in found.levels)

    assert path_steps(20 + lags) < 2 * path_steps(np.arange(0.5, 30.5, 0.5))

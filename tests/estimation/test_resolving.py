"""Equations whose first levels agree on a wrong answer, or lose paths. Each must come out right."""

import re

import numpy as np
import pytest
import sympy
from scipy import linalg, special, stats

import levygpu
from levygpu._estimation.problem import Batch, Term
from levygpu._questions.resolution import Resolution
from levygpu.functionals import integral, stopped

from ..ground.backward import Domain, solve
from ..heston import Heston
from ..systems import question_of, t, v, x


def backward(drift, variance, domain, start, span, payoff):
    return solve(drift, lambda z: variance(z) + 0 * z, domain, start, span, 3, payoff)


def hops(noise=0.04, span=3000):
    model = levygpu.Model(x, x - x**3, (2 * noise) ** 0.5)
    exact = backward(lambda z: z - z**3, lambda z: 2 * noise, Domain(-3, 3), 1, span, np.positive)
    return (model, x, 1, span), {"error": 0.04}, exact


def fast_feeds_slow(rate=1000, gain=10):
    """The logarithm of ``x`` is normal, with mean 0."""
    model = levygpu.Model([x, v], [gain * x * v, -rate * v], [[0], [(2 * rate) ** 0.5]])
    return (model, x > 1, [1, 0], 10), {"error": 0.015}, 0.5


def stop_on_a_fast_coordinate(rate=200, barrier=4.2):
    model, domain = levygpu.Model(x, -rate * x, (2 * rate) ** 0.5), Domain(-7, barrier, (0, 1))
    exact = backward(
        lambda z: -z, lambda z: 2, domain, 0, 10 * rate, lambda z: 1.0 * (z >= barrier)
    )
    return (model, stopped, 0, 10), {"stop": x >= barrier, "error": 0.025}, exact


def fast_reversion(speed=500, size=8):
    root = sympy.sqrt(sympy.Max(v, 0))
    diffusion = [[root, 0], [-0.7 * size * root, 0.51**0.5 * size * root]]
    model = levygpu.Model([x, v], [-v / 2, speed * (0.04 - v)], diffusion)
    exact = Heston(speed, 0.04, size, -0.7, 5, 0.04).call(1, spot=1)  # and so the put
    return (model, sympy.Max(1 - sympy.exp(x), 0), [0, 0.04], 5), {"error": 0.005}, exact


def overshoot(start=2.7, span=100):
    model, domain = levygpu.Model(x, x * (1 - x), x / 3), Domain(0.47, 3.1, (1, 1))
    exact = backward(lambda z: z * (1 - z), lambda z: z * z / 9, domain, start, span, np.positive)
    return (model, x, start, span), {"stop": (x <= 0.47) | (x >= 3.1), "error": 0.004}, exact


def absorbed(power=0.3, size=0.8):
    """The chance is a Bessel process's."""
    exact = special.gammaincc(1 / (2 - 2 * power), 1 / (2 * size**2 * (1 - power) ** 2))
    model = levygpu.Model(x, 0, size * sympy.Max(x, 0) ** power)
    return (model, x <= 0, 1, 1), {"error": 0.006}, exact


def digital(strike=80, size=0.2, error=1e-3):
    exact = stats.norm.cdf((np.log(100 / strike) + 0.05 - size**2 / 2) / size)
    return (levygpu.Model(x, 0.05 * x, size * x), x > strike, 100, 1), {"error": error}, exact


def magnet(damping=0.5, variance=0.4, error=2e-4):
    """The means of the Legendre polynomials of the last coordinate obey a closed linear system."""
    m = sympy.Matrix(sympy.symbols("x y z"))
    columns = (-m.cross(b) - damping * m.cross(m.cross(b)) for b in map(sympy.eye(3).col, range(3)))
    torque, n = sympy.Matrix.hstack(*columns), np.arange(40)
    pull = damping * n * (n + 1) / (2 * n + 1)
    system = np.diag(pull[1:], -1) - np.diag(pull[:-1], 1)
    system -= np.diag(variance * (1 + damping**2) / 2 * n * (n + 1))
    exact = (linalg.expm(2 * system) @ special.eval_legendre(n, 0))[1]
    model = levygpu.Model([*m], [*torque[:, 2]], variance**0.5 * torque)
    return (model, m[2], [1, 0, 0], 2), {"error": error, "calculus": "stratonovich"}, exact


def lost_paths(size=0.6, span=1800):
    """By then the population has its stationary law."""
    exact = stats.gamma.sf(0.8, 2 / size**2 - 1, scale=size**2 / 2)
    return (levygpu.Model(x, x * (1 - x), size * x), x > 0.8, 0.6, span), {"error": 0.04}, exact


def saturating(pull=sympy.sign):
    """The drift has no slope where long steps land."""
    drift = sympy.lambdify(x, -pull(x))
    exact = backward(drift, lambda z: 2, Domain(-25, 25), 2, 400, lambda z: 1.0 * (z > 0.7))
    return (levygpu.Model(x, -pull(x), 2**0.5), x > 0.7, 2, 400), {"error": 0.02}, exact


# Each case, and the seeds to run it on.
CASES = {
    "hops": (hops, {}, 3),
    "rarer hops": (hops, {"noise": 0.035, "span": 2000}, 3),
    "fast feeds slow": (fast_feeds_slow, {}, 2),
    "fast feeds slow weakly": (fast_feeds_slow, {"rate": 300, "gain": 3}, 3),
    "stop on a fast coordinate": (stop_on_a_fast_coordinate, {}, 3),
    "stop far out": (stop_on_a_fast_coordinate, {"rate": 500, "barrier": 4.7}, 2),
    "fast reversion": (fast_reversion, {}, 3),
    "fast reversion, wilder": (fast_reversion, {"speed": 100, "size": 10}, 3),
    "overshoot": (overshoot, {}, 3),
    "overshoot in a long span": (overshoot, {"start": 3, "span": 1e4}, 3),
    "absorbed": (absorbed, {}, 20),
    "absorbed, power 0.4": (absorbed, {"power": 0.4, "size": 1.1}, 20),
    "digital": (digital, {}, 60),
    "digital, more volatile": (digital, {"strike": 60, "size": 0.4}, 40),
    "rare": (digital, {"strike": 250, "error": 4.7e-7}, 1),
    "rare, more volatile": (digital, {"strike": 1100, "size": 0.6, "error": 3e-6}, 2),
    "sphere": (magnet, {}, 2),
    "sphere, hotter": (magnet, {"damping": 1, "variance": 0.8, "error": 1e-3}, 4),
    "lost paths": (lost_paths, {}, 12),
    "lost paths, noisier": (lost_paths, {"size": 0.9, "span": 1000}, 6),
    "a drift that jumps": (saturating, {}, 3),
    "a drift that saturates": (saturating, {"pull": sympy.tanh}, 3),
}


def misses(name, most_seeds=None, **others):
    make, given, seeds = CASES[name]
    (model, *arguments), options, exact = make(**given)
    seeds = range(seeds)[:most_seeds]
    runs = [model.estimate(*arguments, rng=k, threads=1, **options | others) for k in seeds]
    return np.array([(each.mean - exact) / options["error"] for each in runs])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_right_with_no_warning(name, most_seeds):
    found = misses(name, most_seeds)
    assert abs(found).max() < 4
    assert found.size < 20 or np.sqrt(np.mean(found**2)) < 1.3


@pytest.mark.parametrize(
    ("name", "scheme"),
    [("hops", "implicit"), ("fast reversion", "square-root"), ("overshoot", "euler")],
)
def test_a_named_scheme_is_resolved_too(name, scheme, most_seeds):
    assert abs(misses(name, most_seeds, scheme=scheme)).max() < 4


def test_that_fails_if_levels_need_not_resolve_the_rates(monkeypatch):
    monkeypatch.setattr(Resolution, "level_for", lambda self, batch: 0)
    assert abs(misses("hops", scheme="implicit")).max() > 4


def steps_to_resolve(model, y0, span, scheme="euler", quantity=x, **options):
    question, _ = question_of(model, quantity, y0=y0, t=span, scheme=scheme, **options)
    batch = Batch(scheme, Term(6), range(32))
    return (question.grid.size - 1) << Resolution(question).level_for(batch)


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
@pytest.mark.parametrize(
    "matrix",
    [[[-1, 0], [50, -100]], [[0, 1], [-1e4, 0]], [[-49.5, 50.5], [50.5, -49.5]]],
    ids=["decay", "turning", "mixed"],
)
def test_the_fastest_rate_is_found_in_any_units(matrix, unit):
    scales = sympy.diag(1, unit)
    drift = scales @ sympy.Matrix(matrix) @ scales.inv() @ sympy.Matrix([x, v])
    assert steps_to_resolve(levygpu.Model([x, v], [*drift], [1, unit]), 0, 1) == 128


def test_rates_count_in_the_noise_and_later_on():
    assert steps_to_resolve(levygpu.Model(x, 0, 10 * x), 1, 1) == 128
    assert steps_to_resolve(levygpu.Model(x, 0, x), 1, 1, cov=[100]) == 128
    late = sympy.Piecewise((1, t < 0.9), (1000, True))
    assert steps_to_resolve(levygpu.Model(x, -late * x, 1, time=t), 1, 1) == 3 * 128
    for pull in (sympy.sign, sympy.tanh):  # neither has a slope where long steps land
        assert steps_to_resolve(levygpu.Model(x, -pull(x), 2**0.5), 2, 400) > 64
    growing = levygpu.Model([x, v], [-v * x, 50], [1, 0])  # its rate goes from 0 to 50
    assert steps_to_resolve(growing, 0, 1) in (64, 128)


def test_an_infinite_slope_at_the_start_is_no_rate():
    assert steps_to_resolve(levygpu.Model(x, 1 + sympy.sqrt(x), 0), 0, 1) < 64


def test_only_a_provably_right_problem_may_step_over_its_fast_decay():
    linear = levygpu.Model(x, -1e4 * x, 100)
    assert steps_to_resolve(linear, 0, 1, "implicit", x**2 + integral(x)) < 200
    assert steps_to_resolve(levygpu.Model(x, -1e4 * x, 100 + x), 0, 1, "implicit") < 200
    for model, quantity in (
        (linear, integral(x**2)),
        (linear, levygpu.functionals.maximum(x)),
        (levygpu.Model(x, -1e4 * x, 100 + x), x**2),
        (levygpu.Model(x, -1e4 * x + sympy.sign(x), 100), x),
        (levygpu.Model([x, v], [1e4 * v - 300 * x, -1e4 * x - 300 * v], 100), x),
    ):
        assert steps_to_resolve(model, 0, 1, "implicit", quantity) > 1e4


@pytest.mark.parametrize(("span", "budget"), [(3e9, None), (3000, 2e5)])
def test_an_answer_that_costs_too_much_to_check_says_so(span, budget):
    model = levygpu.Model(x, x - x**3, 0.08**0.5)
    with pytest.warns(levygpu.EstimateWarning) as caught:
        model.estimate(x, 1, span, error=0.04, scheme="implicit", budget=budget, rng=0)
    assert any("unchecked: paths meet a rate" in str(each.message) for each in caught)


def bessel(dimension):
    """Squared. It reaches zero at ``x / 2`` over a gamma variate of shape ``1 - dimension / 2``."""
    return levygpu.Model(x, dimension, 2 * sympy.sqrt(sympy.Max(x, 0)))


# The model, start and stop; the chance of stopping by time 1; and the error to ask for.
SLOW = {
    "Bessel 1.5": (bessel(1.5), 0.2, x <= 0, special.gammaincc(0.25, 0.1), 0.015),
    "Bessel 1.8": (bessel(1.8), 0.2, x <= 0, special.gammaincc(0.1, 0.1), 0.03),
    "Bessel 2.005": (bessel(2.005), 1, x <= 0, 0, 0.02),
    "Bessel 2.5": (bessel(2.5), 0.1, x <= 0, 0, 0.02),
    "a point": (levygpu.Model([x, v], 0, 1), [0.3, 0], x**2 + v**2 <= 0, 0, 0.04),
}


@pytest.mark.release(but=["a point"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::levygpu.EstimateWarning")
@pytest.mark.parametrize("name", SLOW)
def test_a_very_slow_rate_seldom_goes_unseen(name):
    """These converge too slowly for any budget, so a warning is the right outcome."""
    model, y0, stop, exact, error = SLOW[name]
    options = {"stop": stop, "error": error, "budget": 5e6, "threads": 1}
    runs = [model.estimate(stopped, y0, 1, rng=seed, **options) for seed in range(50)]
    assert sum(not run.warnings and abs(run.mean - exact) > 4 * error for run in runs) <= 1
    for run in runs:
        assert not run.warnings or re.search("too slow|budget|never seen", " ".join(run.warnings))

"""Scalar diffusions, with and without barriers. Their answers come from the backward equation."""

from functools import partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy import optimize

from levygpu.functionals import integral, maximum, stopped

from .backward import Domain, refined, solve
from .problem import (
    FASTEST,
    SLOWEST,
    TIME,
    Problem,
    UnsuitableError,
    draw_error,
    draw_error_of_chance,
    log_uniform,
    pick,
    rare_chance,
)

x = sympy.Symbol("x", real=True)
_IN_LOGS = (np.log, np.exp)
_FINER_THAN_THE_ERROR = 10


class Diffusion(NamedTuple):
    """An Itô equation whose fastest usual rate is about 1."""

    name: str
    drift: sympy.Expr
    noise: sympy.Expr
    domain: Domain
    start: float
    usual: tuple[float, float]  # where paths mostly are
    longest: float = FASTEST


def _wells(rng):
    drift = (x - x**3 + rng.uniform(-0.15, 0.15)) / 2
    noise = sympy.Float(np.sqrt(log_uniform(rng, 0.04, 0.6)))
    return Diffusion("wells", drift, noise, Domain(-4, 4), rng.uniform(-2.2, 2.2), (-1.3, 1.3))


def _reverting(rng):
    pull = pick(rng, x, sympy.tanh(2 * x), sympy.sign(x))
    noise = sympy.sqrt(2 + pick(rng, 0, 0.2) * x**2 * int(pull == x))
    return Diffusion("reverting", -pull, noise, Domain(-25, 25), rng.uniform(-2, 2), (-2, 2))


def _periodic(rng):
    drift = rng.uniform(0, 1.3) - sympy.sin(x)
    noise = log_uniform(rng, 0.5, 1.5) * (1 + rng.uniform(0, 0.5) * sympy.cos(x))
    domain = Domain(-np.pi, np.pi, periodic=True)
    return Diffusion("periodic", drift, noise, domain, rng.uniform(-2, 2), (-2, 2))


def _cev(rng):
    power = pick(rng, rng.uniform(0.25, 0.95), 1)
    if power == 1:
        domain = Domain(1e-5, 1e3, even_in=_IN_LOGS)
        return Diffusion("CEV", rng.uniform(-1, 1) * x, x, domain, 1, (0.5, 1.6), 1)
    domain = Domain(0, 400, (True, False), even_in=(lambda s: s**0.25, lambda z: z**4))
    price = sympy.Max(x, 0)
    return Diffusion(
        "CEV", rng.uniform(-0.3, 0.3) * price, price**power, domain, 1, (0.4, 1.7), 1.5
    )


def _logistic(rng):
    size, start = rng.uniform(0.15, 0.9), log_uniform(rng, 0.1, 3)
    domain = Domain(1e-7, 30, even_in=_IN_LOGS)
    return Diffusion("logistic", x * (1 - x), size * x, domain, start, (1 - size, 1 + size))


def _superlinear(rng):
    size, start = rng.uniform(0.2, 0.6), log_uniform(rng, 0.3, 3)
    drift, noise = pick(
        rng, ((x - x**3) / 2, size * x), (x * (1 - x), size * sympy.Max(x, 0) ** 1.5)
    )
    domain = Domain(1e-6, 200, even_in=_IN_LOGS)
    return Diffusion("superlinear", drift, noise, domain, start, (1 - size, 1 + size))


def numpy_function(symbol, expression):
    """SymPy 1.13 cannot itself take the larger of an array and a number."""
    for extreme, name in ((sympy.Max, "maximum"), (sympy.Min, "minimum")):
        expression = expression.replace(extreme, sympy.Function(name))
    return sympy.lambdify(symbol, expression, "numpy")


def on_arrays(expression):
    if expression.is_Relational:
        expression = sympy.Piecewise((1, expression), (0, True))
    function = numpy_function(x, expression)
    return lambda values: function(values) + np.zeros_like(values)


class Question(NamedTuple):
    kind: str
    quantity: object  # as in a `Problem`
    oracle: object  # gives the answer at a refinement
    square: object = None  # gives the mean square likewise, unless the quantity is an event
    stop: object = lambda state: None


def _at_the_end(rng, diffusion, span, mean_of):
    kind, level = pick(rng, "smooth", "kink", "jump", "rare"), rng.uniform(*diffusion.usual)
    seen = sympy.Max(x, 0) if diffusion.domain.absorbs[0] else x
    if diffusion.domain.periodic:
        seen = 2.2 * sympy.sin(x + rng.uniform(0, 6))
    if kind == "rare":
        chance, values = rare_chance(rng, span), on_arrays(seen)

        def excess(level):
            return mean_of(0, lambda nodes: 1.0 * (values(nodes) > level)) - chance

        level = optimize.brentq(excess, diffusion.domain.low - 1, diffusion.domain.high, xtol=0.01)
    payoff = {
        "smooth": pick(rng, seen, sympy.cos(seen - level), sympy.exp(-((seen - level) ** 2))),
        "kink": sympy.Max(pick(rng, 1, -1) * (seen - level), 0),
    }.get(kind, seen > level)
    if kind == "jump" and diffusion.domain.absorbs[0] and rng.random() < 0.5:
        kind, payoff = "absorbed", x <= 0
    return Question(
        kind,
        lambda state, unit: payoff.subs(x, state[0]),
        partial(mean_of, payoff=on_arrays(payoff)),
        None if payoff.is_Relational else partial(mean_of, payoff=on_arrays(payoff**2)),
    )


def _along_the_way(rng, diffusion, span, mean_of):
    level = rng.uniform(*diffusion.usual)
    cost = pick(rng, sympy.cos(x - level) ** 2, sympy.Max(sympy.sin(x - level), 0)) * 2 / span
    if diffusion.domain.absorbs[0]:  # a path that is absorbed would go on paying
        raise UnsuitableError
    oracle, square = (
        partial(mean_of, payoff=np.ones_like, killing=on_arrays(k * cost)) for k in (1, 2)
    )
    return Question(
        "integral",
        lambda state, unit: sympy.exp(-integral(cost.subs(x, state[0])) / unit),
        oracle,
        square,
    )


def _with_barriers(rng, diffusion, span, mean_of):
    (bottom, top), start, domain = diffusion.usual, diffusion.start, diffusion.domain
    high = max(start, rng.uniform(bottom, top)) + (top - bottom) * log_uniform(rng, 0.05, 0.8)
    low = min(start, rng.uniform(bottom, top)) - (top - bottom) * log_uniform(rng, 0.05, 0.4)
    kind = pick(rng, "stopped", "maximum", "exit time", "exit place", "knock-out")
    both = domain.periodic or kind == "exit place" or (kind != "maximum" and rng.random() < 0.4)
    # Paths must end at the barriers, and at no other end of the domain.
    if (both and low <= domain.low + 0.02) or (domain.absorbs[0] and not both):
        raise UnsuitableError
    if both and kind == "maximum":
        raise UnsuitableError
    low = low if both else domain.low
    domain = Domain(low, high, (both, True), even_in=domain.even_in)
    ends, strike = (low + 1e-9 * abs(low) if both else -np.inf, high - 1e-9 * abs(high)), start
    mean_of = partial(mean_of, domain=domain)

    def has_left(nodes):
        return 1.0 * ((nodes <= ends[0]) | (nodes >= ends[1]))

    def knocked_out(nodes):
        return np.minimum(abs(nodes - strike), 1) * (1 - has_left(nodes))

    def stop(state):
        return (state[0] >= high) | (state[0] <= low) if both else state[0] >= high

    if kind == "maximum":
        event = partial(mean_of, payoff=has_left)
        return Question(kind, lambda state, unit: maximum(state[0]) >= high, event)
    if kind == "stopped":
        return Question(kind, lambda *_: stopped, partial(mean_of, payoff=has_left), None, stop)
    if kind == "exit time":
        time = partial(mean_of, payoff=np.zeros_like, source=1)

        def square(refinement):  # only its size matters: that of an exponential time, at most
            return (mean := time(refinement)) * min(2 * mean, span)

        return Question(kind, lambda state, unit: TIME / unit, time, square, stop)

    def quantity(state, unit):
        if kind == "exit place":
            return state[0]
        return (1 - stopped) * sympy.Min(abs(state[0] - strike), 1)

    payoff = np.positive if kind == "exit place" else knocked_out
    square = partial(mean_of, payoff=lambda nodes: payoff(nodes) ** 2)
    return Question(kind, quantity, partial(mean_of, payoff=payoff), square, stop)


def draw_diffusion(rng):
    return pick(rng, _wells, _reverting, _periodic, _cev, _logistic, _superlinear)(rng)


def draw_question(rng, diffusion, span, mean_of):
    ask = pick(rng, *[_at_the_end] * 4, *[_with_barriers] * 3, _along_the_way)
    return ask(rng, diffusion, span, mean_of)


def scalar(rng):
    diffusion = draw_diffusion(rng)
    span = log_uniform(rng, SLOWEST, diffusion.longest)
    drift, variance = on_arrays(diffusion.drift), on_arrays(diffusion.noise**2)

    def mean_of(refinement, payoff, domain=diffusion.domain, **terms):
        return solve(drift, variance, domain, diffusion.start, span, refinement, payoff, **terms)

    question = draw_question(rng, diffusion, span, mean_of)
    rough = question.oracle(1)
    if question.square:
        deviation = np.sqrt(max(question.square(1) - rough**2, 0))
        if deviation < 0.02 * (span if question.kind == "exit time" and rough > span / 2 else 1):
            raise UnsuitableError
        error = draw_error(rng, span, rough, deviation)
    else:
        error = draw_error_of_chance(rng, span, rough)
    written, calculus = diffusion.drift, "ito"
    if not diffusion.noise.has(sympy.Max) and rng.random() < 0.25:
        written, calculus = written - (diffusion.noise**2).diff(x) / 4, "stratonovich"
    return Problem(
        family=diffusion.name,
        kind=question.kind,
        state=[x],
        drift=[written],
        diffusion=sympy.Matrix([diffusion.noise]),
        calculus=calculus,
        y0=[diffusion.start],
        # A path on a circle may wind far, and a change of variable must not blow that up.
        sizes=[3 + span * diffusion.domain.periodic],
        span=span,
        speed=span,
        quantity=question.quantity,
        stop=question.stop,
        exact=refined(question.oracle, error / _FINER_THAN_THE_ERROR),
        error=error,
    )

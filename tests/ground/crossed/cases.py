"""Equations with a factor on their noise, and payoffs with known means at any time and start."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy import linalg, optimize, special, stats

from levygpu.functionals import integral, maximum, stopped

from .. import roots, scalar
from ..backward import Domain, solve
from ..bilinear import moment
from ..linear import draw_axes, draw_modes, transition
from ..problem import SLOWEST, TIME, UnsuitableError, log_uniform, pick

SCALE = sympy.Symbol("scale")
_RARE = (1e-9, 1e-4)
x = scalar.x


class Wish(NamedTuple):
    """What the ways of asking need of a case."""

    fastest: float  # rate, times the span
    stops: bool
    has_slopes: bool
    is_rare: bool


class Payoff(NamedTuple):
    """``mean`` and ``square`` take a refinement, a time, and shifts of the start and the scale."""

    kind: str
    expression: sympy.Basic
    mean: Callable
    square: Callable | None = None  # unless it is an event, whose square is itself
    is_rare: bool = False

    def deviation(self, time):
        mean = self.mean(1, time, 0, 0)
        return np.sqrt(max((self.square or self.mean)(1, time, 0, 0) - mean**2, 0))


@dataclass(frozen=True, kw_only=True)
class Case:
    family: str
    state: list
    drift: list
    diffusion: sympy.Matrix  # in which `SCALE` is 1 by default
    y0: list
    span: float
    speed: float
    length: float  # over which the answers vary with the first coordinate's start
    payoffs: list[Payoff]
    stop: object = None
    scale_moves_a_root: bool = False


def _with_a_clock_to_stop(rng, case):
    """Add a Brownian motion of its own, whose barrier knocks the payoffs out."""
    z, barrier = sympy.Symbol("z"), rng.uniform(0.7, 2)

    def knocked_out(of):
        def mean(refinement, time, *shifts):
            survival = special.erf(barrier / np.sqrt(2 * time / case.span))
            return survival * of(refinement, time, *shifts)

        return of and mean

    def as_a_number(expression):
        is_event = not isinstance(expression, sympy.Expr)
        return sympy.Piecewise((1, expression), (0, True)) if is_event else expression

    payoffs = [
        each._replace(
            expression=(1 - stopped) * as_a_number(each.expression),
            mean=knocked_out(each.mean),
            square=knocked_out(each.square),
        )
        for each in case.payoffs
    ]
    return replace(
        case,
        state=[*case.state, z],
        drift=[*case.drift, 0],
        diffusion=sympy.diag(case.diffusion, case.span**-0.5),
        y0=[*case.y0, 0.0],
        payoffs=payoffs,
        stop=z >= barrier,
    )


def _of_a_normal(rng, kind, value, law):
    """Draw a payoff of a normal value, whose mean and deviation ``law`` gives."""
    centre, spread = law(1, 0, 0)
    strike = float(centre + spread * rng.uniform(-1.2, 1.2))
    chance = log_uniform(rng, *_RARE)
    high, low = (float(centre + k * spread * stats.norm.isf(chance)) for k in (1, -1))

    def call(m, s, power):
        k = (strike - m) / s
        beyond, density = stats.norm.sf(k), stats.norm.pdf(k)
        return s**power * (density - k * beyond, (1 + k * k) * beyond - k * density)[power - 1]

    expression, mean, square = {
        "value": (value, lambda m, s: m, lambda m, s: m * m + s * s),
        "square": (
            (value - strike) ** 2,
            lambda m, s: (m - strike) ** 2 + s * s,
            lambda m, s: (m - strike) ** 4 + 6 * (m - strike) ** 2 * s * s + 3 * s**4,
        ),
        "kink": (sympy.Max(value - strike, 0), partial(call, power=1), partial(call, power=2)),
        "jump": (value > strike, lambda m, s: stats.norm.sf(strike, m, s), None),
        "a tail": (value > high, lambda m, s: stats.norm.sf(high, m, s), None),
        "two tails": (
            (value > high) | (value < low),
            lambda m, s: stats.norm.sf(high, m, s) + stats.norm.cdf(low, m, s),
            None,
        ),
    }[kind]

    def at_any_time(of):
        return of and (lambda refinement, *where: float(of(*law(*where))))

    return Payoff(kind, expression, at_any_time(mean), at_any_time(square), "tail" in kind)


def linear(rng, wish):
    n, speed = int(rng.integers(1, 4)), log_uniform(rng, SLOWEST, wish.fastest)
    modes, decays = draw_modes(rng, n, speed)
    axes = draw_axes(rng, n)
    matrix = axes @ modes @ linalg.inv(axes)
    loadings = rng.normal(size=(n, rng.integers(1, n + 1)))
    noise = axes @ (np.sqrt(np.maximum(decays, 1))[:, None] * loadings)
    y0, state = 2 * rng.normal(size=n), sympy.symbols(f"x:{n}")

    def payoff(kinds):
        weights = pick(rng, rng.normal(size=n), np.eye(n)[0])
        value = sum(float(w) * each for w, each in zip(weights, state, strict=True))
        whole = np.block([[matrix, np.zeros((n, 1))], [weights, 0]])  # with the value's integral
        kind = pick(rng, *kinds)
        is_average = kind in ("value", "square", "kink") and rng.random() < 0.3
        moved = cache(partial(transition, whole, np.pad(noise, ((0, 1), (0, 0)))))

        def law(time, start, scale):
            flow, covariance = moved(time)
            read = np.eye(n + 1)[-1] / time if is_average else np.r_[weights, 0]
            mean = read @ flow @ (np.r_[y0, 0] + start * np.eye(n + 1)[0])
            return mean, (1 + scale) * np.sqrt(read @ covariance @ read)

        if not law(1, 0, 0)[1] > 0.05:
            raise UnsuitableError
        value = integral(value) / TIME if is_average else value
        return _of_a_normal(rng, kind, value, law)

    usual, rare = ("value", "square", "kink", "jump", "jump"), ("a tail", "two tails")
    case = Case(
        family="linear",
        state=list(state),
        drift=list(sympy.Matrix(matrix) @ sympy.Matrix(state)),
        diffusion=SCALE * sympy.Matrix(noise),
        y0=list(y0),
        span=1.0,
        speed=speed,
        length=min(float(np.sqrt(transition(matrix, noise, 1)[1][0, 0])), 1) + 0.05,
        payoffs=[payoff(rare), payoff(usual + rare)]
        if wish.is_rare
        else [*map(payoff, [usual] * 2)],
    )
    return _with_a_clock_to_stop(rng, case) if wish.stops else case


def bilinear(rng, wish):
    """Two noises that do not commute. The last coordinate of the oracle is the constant 1."""
    n, speed = 2, log_uniform(rng, SLOWEST, min(wish.fastest, 30))
    modes, decays = draw_modes(rng, n, speed)
    drift = linalg.block_diag(modes, 0)
    drift[:n, n] = -modes @ rng.normal(size=n)
    noises = rng.normal(size=(2, n + 1, n + 1)) * log_uniform(rng, 0.08, 0.3)
    noises[:, :n] *= np.sqrt(np.maximum(decays, 1))[:, None]
    noises[:, n] = 0
    y0, state = np.r_[rng.normal(size=n), 1], sympy.symbols(f"x:{n}")

    def payoff(order):
        weights = rng.normal(size=n + 1)

        def mean(power, refinement, time, start, scale):
            start = y0 + start * np.eye(n + 1)[0]
            return moment(time * drift, (1 + scale) * time**0.5 * noises, start, weights, power)

        centred = weights - mean(1, 0, 1, 0, 0) * np.eye(n + 1)[n]
        variance, fourth = (moment(drift, noises, y0, centred, k) for k in (2, 4))
        if not 0 < fourth < 6 * variance**2:
            raise UnsuitableError
        value = sympy.Matrix([*state, 1]).dot(weights.tolist())
        return Payoff(
            f"power {order}", value**order, partial(mean, order), partial(mean, 2 * order)
        )

    with_one = sympy.Matrix([*state, 1])
    case = Case(
        family="bilinear",
        state=list(state),
        drift=list(sympy.Matrix(drift[:n]) @ with_one),
        diffusion=SCALE * sympy.Matrix.hstack(*(sympy.Matrix(k[:n]) @ with_one for k in noises)),
        y0=list(y0[:n]),
        span=1.0,
        speed=speed,
        length=0.3,
        payoffs=[payoff(pick(rng, 1, 2)) for _ in range(2)],
    )
    return _with_a_clock_to_stop(rng, case) if wish.stops else case


def heston(rng, wish):
    model = roots.draw_variance(rng)
    if model.speed * model.span > min(wish.fastest, 100):
        raise UnsuitableError
    spread = min(np.sqrt(model.level * model.span), 1)
    s, v = sympy.symbols("s v")

    @cache
    def put(strike, time, start, scale):
        moved = model._replace(span=time, size=model.size * (1 + scale))
        return (1 + start) * roots.call(moved, strike / (1 + start)) + strike - (1 + start)

    def payoff(kind):
        strike = float(np.exp(spread * rng.uniform(-0.7, 0.7)))
        if kind == "jump":

            def chance(refinement, *where):
                low, high = (put(strike * (1 + k * 1e-3 * spread), *where) for k in (-1, 1))
                return (high - low) / (2e-3 * spread * strike)

            return Payoff(kind, s < strike, chance)

        def mean(refinement, time, start, scale):
            return put(strike, time, start, scale) + (kind == "call") * (1 + start - strike)

        def square(refinement, time, *shifts):  # only its size matters
            return mean(refinement, time, *shifts) ** 2 + spread**2 * time / model.span / 4

        return Payoff(
            kind, sympy.Max((s - strike) * (1 if kind == "call" else -1), 0), mean, square
        )

    root = sympy.sqrt(sympy.Max(v, 0))
    mixing = [k * model.size * SCALE * root for k in (model.rho, float(np.sqrt(1 - model.rho**2)))]
    case = Case(
        family="Heston",
        state=[s, v],
        drift=[0, model.speed * (model.level - v)],
        diffusion=sympy.Matrix([[s * root, 0], mixing]),
        y0=[1.0, model.start],
        span=model.span,
        speed=model.speed * model.span,
        length=spread / 2,
        payoffs=[payoff(pick(rng, "put", "call", "jump")) for _ in range(2)],
        scale_moves_a_root=True,
    )
    return _with_a_clock_to_stop(rng, case) if wish.stops else case


class _Backward:
    """A scalar diffusion's means. `scalar`'s questions call it as their ``mean_of``."""

    def __init__(self, diffusion, span):
        self._diffusion, self._where = diffusion, (span, 0, 0)
        self._drift, self._variance = map(scalar.on_arrays, (diffusion.drift, diffusion.noise**2))

    def __call__(self, refinement, payoff, domain=None, **terms):
        time, start, scale = self._where
        rates = (self._drift, lambda z: self._variance(z) * (1 + scale) ** 2)
        domain, start = domain or self._diffusion.domain, self._diffusion.start + start
        return solve(*rates, domain, start, time, refinement, payoff, **terms)

    def anywhere(self, oracle):
        """Return one of a question's oracles as a `Payoff` has them."""

        @cache
        def mean(refinement, *where):
            usual, self._where = self._where, where
            found, self._where = oracle(refinement), usual
            return found

        return oracle and mean

    def case(self, span, payoffs, stop):
        diffusion = self._diffusion
        length = float(np.sqrt(self._variance(np.array(float(diffusion.start))) * min(span, 1)))
        if stop is not None and any(
            stop.subs(x, diffusion.start + k * length / 4) for k in (-1, 1)
        ):
            raise UnsuitableError
        return Case(
            family=diffusion.name,
            state=[x],
            drift=[diffusion.drift],
            diffusion=sympy.Matrix([SCALE * diffusion.noise]),
            y0=[diffusion.start],
            span=span,
            speed=span,
            length=length,
            payoffs=payoffs,
            stop=stop,
        )


def one_coordinate(rng, wish):
    diffusion = scalar.draw_diffusion(rng)
    if wish.has_slopes and (diffusion.domain.absorbs[0] or diffusion.drift.has(sympy.sign)):
        raise UnsuitableError
    span = log_uniform(rng, SLOWEST, min(diffusion.longest, wish.fastest, 100))
    mean_of, questions = _Backward(diffusion, span), []
    while len(questions) < 2 - wish.stops:
        question = scalar.draw_question(rng, diffusion, span, mean_of)
        if (question.stop([x]) is not None) == wish.stops and question.kind != "rare":
            questions.append(question)
    if wish.stops:  # another payoff between the same barriers
        ends = partial(mean_of, domain=question.oracle.keywords["domain"])
        oracles = (partial(ends, payoff=lambda z, k=k: np.cos(z) ** k) for k in (1, 2))
        questions.append(scalar.Question("smooth", lambda y, _: sympy.cos(y[0]), *oracles))
    payoffs = [
        Payoff(each.kind, each.quantity([x], 1), *map(mean_of.anywhere, (each.oracle, each.square)))
        for each in questions
    ]
    if any(each.deviation(span) < 0.03 * min(span, 1) for each in payoffs):
        raise UnsuitableError
    return mean_of.case(span, payoffs, question.stop([x]))


def rare_level(rng, wish):
    """A level that a diffusion seldom passes: at the end, by its maximum, or as a stop."""
    span, chance = log_uniform(rng, 0.5, min(wish.fastest, 6)), log_uniform(rng, *_RARE)
    name, drift, shape, domain, start, level = pick(
        rng,
        ("wells", x - x**3, sympy.Integer(1), Domain(-2.2, 2.2), -1, rng.uniform(-0.3, 0.5)),
        ("reverting", -sympy.tanh(x), sympy.sqrt(1 + x**2 / 5), Domain(-5, 5), 0, 2),
    )
    on_the_way = wish.stops or rng.random() < 0.3
    below = domain._replace(high=level, absorbs=(False, True)) if on_the_way else domain

    def has_passed(nodes):
        return 1.0 * (nodes >= level - 1e-9)

    def with_noise(size):
        return _Backward(scalar.Diffusion(name, drift, size * shape, domain, start, ()), span)

    def excess(size):
        return np.log(max(with_noise(size)(1, has_passed, below), 1e-30) / chance)

    if not excess(0.05) < 0 < excess(1):
        raise UnsuitableError
    mean_of = with_noise(float(optimize.brentq(excess, 0.05, 1, rtol=0.02)))

    def oracle(payoff, domain):
        return mean_of.anywhere(partial(mean_of, payoff=payoff, domain=domain))

    event = stopped if wish.stops else maximum(x) >= level if on_the_way else x >= level
    moments = (oracle(lambda z, k=k: z**k, below if wish.stops else domain) for k in (1, 2))
    payoffs = [Payoff("a level", event, oracle(has_passed, below), is_rare=True)]
    payoffs.append(Payoff("value", x, *moments))
    return mean_of.case(span, payoffs, x >= level if wish.stops else None)


def draw_case(rng, wish):
    usual = (linear, linear, one_coordinate, one_coordinate, one_coordinate, heston, bilinear)
    family = pick(rng, *((linear, rare_level) if wish.is_rare else usual))
    while True:  # so that a family which is often unsuitable keeps its share
        try:
            return family(rng, wish)
        except UnsuitableError:
            continue

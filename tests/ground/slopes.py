"""Derivatives of other families' answers, from differences of their oracles."""

import numpy as np
import sympy

from . import roots, scalar
from .backward import refined, solve
from .problem import SLOWEST, Problem, UnsuitableError, log_uniform, pick

_LONGEST = 3  # of a span, times its rate: beyond that, the start is forgotten
_ERRORS = (0.005, 0.05)  # of the quantity's deviation, over the length on which its mean varies
_BUMP = 0.02  # of that length
x, scale = scalar.x, sympy.Symbol("scale")


def difference(function, step, order):
    """Return a derivative at 0, by a central difference of order 4."""
    weights = ([1, -8, 0, 8, -1], [-1, 16, -30, 16, -1])[order - 1]
    return sum(w * function(k * step) for k, w in enumerate(weights, -2) if w) / 12 / step**order


def scalar_slope(rng):
    """A derivative in the start, or in a factor on the noise. Some are second derivatives."""
    diffusion = scalar.draw_diffusion(rng)
    span = log_uniform(rng, SLOWEST, min(diffusion.longest, _LONGEST))
    drift, variance = map(scalar.on_arrays, (diffusion.drift, diffusion.noise**2))
    moves = {"x": 0, "scale": 0}

    def mean_of(refinement, payoff, domain=diffusion.domain, **terms):
        def scaled(z):
            return variance(z) * (1 + moves["scale"]) ** 2

        start = diffusion.start + moves["x"]
        return solve(drift, scaled, domain, start, span, refinement, payoff, **terms)

    question = scalar.draw_question(rng, diffusion, span, mean_of)
    if (
        question.kind in ("rare", "absorbed")
        or diffusion.domain.absorbs[0]
        or diffusion.drift.has(sympy.sign)
    ):
        raise UnsuitableError
    rough = question.oracle(1)
    deviation = np.sqrt(max((question.square or question.oracle)(1) - rough**2, 0))
    if deviation < 0.03:
        raise UnsuitableError
    is_smooth = question.kind in ("smooth", "kink") and not diffusion.noise.has(sympy.Max)
    name, stops = pick(rng, "x", "scale"), question.stop([x]) is not None
    order = pick(rng, 1, 1, 1 + (is_smooth or (name == "x" and stops)))
    length = (
        1 if name == "scale" else float(np.sqrt(variance(np.array(diffusion.start)) * min(span, 1)))
    )
    step = _BUMP * length * order**2
    ends = (diffusion.start + k * step * (name == "x") for k in (-2, 2))
    if stops and any(question.stop([each]) for each in ends):
        raise UnsuitableError

    def at_refinement(refinement):
        def moved(by):
            moves[name] = by
            return question.oracle(refinement)

        return difference(moved, step, order)

    size = max(deviation / length**order, abs(at_refinement(1)))
    error = size * log_uniform(rng, *_ERRORS) * (order**2 if stops else 1)
    return Problem(
        family="slopes",
        kind=f"{diffusion.name}, {question.kind}, order {order} in {name}",
        state=[x],
        drift=[diffusion.drift],
        diffusion=sympy.Matrix([scale * diffusion.noise]),
        parameters={scale: 1.0},
        gradient=name if order == 1 else (name, name),
        y0=[diffusion.start],
        sizes=[3],
        span=span,
        speed=span,
        quantity=question.quantity,
        stop=question.stop,
        exact=refined(at_refinement, error / 5),
        error=error,
        error_of_the_mean=deviation / 10,
    )


def heston_slope(rng):
    """A put's or a digital's derivative in any of Heston's parameters and starts."""
    case = roots.draw_variance(rng)
    if case.speed * case.span > 30:
        raise UnsuitableError
    spread = np.sqrt(case.level * case.span)
    strike, kind = float(np.exp(spread * rng.uniform(-1, 1))), pick(rng, "put", "digital")
    name = pick(rng, "speed", "level", "size", "rho", "start", "spot", "gamma")
    length = (
        min(spread, 1) / 2
        if name in ("spot", "gamma")
        else 0.4
        if name == "rho"
        else getattr(case, name)
    )
    order = 2 if name == "gamma" else 1
    if kind == "digital" and order == 2:
        raise UnsuitableError

    def price(by):
        spot = 1 + by * (name in ("spot", "gamma"))
        moved = case._replace(**{name: getattr(case, name) + by}) if hasattr(case, name) else case

        def put(shift):
            return spot * roots.call(moved, (strike + shift) / spot) + strike + shift - spot

        return put(0) if kind == "put" else difference(put, 2e-3 * strike, 1)

    deviation = 0.5 if kind == "digital" else min(spread, 1) / 2
    error = deviation / length**order * log_uniform(rng, *_ERRORS)
    exact, coarser = (difference(price, k * _BUMP * length, order) for k in (1, 2))
    if not abs(exact - coarser) < error / 5:
        raise UnsuitableError
    state, drift, diffusion, parameters = case.parts()
    return Problem(
        family="Heston's slopes",
        kind=f"{kind} in {name}",
        state=state,
        drift=drift,
        diffusion=diffusion,
        parameters=parameters,
        gradient={"start": "v", "spot": "s", "gamma": ("s", "s")}.get(name, name),
        y0=[1.0, case.start],
        sizes=[1, 1],
        span=case.span,
        speed=case.speed * case.span,
        quantity=lambda y, unit: sympy.Max(strike - y[0], 0) if kind == "put" else y[0] < strike,
        exact=exact,
        error=error,
        error_of_the_mean=deviation / 10,
    )

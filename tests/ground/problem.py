"""A problem with a known answer, and the random choices that all families make alike."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import sympy

TIME = sympy.Symbol("t")
SLOWEST, FASTEST = 0.1, 3000  # an equation's fastest rate, times its span
# About the most steps that plain Monte Carlo would take, so that thousands of problems can be run.
_MOST_WORK, _FEWEST_STEPS = 4e6, 30
_RAREST_SEEN = 0.3  # the loosest error for a rare event, over its chance


class UnsuitableError(Exception):
    """The problem that was drawn is trivial, too costly, or beyond its oracle. Draw another."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """`quantity` and `stop` take the coordinates, and `quantity` the length of a unit of time too.

    They are functions so that the problem can be written in other variables and units.
    """

    family: str
    kind: str  # of the quantity
    state: list
    drift: list
    diffusion: sympy.Matrix
    calculus: str = "ito"
    y0: list
    sizes: list  # how far each coordinate typically moves
    span: float
    speed: float  # the fastest rate, times the span
    quantity: Callable
    stop: Callable = lambda state: None
    time_unit: float = 1.0
    exact: float
    error: float
    may_change_variables: bool = True
    disguise: str = "none"
    parameters: dict = field(default_factory=dict)
    gradient: object = None  # if given, `exact` and `error` are those of this derivative
    relative_error: float | None = None  # if given, it is asked for in place of `error`
    error_of_the_mean: float = 0.0


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng, *options):
    return options[rng.integers(len(options))]


def most_digits(speed):
    """Return the largest ratio of a quantity's deviation to the error that may be asked."""
    return np.sqrt(_MOST_WORK / max(speed, _FEWEST_STEPS))


def rare_chance(rng, speed):
    """Draw a small chance that can still be measured within the limit on work."""
    least = (_RAREST_SEEN * most_digits(speed)) ** -2
    return log_uniform(rng, 1.2 * least, max(3 * least, 3e-3))


def draw_error(rng, speed, exact, deviation):
    """Draw the error to ask for, from a tenth of the deviation down to what the work allows."""
    if not (np.isfinite([exact, deviation]).all() and deviation > 1e-9 * abs(exact)):
        raise UnsuitableError
    error = deviation / log_uniform(rng, 10, most_digits(speed))
    return float(error)


def draw_error_of_chance(rng, speed, chance):
    rarer = min(chance, 1 - chance)
    deviation = np.sqrt(max(chance * (1 - chance), 0))
    error = min(draw_error(rng, speed, chance, deviation), _RAREST_SEEN * rarer)
    if deviation > error * most_digits(speed):
        raise UnsuitableError
    return float(error)

"""Sums of logistic variables by digit splitting, in NumPy (kernels/levygpu/logistic_sum.h)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._base.blocks import checkpoint
from .._base.random import Purpose, Stream, logistic, uniform
from .._base.resources import read_json_table
from .._base.types import Floats, Words

CENTRAL_END, MIDDLE_END = 0.15, 1e-3
INNER_TERMS, TAIL_TERMS = 20, 28
_SLOTS_AT_ONCE = 1 << 16


@cache
def table() -> Floats:
    """Return ``k1``, ``k2`` and the Chebyshev coefficients, by decade less 1 and by region."""
    decades = read_json_table("logistic_sums")["decades"]
    packed = np.zeros((len(decades), 3, 2 + TAIL_TERMS))
    for regions, decade in zip(packed, decades, strict=True):
        for row, name in zip(regions, ("central", "middle", "tail"), strict=True):
            values = [decade[name]["k1"], decade[name]["k2"], *decade[name]["c"]]
            row[: len(values)] = values
    return packed


@cache
def in_powers() -> Floats:
    """Return the table in powers, for the kernels. The series fall too fast to cancel."""
    packed = table().copy()
    for row in packed.reshape(-1, 2 + TAIL_TERMS):
        powers = np.polynomial.chebyshev.cheb2poly(row[2:])
        row[2 : 2 + powers.size] = powers
    return packed


def clenshaw(z: Floats, coefficients: Floats) -> Floats:
    """Evaluate a Chebyshev series in place, at twice the speed of NumPy's ``chebval``."""
    twice = 2 * z
    spare = np.empty_like(z)
    current = np.full_like(z, coefficients[-1])
    after = np.zeros_like(z)
    for coefficient in coefficients[-2:0:-1]:
        np.subtract(coefficient, after, out=after)
        after += np.multiply(twice, current, out=spare)
        current, after = after, current
    return z * current + (coefficients[0] - after)


def decade_quantile(decade: int, u: Floats) -> Floats:
    """Return the quantile of a sum of ``10**decade`` standard logistics."""

    def series(region: int, terms: int, variable: Floats) -> Floats:
        row = table()[decade - 1, region]
        return clenshaw(row[0] * variable + row[1], row[2 : 2 + terms])

    tail = np.minimum(u, 1 - u).ravel()
    x = np.empty_like(tail)
    inner = tail >= CENTRAL_END
    outer = tail < MIDDLE_END
    central, middle, far = map(np.flatnonzero, (inner, ~(inner | outer), outer))
    distance = 0.5 - tail[central]
    x[central] = distance * series(0, INNER_TERMS, distance * distance)
    x[middle] = series(1, INNER_TERMS, np.sqrt(-np.log(tail[middle])))
    x[far] = series(2, TAIL_TERMS, np.sqrt(-np.log(tail[far])))
    return np.copysign(x.reshape(u.shape), u - 0.5)


def sum_draws(
    stream: Stream, first_slot: int, count: Floats, variate: Callable[[Words], Floats]
) -> Floats:
    """Return, for each element, the sum of ``count`` variates, drawn two to a slot."""
    total = np.zeros_like(count)
    pairs = (count.astype(np.int64) + 1) // 2
    done = 0
    while (rows := np.flatnonzero(pairs > done)).size:
        checkpoint()
        step = np.minimum(pairs[rows] - done, _SLOTS_AT_ONCE)  # one count may be millions
        ends = np.cumsum(step)
        owner = np.repeat(rows, step)
        slot = done + np.arange(ends[-1]) - np.repeat(ends - step, step)
        first, second = variate(stream[owner].block(Purpose.SUMMANDS, first_slot + slot))
        total[rows] += np.add.reduceat(first + second * (2 * slot + 1 < count[owner]), ends - step)
        done += _SLOTS_AT_ONCE
    return total


def _decade_variate(decade: int, draws: Words) -> Floats:
    return decade_quantile(decade, uniform(draws))


def logistic_sum(stream: Stream, count: Floats) -> Floats:
    total = np.zeros_like(count)
    place = 0
    while count.any():
        count, digit = np.divmod(count, 10)
        variate = partial(_decade_variate, place) if place else logistic
        total += sum_draws(stream, 5 * place, digit, variate)
        place += 1
    return total

"""Milstein's change through ``(1 - h J / 2)**-1``, for the drift's Jacobian ``J``.

That keeps a linear equation's stationary covariance at any step, but a fast coordinate that is far
from rest would only swing about it. So such a step becomes two implicit halves, which damp it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from ..._base.groups import groups_of
from ..._programs.graph import Value
from .base import Case, Reads, Scalar, Scheme, Vector
from .elimination import Elimination

_FAR = 5  # stationary deviations, which chance passes once in a million steps
# The fastest rate times the span: from the first it is tried first, and from the second alone, if
# it need not resolve that rate.
STIFF, _VERY_STIFF = 256, 4096


def _ramp(x: Value) -> Value:
    return (x - 1).to("maximum", 0).to("minimum", 1)


def _dampings(
    jacobian: Sequence[Mapping[int, Value]],
    noises: Sequence[Value],
    swings: Sequence[Value],
    h: Value,
) -> list[Value]:
    """From 0 to 1, and equal for coordinates that the drift joins, so that a conserved sum stays.

    ``noises`` has the variance over unit time of each row of the drift.
    """
    groups = groups_of(len(jacobian), ((i, j) for i, row in enumerate(jacobian) for j in row))
    noisy = {group for group, noise in zip(groups, noises, strict=True) if noise.number != 0}
    most = defaultdict[int, Value](lambda: h.graph.literal(0))
    for i, (row, noise, group) in enumerate(zip(jacobian, noises, groups, strict=True)):
        if i in row and (noise.number != 0 or group not in noisy):
            rate = -row[i]
            far = (noise > 0).choose(
                _ramp((swings[i] * rate) ** 2 * rate / (2 * _FAR**2 * noise)), 1
            )
            most[group] = most[group].to("maximum", far * _ramp(0.5 * h * rate))
    return [most[group] for group in groups]


def implicit(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    h, middle, rows = end - start, 0.5 * (start + end), range(system.equation.n)
    jacobian, zero = system.jacobian(middle, y), h.graph.literal(0)
    scaled = [{j: (0.5 * h) * entry for j, entry in row.items()} for row in jacobian]
    elimination = Elimination(scaled, zero + 1)

    def solved(b: Vector) -> Vector:
        """On demand, since most columns of most models have no slope."""
        x: list[Value] = []

        def entry(i: int) -> Value:
            x[:] = x or elimination.solved([b[j] for j in rows])
            return x[i]

        return system.vector(entry)

    g, slope = system.diffusion(middle, y), system.slopes(middle, y)
    shock = g(noise.dW)
    for k in range(noise.columns):  # a fast coordinate forgets most of a step's noise within it
        shock += slope(k, solved(g(noise.integrals(k))))
    drift = solved(system.drift(middle, y) * h)
    swing = drift - solved(drift)
    noises = system.variances_along(jacobian, middle, y, noise.scale)
    dampings = _dampings(jacobian, noises, [swing[i] for i in rows], h)
    return y + (drift + solved(shock) - system.vector(lambda i: 0.5 * dampings[i] * swing[i]))


def _turn(case: Case) -> int:
    return -1 if case.stiffness > STIFF else 5


IMPLICIT = Scheme(
    "implicit",
    implicit,
    implicit,
    strong_order=1,
    weak_order=1,
    reads=Reads.INTEGRALS,
    turn=_turn,
    unrivalled=lambda case: case.stiffness > _VERY_STIFF and case.may_step_over_decay,
    differentiates=True,
    needs_model=True,
    for_stiff=True,
)

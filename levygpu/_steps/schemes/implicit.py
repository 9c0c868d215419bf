"""Milstein's change through ``(1 - h J / 2)**-1``, for the drift's Jacobian ``J``.

That keeps a linear equation's stationary covariance at any step, but a fast coordinate that is far
from rest would only swing about it. So such a step becomes two implicit halves, which damp it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..._base.groups import groups_of
from ..._programs.graph import Value
from .base import Reads, Scalar, Scheme, Situation, Vector
from .elimination import Elimination

_FAR = 5  # stationary deviations, which chance passes once in a million steps
# The fastest rate times the span: from the first it is tried first, and from the second alone, if
# it need not resolve that rate.
STIFF, _VERY_STIFF = 256, 4096
STABLE = 2  # a rate times the step, past which an explicit step blows up


def _ramp(x: Value) -> Value:
    return (x - 1).clip(0, 1)


def _dampings(
    jacobian: Sequence[Mapping[int, Value]],
    noises: Sequence[Value],
    swings: Sequence[Value],
    h: Value,
) -> list[Value]:
    """Return dampings from 0 to 1, equal where the drift joins coordinates so that sums stay.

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


class Linearised:
    """The drift's Jacobian at the start of a step, and the linear solves that it takes."""

    def __init__(
        self, system: Any, start: Value, end: Value, y: Vector, rows: Collection[int]
    ) -> None:
        """Linearise these ``rows`` in each other. The other rows stay explicit."""
        self._system, self._y = system, y
        self._h = end - start
        self._middle = 0.5 * (start + end)
        self._jacobian = system.jacobian(self._middle, y, rows)
        scaled = [
            {j: (0.5 * self._h) * entry for j, entry in row.items() if j in rows}
            for row in self._jacobian
        ]
        self._elimination = Elimination(scaled, start.graph.literal(1), system.multilevel)

    def solve(self, b: Vector) -> Vector:
        """Return ``(1 - h J / 2)**-1 b``, on demand: most columns of most models have no slope."""
        x: list[Value] = []

        def entry(i: int) -> Value:
            x[:] = x or self._elimination.solve([b[j] for j in range(len(self._jacobian))])
            return x[i]

        return self._system.vector(entry)

    def drift_and_damping(self, noise: Any) -> tuple[Vector, Vector]:
        """Return the drift's change over the step, and what to take off it far from rest."""
        system, y = self._system, self._y
        drift = self.solve(system.drift(self._middle, y) * self._h)
        swing = drift - self.solve(drift)
        noises = system.variances_along(self._jacobian, self._middle, y, noise.scale)
        swings = [swing[i] for i in range(len(noises))]
        dampings = _dampings(self._jacobian, noises, swings, self._h)
        return drift, system.vector(lambda i: 0.5 * dampings[i] * swing[i])


def implicit(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    linearised = Linearised(system, start, end, y, range(system.equation.n))
    middle = 0.5 * (start + end)
    g = system.diffusion(middle, y)
    slope = system.slopes(middle, y)
    shock = g(noise.dW)
    for k in range(noise.columns):  # a fast coordinate forgets most of a step's noise within it
        shock += slope(k, linearised.solve(g(noise.integrals(k))))
    drift, damping = linearised.drift_and_damping(noise)
    return y + (drift + linearised.solve(shock) - damping)


def is_unrivalled(situation: Situation) -> bool:
    """Return whether a rate that need not be resolved is too fast for any explicit scheme."""
    return situation.stiffness > _VERY_STIFF and situation.may_step_over_decay


def _turn(situation: Situation) -> int | None:
    if (
        situation.has_troubling_roots
        and situation.roots_reach_zero
        and situation.stiffness_beside_roots > STIFF
    ):
        return None  # "square-root-implicit" serves
    if situation.stiffness > STIFF:
        return -1
    return None if situation.noise_stays_on_surfaces else 6  # it would spiral off the surface


IMPLICIT = Scheme(
    "implicit",
    implicit,
    implicit,
    strong_order=1,
    weak_order=1,
    reads=Reads.INTEGRALS,
    turn=_turn,
    unrivalled=is_unrivalled,
    differentiates=True,
    needs_model=True,
    for_stiff=True,
)

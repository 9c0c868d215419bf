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


class Linearised:
    """The drift's Jacobian at the start of a step, and the linear solves that it takes."""

    def __init__(
        self, system: Any, start: Value, end: Value, y: Vector, rows: Collection[int]
    ) -> None:
        """Only these ``rows`` are stepped implicitly, and only in each other."""
        self._system, self._y = system, y
        self._h, self._middle = end - start, 0.5 * (start + end)
        self._jacobian = system.jacobian(self._middle, y, rows)
        scaled = [
            {j: (0.5 * self._h) * entry for j, entry in row.items() if j in rows}
            for row in self._jacobian
        ]
        self._elimination = Elimination(scaled, start.graph.literal(1))

    def solved(self, b: Vector) -> Vector:
        """Return ``(1 - h J / 2)**-1 b``, on demand: most columns of most models have no slope."""
        x: list[Value] = []

        def entry(i: int) -> Value:
            x[:] = x or self._elimination.solved([b[j] for j in range(len(self._jacobian))])
            return x[i]

        return self._system.vector(entry)

    def drift_and_damping(self, noise: Any) -> tuple[Vector, Vector]:
        """Return the drift's change over the step, and what to take off it far from rest."""
        system, y = self._system, self._y
        drift = self.solved(system.drift(self._middle, y) * self._h)
        swing = drift - self.solved(drift)
        noises = system.variances_along(self._jacobian, self._middle, y, noise.scale)
        swings = [swing[i] for i in range(len(noises))]
        dampings = _dampings(self._jacobian, noises, swings, self._h)
        return drift, system.vector(lambda i: 0.5 * dampings[i] * swing[i])


def implicit(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    linearised, middle = (
        Linearised(system, start, end, y, range(system.equation.n)),
        0.5 * (start + end),
    )
    g, slope = system.diffusion(middle, y), system.slopes(middle, y)
    shock = g(noise.dW)
    for k in range(noise.columns):  # a fast coordinate forgets most of a step's noise within it
        shock += slope(k, linearised.solved(g(noise.integrals(k))))
    drift, damping = linearised.drift_and_damping(noise)
    return y + (drift + linearised.solved(shock) - damping)


def is_unrivalled(case: Case) -> bool:
    """Return whether a rate that need not be resolved is too fast for any explicit scheme."""
    return case.stiffness > _VERY_STIFF and case.may_step_over_decay


def _turn(case: Case) -> int | None:
    if case.has_troubling_roots and case.roots_reach_zero and case.stiffness_beside_roots > STIFF:
        return None  # "square-root-implicit" serves
    return -1 if case.stiffness > STIFF else 6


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

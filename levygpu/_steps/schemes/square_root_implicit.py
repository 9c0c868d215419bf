"""Square-root processes by their own law, and the other coordinates linearly implicitly."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._analysis.structure.roots import plain_coordinates
from ..._programs.graph import Value
from .base import Reads, Scalar, Scheme, Situation, Vector
from .implicit import STIFF, Linearised, is_unrivalled
from .square_root import RootStep


def square_root_implicit(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    """Step as "square-root" does, with its explicit changes put through the implicit solve."""
    step = RootStep(system, start, end, y, noise)
    rows = plain_coordinates(system.equation)
    noises = step.noises()
    linearised = Linearised(system, start, end, y, rows)
    damping = linearised.drift_and_damping(noise)[1]

    def ends(middle: Callable[[int], Value]) -> Vector:
        exact = step.ends(noises, middle)
        # The solve moves its own rows to the step's middle, so their drift is taken at the start.
        drift = system.drift(
            0.5 * (start + end), step.middle(lambda i: y[i] if i in rows else middle(i))
        )
        changes = linearised.solve(
            system.vector(lambda i: (end - start) * drift[i] + noises.get(i, 0))
        )
        return system.vector(lambda i: y[i] + (changes[i] - damping[i]) if i in rows else exact[i])

    guess = ends(y.__getitem__)
    return ends(lambda i: 0.5 * (y[i] + guess[i]))


def _turn(situation: Situation) -> int | None:
    if not (situation.has_troubling_roots and situation.stiffness_beside_roots):
        return None
    return -3 if situation.stiffness_beside_roots > STIFF else 5


SQUARE_ROOT_IMPLICIT = Scheme(
    "square-root-implicit",
    square_root_implicit,
    square_root_implicit,
    strong_order=1,
    weak_order=1,
    reads=Reads.ROOTS,
    turn=_turn,
    unrivalled=is_unrivalled,
    needs_model=True,
    for_stiff=True,
)

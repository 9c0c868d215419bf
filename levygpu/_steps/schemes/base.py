"""What a scheme is. Each is written once, in plain arithmetic.

On arrays, a vector is ``(n, paths)`` and a scheme takes one step. On a program's values
(`symbolic.py`), it writes that step as a program. Each sums the change before it adds the state, so
that float32 keeps a small drift beside a large state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Protocol, TypeAlias

Scalar: TypeAlias = Any  # a float, or a program's value
Vector: TypeAlias = Any


class System(Protocol):
    """Each vector that it gives is new, and a scheme may overwrite it."""

    def drift(self, t: Scalar, y: Vector) -> Vector: ...

    def diffusion(self, t: Scalar, y: Vector) -> Callable[[Vector], Vector]:
        """The matrix, as what multiplies by it."""

    def column(self, k: int, t: Scalar, y: Vector) -> Vector:
        """Of the diffusion."""

    def slopes(self, t: Scalar, y: Vector) -> Callable[[int, Vector], Vector]:
        """What gives the derivative of the diffusion's column ``k`` along a direction."""


Field = Callable[[Scalar, Vector], Vector]


class SmoothSystem(System, Protocol):
    """A model, which can also differentiate whatever is written in terms of it."""

    def rate(self, field: Field, t: Scalar, y: Vector, clock: float, direction: Vector) -> Vector:
        """How fast the field changes, when time and the state move at these speeds."""

    def curvatures(self, field: Field, t: Scalar, y: Vector) -> Callable[[int, Vector], Vector]:
        """What gives its second derivative, along the diffusion's column ``k`` and a direction."""

    def share_before_jump(self, start: Scalar, y: Vector, end: Scalar, later: Vector) -> Scalar:
        """Of the line between two points, up to a jump in the diffusion. A half, if it has none."""


class Noise(Protocol):
    dW: Vector

    @property
    def columns(self) -> int:
        """Those of the diffusion that the schemes must visit."""

    def integrals(self, k: int) -> Vector:
        """``I[:, k]``, in the calculus of the run."""

    def scale(self, k: int) -> Scalar:
        """That noise's deviation over unit time, or 1 if it has none."""


class ModelNoise(Noise, Protocol):
    def covariances(self, k: int) -> Vector:
        """``cov[:, k]``."""


Stepper = Callable[[System, Scalar, Scalar, Vector, Noise], Vector]


class Reads(Enum):
    """The noise that a scheme reads."""

    INCREMENTS = "dW alone"
    INTEGRALS = "the iterated integrals, areas included"
    HALVES = "those without areas; a twin path takes each pair of steps in reverse order"
    ROOTS = "dW, and two more variates for each square-root process"


class Case(Protocol):
    """What a scheme may ask, to say whether it applies to an estimate."""

    @property
    def dim(self) -> int: ...

    @property
    def stiffness(self) -> float:
        """The drift's fastest rate of decay, times the span."""

    @property
    def stiffness_beside_roots(self) -> float:
        """The same, of the coordinates that "square-root" would step explicitly."""

    @property
    def may_step_over_decay(self) -> bool:
        """Whether long implicit steps are provably right for the modes that decay."""

    @property
    def has_troubling_roots(self) -> bool:
        """Whether other schemes would do badly on roots that can be stepped by their law."""

    @property
    def roots_reach_zero(self) -> bool: ...

    def reads_areas(self, scheme: Scheme) -> bool: ...


@dataclass(frozen=True, eq=False)
class Scheme:
    name: str
    ito: Stepper
    stratonovich: Stepper
    strong_order: float  # of a level's correction
    weak_order: int
    reads: Reads
    # When the pilot run tries it, the lowest first, or None for never.
    turn: Callable[[Case], int | None] = lambda case: None
    applies: Callable[[Case], bool] = lambda case: True  # asked only once its turn has come
    unrivalled: Callable[[Case], bool] = lambda case: False  # by those whose turn is later
    # It rivals only a scheme that needs short steps, and its paths part ways in what is fast.
    for_stiff: bool = False
    differentiates: bool = False  # the diffusion
    needs_model: bool = False
    needs_smoothness: bool = False  # its terms are unbounded near a root's zero
    # For a Stratonovich diffusion that jumps, at which every other stepper has the wrong limit.
    across_jumps: Stepper | None = None
    # Those of its steppers that evaluate the system at the step's end, and off the path.
    look_ahead: tuple[Stepper, ...] = ()

    def stepper(self, ito: bool) -> Stepper:
        return self.ito if ito else self.stratonovich

"""The interface of a scheme. Each is written once, in plain arithmetic.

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
    """An equation as a scheme sees it. Each vector is new, and a scheme may overwrite it."""

    def drift(self, t: Scalar, y: Vector) -> Vector: ...

    def diffusion(self, t: Scalar, y: Vector) -> Callable[[Vector], Vector]:
        """Return a function that multiplies a vector by the diffusion matrix."""

    def column(self, k: int, t: Scalar, y: Vector) -> Vector:
        """Return column ``k`` of the diffusion."""

    def slopes(self, t: Scalar, y: Vector) -> Callable[[int, Vector], Vector]:
        """Return a function for the slope of the diffusion's column ``k`` along a direction."""


Field = Callable[[Scalar, Vector], Vector]


class SmoothSystem(System, Protocol):
    """A model, which can also differentiate whatever is written in terms of it."""

    def rate(self, field: Field, t: Scalar, y: Vector, clock: float, direction: Vector) -> Vector:
        """Return how fast a field changes, when time and the state move at these speeds."""

    def curvatures(self, field: Field, t: Scalar, y: Vector) -> Callable[[int, Vector], Vector]:
        """Return a function for a field's second derivative along column ``k`` and a direction."""

    def share_before_jump(self, start: Scalar, y: Vector, end: Scalar, later: Vector) -> Scalar:
        """Return the share of a line that comes before a jump in the diffusion, or else a half."""


class Noise(Protocol):
    dW: Vector

    @property
    def columns(self) -> int:
        """The number of the diffusion's columns that a scheme must visit."""

    def integrals(self, k: int) -> Vector:
        """Return ``I[:, k]``, in the calculus of the run."""

    def scale(self, k: int) -> Scalar:
        """Return a noise's deviation over unit time, or 1 if it has none."""


class ModelNoise(Noise, Protocol):
    def covariances(self, k: int) -> Vector:
        """Return ``cov[:, k]``."""


Stepper = Callable[[System, Scalar, Scalar, Vector, Noise], Vector]


class Reads(Enum):
    """The noise that a scheme reads."""

    INCREMENTS = "dW alone"
    INTEGRALS = "the iterated integrals, areas included"
    HALVES = "those without areas; a twin path takes each pair of steps in reverse order"
    ROOTS = "dW, and two more variates for each square-root process"


class Situation(Protocol):
    """The facts of an estimate from which a scheme tells whether it applies."""

    @property
    def dim(self) -> int: ...

    @property
    def stiffness(self) -> float:
        """The drift's fastest rate of decay, times the span."""

    @property
    def stiffness_beside_roots(self) -> float:
        """The stiffness of the coordinates that "square-root" would step explicitly."""

    @property
    def may_step_over_decay(self) -> bool:
        """True if long implicit steps are provably right for the modes that decay."""

    @property
    def has_troubling_roots(self) -> bool:
        """True if other schemes would do badly on roots that can be stepped by their law."""

    @property
    def roots_reach_zero(self) -> bool: ...

    @property
    def noise_stays_on_surfaces(self) -> bool:
        """True if each coordinate that noise moves is on a surface that the equation conserves."""

    @property
    def has_small_brackets(self) -> bool:
        """True if the coefficients are polynomials in a few coordinates, and do not commute."""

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
    turn: Callable[[Situation], float | None] = lambda situation: None
    # This is asked only once its turn has come.
    applies: Callable[[Situation], bool] = lambda situation: True
    # If true, the schemes whose turn is later are not tried.
    unrivalled: Callable[[Situation], bool] = lambda situation: False
    # It rivals only a scheme that needs short steps, and its paths part ways in what is fast.
    for_stiff: bool = False
    differentiates: bool = False  # the diffusion
    bulk: float = 1.5  # about the size of a large model's step, over that of Euler's
    needs_model: bool = False
    needs_smoothness: bool = False  # its terms are unbounded near a root's zero
    # It steps the Stratonovich form, and keeps the quantities that the equation conserves.
    follows_a_flow: bool = False
    # For a Stratonovich diffusion that jumps, at which every other stepper has the wrong limit.
    across_jumps: Stepper | None = None
    # Those of its steppers that evaluate the system at the step's end, and off the path.
    look_ahead: tuple[Stepper, ...] = ()

    def stepper(self, ito: bool) -> Stepper:
        return self.ito if ito else self.stratonovich

"""Each scheme, once, in plain arithmetic.

On arrays, a vector is ``(n, paths)`` and a scheme takes one step. On a program's values
(`symbolic.py`), it writes that step as a program. Each sums the change before it adds the state, so
that float32 keeps a small drift beside a large state.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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


class Noise(Protocol):
    dim: int
    dW: Vector

    def integrals(self, k: int) -> Vector:
        """``I[:, k]``, in the calculus of the run."""


def euler(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + ((end - start) * system.drift(start, y) + system.diffusion(start, y)(noise.dW))


def euler_heun(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Euler for Stratonovich equations: the diffusion is averaged over the step."""
    shock = system.diffusion(start, y)(noise.dW)
    later = system.diffusion(end, y + shock)(noise.dW)
    return y + ((end - start) * system.drift(start, y) + 0.5 * (shock + later))


def milstein(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    g, slope = system.diffusion(start, y), system.slopes(start, y)
    change = (end - start) * system.drift(start, y) + g(noise.dW)
    for k in range(noise.dim):
        change += slope(k, g(noise.integrals(k)))
    return y + change


def sri2(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Rößler's SRI2 (2010), which with Stratonovich integrals is his SRS2.

    Central differences stand in for Milstein's derivatives, at ``2 d + 1`` diffusion calls a step.
    """
    h, f, g = end - start, system.drift(start, y), system.diffusion(start, y)
    stage = h * f + y
    change = (0.5 * h) * (system.drift(end, stage) + f) + g(noise.dW)
    for k in range(noise.dim):
        # In place where it can be: at 1e5 paths a temporary costs more than the arithmetic in it.
        shift = g(noise.integrals(k))
        shift *= 1 / h**0.5
        difference = system.column(k, end, stage + shift)
        difference -= system.column(k, end, stage - shift)
        difference *= 0.5 * h**0.5
        change += difference
    return y + change


Stepper = Callable[[System, Scalar, Scalar, Vector, Noise], Vector]


@dataclass(frozen=True)
class Scheme:
    ito: Stepper
    stratonovich: Stepper
    needs_integrals: bool


SCHEMES = {
    "euler": Scheme(euler, euler_heun, needs_integrals=False),
    "milstein": Scheme(milstein, milstein, needs_integrals=True),
    "sri2": Scheme(sri2, sri2, needs_integrals=True),
}

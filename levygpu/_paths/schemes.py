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


Field = Callable[[Scalar, Vector], Vector]


class SmoothSystem(System, Protocol):
    """A model, which can also differentiate whatever is written in terms of it."""

    def rate(self, field: Field, t: Scalar, y: Vector, clock: float, direction: Vector) -> Vector:
        """How fast the field changes, when time and the state move at these speeds."""

    def curvatures(self, field: Field, t: Scalar, y: Vector) -> Callable[[int, Vector], Vector]:
        """What gives its second derivative, along the diffusion's column ``k`` and a direction."""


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


def euler(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + ((end - start) * system.drift(start, y) + system.diffusion(start, y)(noise.dW))


def euler_heun(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Euler for Stratonovich equations: the diffusion is averaged over the step."""
    shock = system.diffusion(start, y)(noise.dW)
    later = system.diffusion(end, y + shock)(noise.dW)
    return y + ((end - start) * system.drift(start, y) + 0.5 * (shock + later))


def _milstein_change(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    g, slope = system.diffusion(start, y), system.slopes(start, y)
    change = (end - start) * system.drift(start, y) + g(noise.dW)
    for k in range(noise.columns):
        change += slope(k, g(noise.integrals(k)))
    return change


def milstein(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + _milstein_change(system, start, end, y, noise)


def _taylor(
    system: SmoothSystem, ito_drift: Field, start: Scalar, end: Scalar, y: Vector, noise: ModelNoise
) -> Vector:
    """Milstein's step, and ``h / 2 (L (h f + g dW) + (g dW . grad) f)`` for the generator ``L``.

    Those are the terms of weak order 2, with their integrals replaced by the means given ``dW``.
    """
    h, g = end - start, system.diffusion(start, y)

    def euler_change(t: Scalar, x: Vector) -> Vector:
        return h * ito_drift(t, x) + system.diffusion(t, x)(noise.dW)

    terms = system.rate(euler_change, start, y, 1.0, ito_drift(start, y))
    terms += system.rate(ito_drift, start, y, 0.0, g(noise.dW))
    curvature = system.curvatures(euler_change, start, y)
    for k in range(noise.columns):
        terms += 0.5 * curvature(k, g(noise.covariances(k)))
    return y + (_milstein_change(system, start, end, y, noise) + (0.5 * h) * terms)


def taylor(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    return _taylor(system, system.drift, start, end, y, noise)


def taylor_stratonovich(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    def ito_drift(t: Scalar, x: Vector) -> Vector:
        drift, g, slope = system.drift(t, x), system.diffusion(t, x), system.slopes(t, x)
        for k in range(noise.columns):
            drift += 0.5 * slope(k, g(noise.covariances(k)))
        return drift

    return _taylor(system, ito_drift, start, end, y, noise)


def sri2(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Rößler's SRI2 (2010), which with Stratonovich integrals is his SRS2.

    Central differences stand in for Milstein's derivatives, at ``2 d + 1`` diffusion calls a step.
    """
    h, f, g = end - start, system.drift(start, y), system.diffusion(start, y)
    stage = h * f + y
    change = (0.5 * h) * (system.drift(end, stage) + f) + g(noise.dW)
    for k in range(noise.columns):
        # In the noise's own units, so that the stages do not depend on those.
        width = h**0.5 * noise.scale(k)
        # In place where it can be: at 1e5 paths a temporary costs more than the arithmetic in it.
        shift = g(noise.integrals(k))
        shift *= 1 / width
        difference = system.column(k, end, stage + shift)
        difference -= system.column(k, end, stage - shift)
        difference *= 0.5 * width
        change += difference
    return y + change


Stepper = Callable[[System, Scalar, Scalar, Vector, Noise], Vector]


@dataclass(frozen=True)
class Scheme:
    ito: Stepper
    stratonovich: Stepper
    needs_integrals: bool
    needs_model: bool = False

    def looks_ahead(self, ito: bool) -> bool:
        """Whether it evaluates the system at the step's end, and at states off the path."""
        return (self.ito if ito else self.stratonovich) in (sri2, euler_heun)


SCHEMES = {
    "euler": Scheme(euler, euler_heun, needs_integrals=False),
    "milstein": Scheme(milstein, milstein, needs_integrals=True),
    "sri2": Scheme(sri2, sri2, needs_integrals=True),
    "taylor": Scheme(taylor, taylor_stratonovich, needs_integrals=True, needs_model=True),
}

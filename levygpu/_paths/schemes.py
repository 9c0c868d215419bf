"""One step of each scheme.

Paths run along the last axis, so that NumPy's inner loops are long: ``y`` is ``(n, paths)``, ``g``
is ``(n, d, paths)``, ``dW`` is ``(d, paths)`` and the iterated integrals are ``(d, d, paths)``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .._base.types import Array


class System(Protocol):
    """Each result is a new array, which a scheme may overwrite."""

    def drift(self, t: float, y: Array) -> Array: ...

    def diffusion(self, t: float, y: Array, column: int | None = None) -> Array: ...

    def second_order(self, t: float, y: Array, g: Array, integrals: Array) -> Array:
        """The sum over ``j, k`` of ``(g_j . grad) g_k  I[j, k]``."""


@dataclass(frozen=True)
class Noise:
    dW: Array
    integrals: Array | None  # in the calculus of the run

    def then(self, later: Noise) -> Noise:
        """Chen's relation."""
        if self.integrals is None:
            return Noise(self.dW + later.dW, None)
        return Noise(
            self.dW + later.dW, self.integrals + later.integrals + self.dW[:, None] * later.dW
        )


def product(matrix: Array, vector: Array) -> Array:
    total = matrix[:, 0] * vector[0]
    for k in range(1, len(vector)):
        total += matrix[:, k] * vector[k]
    return total


def euler(system: System, start: float, end: float, y: Array, noise: Noise) -> Array:
    return (
        y + (end - start) * system.drift(start, y) + product(system.diffusion(start, y), noise.dW)
    )


def euler_heun(system: System, start: float, end: float, y: Array, noise: Noise) -> Array:
    """Euler for Stratonovich equations: the diffusion is averaged over the step."""
    shock = product(system.diffusion(start, y), noise.dW)
    later = product(system.diffusion(end, y + shock), noise.dW)
    return y + (end - start) * system.drift(start, y) + 0.5 * (shock + later)


def milstein(system: System, start: float, end: float, y: Array, noise: Noise) -> Array:
    g = system.diffusion(start, y)
    first_order = y + (end - start) * system.drift(start, y) + product(g, noise.dW)
    return first_order + system.second_order(start, y, g, noise.integrals)


def sri2(system: System, start: float, end: float, y: Array, noise: Noise) -> Array:
    """Rößler's SRI2 (2010), which with Stratonovich integrals is his SRS2.

    Central differences stand in for Milstein's derivatives, at ``2 d + 1`` diffusion calls a step.
    """
    h, integrals = end - start, noise.integrals
    assert integrals is not None
    f, g = system.drift(start, y), system.diffusion(start, y)
    # In place where it can be: at 1e5 paths a temporary costs more than the arithmetic in it.
    stage = h * f
    stage += y
    result = system.drift(end, stage)
    result -= f
    result *= 0.5 * h
    result += stage
    result += product(g, noise.dW)
    g *= 1 / math.sqrt(h)
    for k in range(len(noise.dW)):
        shift = product(g, integrals[:, k])
        difference = system.diffusion(end, stage + shift, k)
        shift *= -1
        shift += stage
        difference -= system.diffusion(end, shift, k)
        difference *= 0.5 * math.sqrt(h)
        result += difference
    return result


Stepper = Callable[[System, float, float, Array, Noise], Array]


@dataclass(frozen=True)
class Scheme:
    ito: Stepper
    stratonovich: Stepper
    needs_integrals: bool


# In the order of kernels/levygpu/paths.h's Scheme.
SCHEMES = {
    "euler": Scheme(euler, euler_heun, needs_integrals=False),
    "milstein": Scheme(milstein, milstein, needs_integrals=True),
    "sri2": Scheme(sri2, sri2, needs_integrals=True),
}

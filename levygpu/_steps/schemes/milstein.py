"""Milstein's scheme."""

from .base import Noise, Reads, Scalar, Scheme, System, Vector


def milstein_change(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    g = system.diffusion(start, y)
    slope = system.slopes(start, y)
    change = (end - start) * system.drift(start, y) + g(noise.dW)
    for k in range(noise.columns):
        change += slope(k, g(noise.integrals(k)))
    return change


def milstein(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + milstein_change(system, start, end, y, noise)


MILSTEIN = Scheme(
    "milstein",
    milstein,
    milstein,
    1,
    1,
    Reads.INTEGRALS,
    turn=lambda situation: 4,
    differentiates=True,
)

"""Euler and Maruyama's scheme."""

from .base import Noise, Reads, Scalar, Scheme, System, Vector


def euler(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + ((end - start) * system.drift(start, y) + system.diffusion(start, y)(noise.dW))


def euler_heun(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Euler for Stratonovich equations: the diffusion is averaged over the step."""
    shock = system.diffusion(start, y)(noise.dW)
    later = system.diffusion(end, y + shock)(noise.dW)
    return y + ((end - start) * system.drift(start, y) + 0.5 * (shock + later))


EULER = Scheme(
    "euler", euler, euler_heun, 0.5, 1, Reads.INCREMENTS, lambda case: 0, look_ahead=(euler_heun,)
)

"""Euler and Maruyama's scheme."""

from typing import Any

from .base import Noise, Reads, Scalar, Scheme, System, Vector


def euler(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + ((end - start) * system.drift(start, y) + system.diffusion(start, y)(noise.dW))


def euler_heun(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Euler for Stratonovich equations: the diffusion is averaged over the step."""
    shock = system.diffusion(start, y)(noise.dW)
    later = system.diffusion(end, y + shock)(noise.dW)
    return y + ((end - start) * system.drift(start, y) + 0.5 * (shock + later))


def euler_across_jumps(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Each side's diffusion acts while the path is on that side, as the chain rule asks."""
    shock = system.diffusion(start, y)(noise.dW)
    later = system.diffusion(end, y + shock)(noise.dW)
    share = system.share_before_jump(start, y, end, y + shock)
    return y + ((end - start) * system.drift(start, y) + (later + (shock - later) * share))


EULER = Scheme(
    "euler",
    euler,
    euler_heun,
    strong_order=0.5,
    weak_order=1,
    reads=Reads.INCREMENTS,
    turn=lambda case: 0,
    across_jumps=euler_across_jumps,
    look_ahead=(euler_heun,),
)

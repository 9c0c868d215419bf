"""Euler and Maruyama's scheme."""

from typing import Any

from .base import Noise, Reads, Scalar, Scheme, System, Vector


def euler(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    return y + ((end - start) * system.drift(start, y) + system.diffusion(start, y)(noise.dW))


def euler_heun(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Take Euler's step for a Stratonovich equation, with the diffusion averaged over it."""
    shock = system.diffusion(start, y)(noise.dW)
    later = system.diffusion(end, y + shock)(noise.dW)
    return y + ((end - start) * system.drift(start, y) + 0.5 * (shock + later))


def euler_across_jumps(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Take a step in which each side of a jump acts for as long as the path is on that side."""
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
    turn=lambda situation: 0,
    bulk=1,
    across_jumps=euler_across_jumps,
    look_ahead=(euler_heun,),
)

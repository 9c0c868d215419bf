"""The Taylor scheme of strong order 1 and weak order 2."""

from typing import Any

from .base import Field, ModelNoise, Reads, Scalar, Scheme, SmoothSystem, Vector
from .milstein import milstein_change


def _taylor(
    system: SmoothSystem, ito_drift: Field, start: Scalar, end: Scalar, y: Vector, noise: ModelNoise
) -> Vector:
    """Take Milstein's step plus ``h/2 (L (h f + g dW) + (g dW . grad) f)``, for generator ``L``.

    Those are the terms of weak order 2, with their integrals replaced by the means given ``dW``.
    """
    h = end - start
    g = system.diffusion(start, y)

    def euler_change(t: Scalar, x: Vector) -> Vector:
        return h * ito_drift(t, x) + system.diffusion(t, x)(noise.dW)

    terms = system.rate(euler_change, start, y, 1.0, ito_drift(start, y))
    terms += system.rate(ito_drift, start, y, 0.0, g(noise.dW))
    curvature = system.curvatures(euler_change, start, y)
    for k in range(noise.columns):
        terms += 0.5 * curvature(k, g(noise.covariances(k)))
    return y + (milstein_change(system, start, end, y, noise) + (0.5 * h) * terms)


def taylor(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    return _taylor(system, system.drift, start, end, y, noise)


def taylor_stratonovich(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    def ito_drift(t: Scalar, x: Vector) -> Vector:
        drift = system.drift(t, x)
        g = system.diffusion(t, x)
        slope = system.slopes(t, x)
        for k in range(noise.columns):
            drift += 0.5 * slope(k, g(noise.covariances(k)))
        return drift

    return _taylor(system, ito_drift, start, end, y, noise)


TAYLOR = Scheme(
    "taylor",
    taylor,
    taylor_stratonovich,
    strong_order=1,
    weak_order=2,
    reads=Reads.INTEGRALS,
    turn=lambda situation: 1 if situation.dim <= 3 else 3,  # areas are dear from four noises on
    bulk=16,
    differentiates=True,
    needs_model=True,
    needs_smoothness=True,
)

"""Rößler's SRI2 (2010), which with Stratonovich integrals is his SRS2."""

from .base import Noise, Reads, Scalar, Scheme, System, Vector


def sri2(system: System, start: Scalar, end: Scalar, y: Vector, noise: Noise) -> Vector:
    """Take Milstein's step with central differences for its slopes: ``2 d + 1`` diffusions."""
    h = end - start
    f = system.drift(start, y)
    g = system.diffusion(start, y)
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


SRI2 = Scheme("sri2", sri2, sri2, 1, 1, Reads.INTEGRALS, look_ahead=(sri2,))

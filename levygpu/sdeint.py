"""Exact integrals for sdeint's solvers: ``sdeint.itoSRI2(..., Imethod=levygpu.sdeint.Imethod)``."""

from __future__ import annotations

from typing import Any

from ._base.arrays import placed
from ._base.types import Array, Seed
from ._sampling.samplers import iterated_integrals

__all__ = ["Imethod", "Jmethod"]


def _both(calculus: str, dW: Array, h: float, generator: Seed, options: Any) -> tuple[Array, Array]:
    integrals = iterated_integrals(dW, h, calculus=calculus, rng=generator, **options)
    with placed(integrals):
        return (integrals - integrals.swapaxes(-1, -2)) / 2, integrals


def Imethod(dW: Array, h: float, generator: Seed = None, **options: Any) -> tuple[Array, Array]:
    """Return the areas and Itô integrals, each ``(steps, d, d)``, for ``dW`` of ``(steps, d)``.

    ``h`` is the step, and ``generator`` the ``rng``. Further ``options`` go to
    `levygpu.iterated_integrals`; set them with `functools.partial`.
    """
    return _both("ito", dW, h, generator, options)


def Jmethod(dW: Array, h: float, generator: Seed = None, **options: Any) -> tuple[Array, Array]:
    """Return the areas and the Stratonovich integrals, for ``sdeint.stratSRS2``.

    ``dW``, ``h``, ``generator`` and ``options`` are as in `Imethod`.
    """
    return _both("stratonovich", dW, h, generator, options)

"""Increments from points of the unit cube."""

from __future__ import annotations

import importlib

import numpy as np
from scipy import special

from . import _backends
from ._arguments import check_step
from ._arrays import as_real, namespace, on_device, real_dtype, to_namespace
from ._blocks import Rows
from ._increments import Increments
from ._interchange import restorer
from ._methods.quantile import scaled_ppf
from ._types import Array

_EDGE = 2.0**-53


def from_uniforms(u: Array, h: Array, *, backend: str = "auto") -> Increments:
    """Planar increments and their areas from points of the unit cube, for quasi-Monte Carlo.

    The first two coordinates give ``dW`` by the normal quantile, and the third gives the area by
    its conditional quantile. The map is smooth, and increasing in each coordinate's own output.

    Parameters
    ----------
    u : array of shape (..., 3)
        Values in [0, 1]. 0 and 1 are read as ``2**-53`` and ``1 - 2**-53``, so the first point of
        an unscrambled Sobol sequence is finite, though 8.2 deviations out.
    h : float or array
        The step; it broadcasts to ``u.shape[:-1]``.
    backend : str
        As in `levy_area`.

    Examples
    --------
    >>> from scipy.stats import qmc
    >>> from_uniforms(qmc.Sobol(3, seed=0).random(1024), 0.01).area.shape
    (1024, 1)
    """
    restore, u = restorer(u), as_real("u", u)
    if u.shape[-1:] != (3,):
        raise ValueError(f"u must have shape (..., 3), not {u.shape}")
    chosen, batch, dtype = _backends.choose(backend, on_device(u)), u.shape[:-1], real_dtype(u)
    xp = chosen.xp
    ndtri = (
        importlib.import_module("cupyx.scipy.special").ndtri if chosen.on_device else special.ndtri
    )
    with chosen.placed(u, h):
        h = check_step(h, batch, dtype)
        if u.size and not (u.min() >= 0 and u.max() <= 1):
            raise ValueError(
                f"u must lie in [0, 1], but runs from {float(u.min())} to {float(u.max())}"
            )
        points = Rows(xp, to_namespace(xp, u), len(batch), np.dtype(np.float64))
        each = None if isinstance(h, float) else xp.broadcast_to(to_namespace(xp, h), batch)
        steps = None if each is None else Rows(xp, each, len(batch), np.dtype(np.float64))
        dW, area = xp.empty((*batch, 2), dtype), xp.empty((*batch, 1), dtype)

        def task(start: int, stop: int) -> None:
            block = xp.clip(points.read(start, stop), _EDGE, 1 - _EDGE)
            step = h if steps is None else steps.read(start, stop)[:, None]
            normals = ndtri(block[:, :2])
            norm = xp.sqrt(1 + normals[:, :1] ** 2 + normals[:, 1:] ** 2)
            scaled = scaled_ppf(chosen, block[:, 2:], 1 / norm, block.dtype)
            dW.reshape(-1, 2)[start:stop] = step**0.5 * normals
            area.reshape(-1, 1)[start:stop] = step * norm * scaled

        chosen.for_each_block(area.size, 16, 2, 1, task)
        dW, area = (restore(to_namespace(namespace(u), array)) for array in (dW, area))
    return Increments(dW, area, h)

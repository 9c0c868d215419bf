"""Increments from points of the unit cube."""

from __future__ import annotations

import importlib

from scipy import special

from .. import _backends
from .._base.arguments import check_step, extremes
from .._base.arrays import FLOAT64, as_real, namespace, on_device, placed, real_dtype, to_namespace
from .._base.interchange import restorer
from .._base.types import Array
from .._methods.quantile import scaled_ppf
from .._methods.spatial import unit_step_areas
from .increments import Increments
from .job import Job
from .plan import plan

_EDGE = 2.0**-53
_NOISES = {(3,): 2, (6,): 3}  # for the shape of a point


def from_uniforms(u: Array, h: Array, *, backend: str = "auto") -> Increments:
    """Return increments and their areas from points of the unit cube, for quasi-Monte Carlo.

    With three coordinates, the first two give ``dW`` by the normal quantile, and the third gives
    the area by its conditional quantile. The map is smooth, and increasing in each coordinate's own
    output. With six, the first three give ``dW`` and the others give its three areas together. That
    map is smooth except at ``dW = 0``.

    Parameters
    ----------
    u : array of shape (..., 3) or (..., 6)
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
    >>> from_uniforms(qmc.Sobol(6, seed=0).random(1024), 0.01).area.shape
    (1024, 3)
    """
    with placed(u, h):
        restore = restorer(u)
        u = as_real("u", u)
        if u.shape[-1:] not in _NOISES:
            raise ValueError(f"u must have shape (..., 3) or (..., 6), not {u.shape}")
        dim = _NOISES[u.shape[-1:]]
        chosen = _backends.choose(backend, on_device(u))
        batch = u.shape[:-1]
        dtype = real_dtype(u)
        xp = chosen.xp
        ndtri = (
            importlib.import_module("cupyx.scipy.special").ndtri
            if chosen.on_device
            else special.ndtri
        )
        h = check_step(h, batch, dtype)
        least, most = extremes(u)
        if not (least >= 0 and most <= 1):
            raise ValueError(f"u must lie in [0, 1], but runs from {least} to {most}")
        job = Job(chosen, batch, dim, FLOAT64, h, offset=0, threads=1, cov=None)
        job.check_memory(dim + job.pairs, "u")
        points = job.rows(u)
        dW = xp.empty((*batch, dim), dtype)
        area = xp.empty((*batch, job.pairs), dtype)

        terms = plan(dim=dim, method="quantile").terms or 0

        def task(h: Array, start: int, stop: int) -> None:
            block = xp.clip(points.read(start, stop), _EDGE, 1 - _EDGE)
            step = h if isinstance(h, float) else h[:, None]
            normals = ndtri(block[:, :dim])
            dW.reshape(-1, dim)[start:stop] = step**0.5 * normals
            if dim == 3:
                scaled = unit_step_areas(chosen, terms, ndtri(block[:, 3:]), normals)
            else:
                norm = xp.sqrt(1 + normals[:, :1] ** 2 + normals[:, 1:] ** 2)
                scaled = norm * scaled_ppf(chosen, block[:, 2:], 1 / norm, block.dtype)
            area.reshape(-1, job.pairs)[start:stop] = step * scaled

        job.each_block(8 * dim, task, scratch=8 * dim)
        dW, area = (restore(to_namespace(namespace(u), array)) for array in (dW, area))
        return Increments(dW, area, job.own_steps())

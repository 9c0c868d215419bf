"""A Brownian path's noise over spans of a grid, drawn again from its steps whenever it is asked."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import namespace, to_host
from .._base.types import Array
from .._sampling.chen import merged
from .._sampling.keyed import Request

_NUMBERS_AT_ONCE = 1 << 18  # of noise, on a CPU; its temporaries take several times as many
_TIMES_AS_MANY_ON_A_GPU = 32


def _draw(request: Request, keys: Array, h: Array, results: Sequence[Array]) -> None:
    """Fill ``dW`` alone, or with its areas."""
    if len(results) > 1:
        request.draw(keys, h, *results)
    else:
        job, key = request.job(keys, h, results[0].shape[:-1])
        job.draw_wiener(key, results[0])


def _merge_steps(
    request: Request, keys: Array, h: Array, elapsed: Array, totals: list[Array]
) -> None:
    """Extend ``totals``, which span ``elapsed``, by steps of shape ``(paths, steps)``."""
    xp = namespace(keys)
    steps = [xp.empty((*h.shape, total.shape[1]), total.dtype) for total in totals]
    _draw(request, keys, h, steps)
    if len(totals) == 1:
        totals[0] += steps[0].sum(1)
        return
    lengths = xp.concatenate([elapsed[:, None], h], 1)
    shares = lengths / xp.maximum(lengths.sum(1), np.finfo(h.dtype).tiny)[:, None]
    dW, area, *H = (xp.concatenate([a[:, None], b], 1) for a, b in zip(totals, steps, strict=True))
    values = merged(xp, dW, area, H[0] if H else None, shares[..., None])
    for total, value in zip(totals, values, strict=False):
        total[...] = value


def fill(
    request: Request, keys: Array, t: Array, span: Array, length: Array, *results: Array
) -> None:
    """Fill ``dW``, and perhaps the packed areas and ``H``, from ``span[0]`` to ``span[1]``.

    A span's ends are indices in ``t``, and step ``n`` is the key's element ``n``. ``keys`` is that
    of the first step. Leading axes are those of ``vmap``.
    """
    ends = to_host(span)  # on a GPU, the one thing that is waited for
    longest = int((ends[..., 1] - ends[..., 0]).max(initial=0))
    if longest <= 1:  # a solver's usual step
        _draw(request, keys, length, results)
    elif results[0].size:
        _fill_by_merging(request, keys, t, span, longest, results)


def _fill_by_merging(
    request: Request, keys: Array, t: Array, span: Array, longest: int, results: Sequence[Array]
) -> None:
    xp = namespace(keys)
    batch = results[0].shape[:-1]
    paths = math.prod(batch)

    def by_path(array: Array) -> Array:
        return xp.broadcast_to(array, (*batch, array.shape[-1])).reshape(paths, array.shape[-1])

    totals = [result.reshape(paths, result.shape[-1]) for result in results]
    origins = by_path(keys).copy()
    grids = t.reshape(-1, t.shape[-1])
    grid_of = by_path(xp.arange(len(grids)).reshape(*t.shape[:-1], 1))
    spans = by_path(span)
    width = sum(total.shape[1] for total in totals)
    room = max(_NUMBERS_AT_ONCE * (1 if xp is np else _TIMES_AS_MANY_ON_A_GPU) // width, 1)
    steps = min(longest, room)
    for total in totals:
        total.fill(0)
    for start in range(0, paths, room // steps):
        some = slice(start, start + room // steps)
        first, last = spans[some, :1], spans[some, 1:]
        for done in range(0, longest, steps):
            # Past its own end, a span takes steps of no length.
            indices = xp.minimum(first + xp.arange(done, min(done + steps, longest) + 1), last)
            times = grids[grid_of[some], indices]
            elapsed = (times[:, 0] - grids[grid_of[some], first][:, 0]).astype(request.dtype)
            origins[some, 1] = indices[:, 0]
            h = xp.diff(times).astype(request.dtype)
            _merge_steps(request, origins[some], h, elapsed, [total[some] for total in totals])

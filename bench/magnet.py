"""The magnet, against release 0.3.0 and its field's practice: Heun's scheme, renormalised."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numba
import numpy as np

from levygpu._base.types import Array

from . import release
from .rows import Row, duration
from .systems import MAGNET

DAMPING, NOISE = MAGNET.values()
_TIMED_STEPS = 2e8  # of the rival, whose whole run would take many minutes


@numba.njit(fastmath=True)
def _turn(x: float, y: float, z: float, a: float, b: float, c: float) -> tuple[float, ...]:
    p, q, r = y * c - z * b, z * a - x * c, x * b - y * a
    return (
        -p - DAMPING * (y * r - z * q),
        -q - DAMPING * (z * p - x * r),
        -r - DAMPING * (x * q - y * p),
    )


@numba.njit(fastmath=True)
def heun(rng: np.random.Generator, steps: int, paths: int) -> Array:
    """Return each path's last part along the field."""
    ends, h = np.empty(paths), 2 / steps
    size = NOISE * math.sqrt(h)
    for path in range(paths):
        x, y, z = 1.0, 0.0, 0.0
        for _ in range(steps):
            a, b = size * rng.standard_normal(), size * rng.standard_normal()
            c = size * rng.standard_normal() + h
            p, q, r = _turn(x, y, z, a, b, c)
            u, v, w = _turn(x + p, y + q, z + r, a, b, c)
            x, y, z = x + (p + u) / 2, y + (q + v) / 2, z + (r + w) / 2
            scale = 1 / math.sqrt(x * x + y * y + z * z)
            x, y, z = x * scale, y * scale, z * scale
        ends[path] = z
    return ends


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    ends = heun(rng, 64, 2_000_000)
    for (name, ours), values in zip(release.on_a_sphere().items(), (ends, ends > 0), strict=True):
        yield release.sooner(name, 5)
        error, exact = ours.keywords["error"], ours(rng=0).mean
        # A third of the squared error is bias, which costs the least. It falls as the step.
        steps = math.ceil(64 * abs(values.mean() - exact) * math.sqrt(3) / error)
        paths, timed = math.ceil(1.5 * values.var() / error**2), int(_TIMED_STEPS / steps)
        began = time.perf_counter()
        heun(rng, steps, timed)
        theirs = (time.perf_counter() - began) * paths / timed
        began = time.perf_counter()
        for seed in range(5):
            ours(rng=seed, threads=1)
        seconds = (time.perf_counter() - began) / 5
        title = f"{name}: speed over Heun in Numba, with {steps:,} steps and {paths:,} paths"
        detail = f"{duration(seconds)} against {duration(theirs)}, forecast from {timed:,} paths"
        yield Row(title, theirs / seconds, detail=detail)

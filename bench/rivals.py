"""Euler's scheme as a user would write it elsewhere, for the two systems of `systems.py`.

Each function gives the end points of ``paths`` paths over ``steps`` steps from time 0 to 1.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from functools import cache, partial

import numba
import numpy as np

from levygpu._base.types import Array

from .systems import HESTON, HESTON_START, PHASE, SINE_START

Rival = Callable[[int, int], Array]
KAPPA, THETA, SIGMA, RHO = HESTON.values()
ALONG, ACROSS = SIGMA * RHO, SIGMA * math.sqrt(1 - RHO**2)


# A path at a time, with fastmath and constant parameters: the fastest way that we found. Drawing a
# step's normals for many paths into an array first was a fifth slower, and Numba's
# float32 normals take longer than its float64 ones.
def numba_heston(real: type) -> Rival:
    @numba.njit(fastmath=True)
    def run(rng: np.random.Generator, paths: int, steps: int) -> Array:
        ends, h = np.empty((paths, 2), real), real(1 / steps)
        root_h = np.sqrt(h)
        for path in range(paths):
            x, v = real(HESTON_START[0]), real(HESTON_START[1])
            for _ in range(steps):
                first, second = real(rng.standard_normal()), real(rng.standard_normal())
                size = np.sqrt(max(v, real(0))) * root_h
                x += size * first - real(0.5) * h * v
                v += real(KAPPA) * h * (real(THETA) - v) + size * (
                    real(ALONG) * first + real(ACROSS) * second
                )
            ends[path] = x, v
        return ends

    return partial(run, np.random.default_rng(0))


def numba_sine(real: type, dim: int) -> Rival:
    @numba.njit(fastmath=True)
    def run(rng: np.random.Generator, paths: int, steps: int) -> Array:
        ends, h = np.empty((paths, 2), real), real(1 / steps)
        size, keep = real(0.6) * np.sqrt(h), real(1) - real(0.5) * h
        for path in range(paths):
            x, y = real(SINE_START[0]), real(SINE_START[1])
            for _ in range(steps):
                next_x, next_y = keep * x, keep * y
                for j in range(dim):
                    dW = size * real(rng.standard_normal())
                    next_x += np.sin(y + real(PHASE * j)) * dW
                    next_y += np.sin(x + real(PHASE * j)) * dW
                x, y = next_x, next_y
            ends[path] = x, y
        return ends

    return partial(run, np.random.default_rng(0))


@cache
def one_core_jax() -> Array:
    """In float64, with its threads on one core: they inherit that from the one that starts them."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.jit(jax.numpy.sin)(1.0).block_until_ready()
    os.sched_setaffinity(0, cores)
    return jax


def scan_heston() -> Rival:
    jax = one_core_jax()

    @partial(jax.jit, static_argnums=(0, 1))
    def run(paths: int, steps: int, key: Array) -> Array:
        def step(state: Array, key: Array) -> Array:
            (x, v), (first, second) = state, jax.random.normal(key, (2, paths))
            size = jax.numpy.sqrt(jax.numpy.maximum(v, 0) / steps)
            shock = size * (ALONG * first + ACROSS * second)
            return (x + size * first - v / (2 * steps), v + KAPPA * (THETA - v) / steps + shock), ()

        start = tuple(jax.numpy.full(paths, value, float) for value in HESTON_START)
        return jax.numpy.stack(jax.lax.scan(step, start, jax.random.split(key, steps))[0], axis=1)

    return lambda paths, steps: np.asarray(run(paths, steps, jax.random.key(0)))


def diffrax_heston(with_areas: bool = False, space_time: bool = True) -> Rival:
    """By diffrax's Euler, or else by our own solver and path in the same call."""
    jax = one_core_jax()
    import diffrax

    import levygpu.diffrax

    array = jax.numpy.array

    def drift(t: float, y: Array, args: None) -> Array:
        return array([-y[1] / 2, KAPPA * (THETA - y[1])])

    def diffusion(t: float, y: Array, args: None) -> Array:
        return jax.numpy.sqrt(jax.numpy.maximum(y[1], 0)) * array([[1, 0], [ALONG, ACROSS]])

    @partial(jax.jit, static_argnums=(0, 1))
    def run(paths: int, steps: int, key: Array) -> Array:
        def path(key: Array) -> Array:
            solver, brownian = diffrax.Euler(), diffrax.UnsafeBrownianPath((2,), key)
            if with_areas:
                solver, t = levygpu.diffrax.SRI2(), np.linspace(0, 1, steps + 1)
                brownian = levygpu.diffrax.BrownianGrid(t, 2, key, space_time=space_time, threads=1)
            noise = diffrax.ControlTerm(diffusion, brownian)
            terms, start = diffrax.MultiTerm(diffrax.ODETerm(drift), noise), array(HESTON_START)
            options = {"adjoint": diffrax.ForwardMode(), "max_steps": steps}
            return diffrax.diffeqsolve(terms, solver, 0, 1, 1 / steps, start, **options).ys[0]

        return jax.vmap(path)(jax.random.split(key, paths))

    return lambda paths, steps: np.asarray(run(paths, steps, jax.random.key(0)))

"""The targets for `solve`, on a nonlinear system whose two noises do not commute."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sdeint

import levygpu
from levygpu._base.types import Array
from levygpu._diagnostics.timing import Case, compare

from .rows import Row, duration, peak_megabytes

PATHS, STEPS, ERROR = 100_000, 256, 1e-3
Y0, PHASES = np.array([0.3, -0.4]), np.array([0, 1.2])


def drift(t: float, y: Array) -> Array:
    return -0.5 * y


def diffusion(t: float, y: Array) -> Array:
    """Computed with paths last, since NumPy is slow over an axis of length 2."""
    g = y.T[::-1, None] + PHASES[:, None]
    np.sin(g, out=g)
    g *= 0.6
    return g.transpose(2, 0, 1)


def one_path_diffusion(y: Array, t: float) -> Array:
    return 0.6 * np.sin(y[::-1, None] + PHASES)


def solve(steps: int, solver: Callable[..., Array] = levygpu.solve, **options: object) -> Array:
    return solver(drift, diffusion, Y0, np.linspace(0, 1, steps + 1), rng=0, threads=1, **options)


def strong_error(scheme: str, steps: int) -> float:
    """Against SRI2 on the same paths, on a grid where its own error is far smaller."""
    if scheme == "euler":  # the same seed and grid give the same increments
        exact, found = (solve(steps, paths=500, scheme=name) for name in ("sri2", "euler"))
    else:
        exact, found = solve(16 * steps, levygpu.solve_coupled, factor=16, paths=2000)
    return float(np.sqrt(np.mean(np.sum((found.y - exact.y) ** 2, axis=-1))))


def steps_for_error(scheme: str, order: float) -> tuple[int, float]:
    """A number of steps that reaches the error, and the error measured there."""
    steps, error = STEPS, strong_error(scheme, STEPS)
    while not 0.9 * ERROR <= error <= ERROR:
        steps = round(steps * (error / (0.95 * ERROR)) ** (1 / order))
        error = strong_error(scheme, steps)
    return steps, error


def torchsde_euler() -> None:
    import torch
    import torchsde

    phases = torch.from_numpy(PHASES)

    class System:
        noise_type, sde_type, f = "general", "ito", staticmethod(drift)

        def g(self, t: float, y: Array) -> Array:
            return 0.6 * torch.sin(y.flip(1)[:, :, None] + phases)

    y0, ends = (
        torch.from_numpy(np.tile(Y0, (PATHS, 1))),
        torch.tensor([0, 1.0], dtype=torch.float64),
    )
    motion = torchsde.BrownianInterval(0.0, 1.0, (PATHS, 2), torch.float64, dt=1 / STEPS)
    with torch.no_grad():
        torchsde.sdeint(System(), y0, ends, bm=motion, method="euler", dt=1 / STEPS)


def sdeint_paths(count: int) -> None:
    for _ in range(count):
        sdeint.itoSRI2(
            lambda y, t: drift(t, y), one_path_diffusion, Y0, np.linspace(0, 1, STEPS + 1)
        )


def rows() -> Iterator[Row]:
    (own_steps, own_error), (euler_steps, euler_error) = (
        steps_for_error("sri2", 1),
        steps_for_error("euler", 0.5),
    )
    cases = {
        "ours": Case(partial(solve, STEPS, paths=PATHS), PATHS * STEPS),
        "sdeint": Case(partial(sdeint_paths, 100), 100 * STEPS),
        "torchsde": Case(torchsde_euler, PATHS * STEPS),
    }
    ours, theirs, euler = compare(cases, 3).values()
    detail = f"{duration(ours.median)} against {duration(theirs.median)}"
    yield Row(
        "sri2: path-steps a second over sdeint.itoSRI2", theirs.over(ours), least=100, detail=detail
    )
    detail = (
        f"{own_steps} steps of {duration(ours.median)} (error {own_error:.1e}) against "
        f"{euler_steps} of {duration(euler.median)} ({euler_error:.1e})"
    )
    name = "sri2: speed to a strong error of 1e-3 over torchsde's Euler, as steps × time a step"
    yield Row(name, euler.over(ours) * euler_steps / own_steps, least=20, detail=detail)


def memory() -> Iterator[Row]:
    setup = "from bench.paths import solve"
    short, long = (
        peak_megabytes(setup, f"solve({steps}, paths={PATHS})") for steps in (STEPS, 10 * STEPS)
    )
    yield Row(
        "sri2: peak memory at 2560 steps over 256",
        long / short,
        most=1.05,
        detail=f"{long:.1f} MB against {short:.1f} MB",
    )

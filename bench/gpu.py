"""Speed on a real GPU, beside its libraries' normal draws, a hand-written kernel and the CPU."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

import levygpu
from levygpu import _backends
from levygpu._diagnostics.models import euler_by_hand
from levygpu._diagnostics.timing import Case, compare

from . import systems
from .rows import HEADER, Row, duration, faster, slower

SAMPLES, PATHS, STEPS = 1 << 27, 1 << 24, 64
NO_TARGET = -np.inf


def samplers(gpu: Any, dtype: str) -> Iterator[Row]:
    """Each is timed over the fastest of CuPy's and cuRAND's normal draws."""
    cupy, out = gpu.xp, gpu.xp.empty(SAMPLES, dtype)
    generator = cupy.random.default_rng(0)
    philox = cupy.random.RandomState(0, cupy.cuda.curand.CURAND_RNG_PSEUDO_PHILOX4_32_10)
    normals = {
        "CuPy": partial(generator.standard_normal, SAMPLES, dtype, out),
        "cuRAND": partial(philox.standard_normal, SAMPLES, dtype),
    }
    dW = generator.standard_normal((SAMPLES, 2), dtype)

    def drawn(count: int, **options: Any) -> Case:
        options |= {"rng": 0, "dtype": dtype, "backend": "cuda"}
        return Case(partial(levygpu.increments, count, 1.0, **options), count, gpu.wait)

    cases = {
        "a planar area": Case(partial(levygpu.levy_area, dW, 1.0, out=out), SAMPLES, gpu.wait),
        "two increments and their area": drawn(SAMPLES),
        "the same by malham-wiese": drawn(SAMPLES >> 5, method="malham-wiese"),
        "three noises": drawn(SAMPLES >> 3, dim=3),
        "three noises by quantile": drawn(SAMPLES >> 3, dim=3, method="quantile"),
        "10 noises": drawn(SAMPLES >> 6, dim=10),
        "11 noises": drawn(SAMPLES >> 7, dim=11),
        "100 noises": drawn(SAMPLES >> 13, dim=100),
    }
    times = compare(cases | {k: Case(call, SAMPLES, gpu.wait) for k, call in normals.items()}, 9)
    best = min(normals, key=lambda name: times[name].median)
    for name in cases:
        yield slower(f"{name}, {dtype}: time over {best}'s normal draw", times[name], times[best])


def paths(gpu: Any, dtype: str) -> Iterator[Row]:
    start, t = gpu.xp.asarray(systems.HESTON_START, dtype), np.linspace(0, 1, STEPS + 1)
    solve = partial(systems.heston(systems.README_HESTON).solve, start, t, paths=PATHS, rng=0)
    calls = {scheme: partial(solve, scheme=scheme) for scheme in ("euler", "milstein")}
    calls["by hand"] = partial(euler_by_hand, gpu, PATHS, np.dtype(dtype))
    times = compare({k: Case(call, PATHS * STEPS, gpu.wait) for k, call in calls.items()}, 9)
    for scheme in ("euler", "milstein"):
        title = f"Heston by {scheme}, {dtype}: speed over Euler by hand"
        yield faster(title, times[scheme], times["by hand"], NO_TARGET)


def _over_the_cpu(title: str, estimate: Callable[..., Any]) -> Row:
    """Both run once to compile. They must give the same answer."""
    found: dict[str, Any] = {}

    def run(backend: str) -> None:
        found[backend] = estimate(rng=0, backend=backend).mean

    first = Case(partial(run, "cuda"), 1).seconds()
    times = compare({name: Case(partial(run, name), 1) for name in ("cuda", "native")}, 3)
    np.testing.assert_allclose(found["cuda"], found["native"], rtol=1e-9)
    row = faster(f"{title}: speed over all the CPU's cores", *times.values(), NO_TARGET)
    return replace(row, detail=f"{row.detail}; {duration(first)} at first")


def estimates() -> Iterator[Row]:
    heston, hard = systems.heston(systems.README_HESTON), systems.heston(systems.CASE_ONE)
    payoff, oscillator = sympy.Max(sympy.exp(heston.state[0]) - 1, 0), systems.oscillator()
    call = partial(heston.estimate, payoff, systems.HESTON_START, 1)
    curve = partial(oscillator.estimate, oscillator.state[0] ** 2, [1, 0], 10)
    runs = {
        "the README's call to 2e-4": partial(call, error=2e-4),
        "the same to 1e-6": partial(call, error=1e-6),
        "the same to 2e-5, with random sampling": partial(call, error=2e-5, sampling="random"),
        "case I to 0.004": partial(hard.estimate, 100 * payoff, [0, 0.04], 10, error=4e-3),
        "a curve of 200 times to 1e-4": partial(curve, error=1e-4, save=np.linspace(0, 10, 201)),
    }
    return (_over_the_cpu(title, run) for title, run in runs.items())


def main() -> None:
    gpu = _backends.get("cuda")
    print(gpu.describe(), HEADER, sep="\n")
    groups = [rows(gpu, dtype) for rows in (samplers, paths) for dtype in ("float64", "float32")]
    for rows in (*groups, estimates()):
        gpu.xp.get_default_memory_pool().free_all_blocks()
        for row in rows:
            print(row, flush=True)
    print(f"The estimates held {gpu.xp.get_default_memory_pool().total_bytes() / 1e9:.1f} GB.")


if __name__ == "__main__":
    main()

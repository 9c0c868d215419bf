"""What NVRTC takes to make a model's kernels for sm_80, with its cache off. It needs no GPU."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import sympy

from levygpu._backends.cuda import PATHS_KERNEL, CudaBackend
from tests import emulator, nvrtc

from . import systems
from .rows import HEADER, Row

Source = tuple[str, tuple[str, ...]]


def sources_of(run: Callable[..., object], whole: bool = False) -> list[Source]:
    """Those that a run on the emulator asks for: all, or the first."""
    found, real = list[Source](), CudaBackend.compile_ahead

    def recording(backend: CudaBackend, code: str, name: str, options: tuple[str, ...]) -> object:
        if name == PATHS_KERNEL:
            found.append((code, options))
            if not whole:
                raise InterruptedError
        return real(backend, code, name, options)

    with (
        mock.patch.object(CudaBackend, "compile_ahead", recording),
        contextlib.suppress(InterruptedError),
    ):
        run(backend="cuda")
    return [*dict.fromkeys(found)]


def compiled(
    title: str, sources: list[Source], most: float = np.inf, architecture: int = 80
) -> Row:
    """Side by side, as the backend does it."""
    start = time.perf_counter()
    with ThreadPoolExecutor() as pool:
        built = [*pool.map(lambda source: nvrtc.compile_afresh(*source, architecture), sources)]
    seconds = time.perf_counter() - start
    sizes = (
        f"{each.registers} registers, {each.most_bytes('stack frame')} bytes" for each in built
    )
    return Row(f"{title}: seconds in NVRTC", seconds, most=most, detail="; ".join(sizes))


def rows() -> Iterator[Row]:
    t, heston = np.linspace(0, 1, 5), systems.heston(systems.README_HESTON)
    call = partial(heston.estimate, sympy.Max(sympy.exp(heston.state[0]) - 1, 0), rng=0)
    nvrtc.compile_afresh("", (), 80)  # to load it
    run = partial(call, [0, 0.09], 1, error=2e-4)
    yield compiled("the README's estimate", sources_of(run, whole=True), 1.2)
    for scheme in ("taylor", "square-root"):
        for dtype in ("float64", "float32"):
            run = partial(call, np.array([0, 0.09], dtype), 1, error=0.1, scheme=scheme)
            yield compiled(f"a level of Heston's call by {scheme}, {dtype}", sources_of(run))
    for n in (16, 32, 64):
        run = partial(systems.kuramoto(n).solve, 0, t, scheme="euler")
        yield compiled(f"{n} Kuramoto oscillators", sources_of(run), 5 if n <= 32 else np.inf)
    for dim in (20, 30):
        run = partial(systems.sine(dim).solve, 0, t, scheme="milstein")
        yield compiled(f"{dim} noises that do not commute", sources_of(run))
    for n in (32, 64, 128):
        model, cov = systems.basket(n), 0.3 + 0.7 * np.eye(n)
        run = partial(model.estimate, sum(model.state), 1, 1, error=0.1, scheme="taylor", cov=cov)
        yield compiled(
            f"a level of {n} assets with a full cov", sources_of(run), 5 if n <= 64 else np.inf
        )
    yield compiled(f"the same {n} assets for sm_120", sources_of(run), 5, architecture=120)


def main() -> int:
    if not isinstance(machine := emulator.start(), str):
        machine.reset([80])
    found = [*rows()]
    print(HEADER, *found, sep="\n")
    return int(not all(row.met for row in found))


if __name__ == "__main__":
    raise SystemExit(main())

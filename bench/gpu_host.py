"""The host's share of a long estimate on a GPU, with the kernels left out. It needs no GPU.

An estimate runs on the CPU, and its rounds of batches are recorded. More rounds follow, growing as
the controller's do, until the run has 1e11 path-steps. All are then given to the emulator, as an
A100 that runs no kernel. The emulator's driver is Python, and so slower than a real one.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import sympy

from levygpu import _backends, _model
from levygpu._backends.cuda import CudaBackend
from levygpu._estimation.problem import Batch
from levygpu._estimation.variances import GROWTH
from levygpu._loops import device_sums
from levygpu._loops.moments import Moments
from levygpu._questions.batches import moments_of, run_here
from tests import emulator

from . import systems
from .rows import HEADER, Row, duration

PATH_STEPS = 1e11


def _recorded(run: Callable[..., Any]) -> tuple[Any, list[list[Batch]], float]:
    """Return an estimate's question, its rounds, and its seconds a round outside the kernels."""
    rounds, inside, questions = [], [0.0], []

    def recording(problem: Any, batches: list[Batch], advanced: Any) -> list[Moments]:
        began = time.perf_counter()
        found = run_here(problem, batches, advanced)
        inside[0] += time.perf_counter() - began
        questions.append(problem.question)
        rounds.append(batches)
        return found

    run(rng=0)  # it compiles
    with mock.patch.object(_model, "run_here", recording):
        began = time.perf_counter()
        run(rng=0)
    rounds = [*filter(None, rounds)]
    return questions[-1], rounds, (time.perf_counter() - began - inside[0]) / len(rounds)


def _grown(rounds: list[list[Batch]]) -> list[list[Batch]]:
    scheme = rounds[-1][0].scheme
    latest = {batch.term: batch for each in rounds for batch in each if batch.scheme == scheme}
    while (total := sum(b.paths.stop * b.steps for b in latest.values())) < 0.999 * PATH_STEPS:
        factor = min(GROWTH, PATH_STEPS / total)
        for term, batch in latest.items():
            more = range(batch.paths.stop, int(batch.paths.stop * factor) // 64 * 64 + 64)
            latest[term] = batch._replace(paths=more)
        rounds = [*rounds, [*latest.values()]]
    return rounds


def _rows(title: str, run: Callable[..., Any], machine: Any) -> Iterator[Row]:
    question, rounds, deciding = _recorded(run)
    question = replace(question, options=replace(question.options, backend="cuda"))
    rounds = _grown(rounds)
    kernels, pace, read = [], CudaBackend.pace, device_sums.moments_of_totals

    def paced(backend: CudaBackend, seconds: float) -> None:
        kernels.append(seconds)
        pace(backend, seconds)

    with (
        mock.patch.object(CudaBackend, "pace", paced),
        mock.patch.object(
            device_sums, "moments_of_totals", lambda a, b, c: read(a, np.ones_like(b), c)
        ),
    ):
        for _ in range(2):  # the first compiles
            kernels.clear()
            machine.forget()
            began = time.perf_counter()
            for batches in rounds:
                moments_of(question, batches)
    host = time.perf_counter() - began + deciding * len(rounds)
    detail = (
        f"{duration(host)} against an estimated {duration(sum(kernels))}; {len(rounds)} rounds, "
        f"{len(kernels)} launches of paths, {machine.syncs} waits, {machine.downloads} downloads, "
        f"{machine.bytes_copied / 1e6:.1f} MB copied"
    )
    yield Row(
        f"{title}: the host's time over the kernels'", host / sum(kernels), most=0.2, detail=detail
    )


def main() -> int:
    if isinstance(machine := emulator.start(), str):
        raise SystemExit(f"this needs {machine}")
    machine.reset([80], emulator.driver.A100)
    machine.runs_kernels = False
    cuda = _backends.get("cuda").xp.cuda
    cuda.set_allocator((pool := cuda.MemoryPool()).malloc)  # as CuPy has by default
    heston, oscillator = systems.heston(systems.README_HESTON), systems.oscillator()
    call = sympy.Max(sympy.exp(heston.state[0]) - 1, 0)
    curve = partial(oscillator.estimate, oscillator.state[0] ** 2, [1, 0], 10, error=1e-3)
    runs = {
        "the README's estimate": partial(heston.estimate, call, [0, 0.09], 1, error=1e-5),
        "a curve of 200 times": partial(curve, save=np.linspace(0, 10, 201)),
    }
    found = [row for title, run in runs.items() for row in _rows(title, run, machine)]
    print(HEADER, *found, f"They held {pool.total_bytes() / 1e9:.1f} GB of the card.", sep="\n")
    return int(not all(row.met for row in found))


if __name__ == "__main__":
    raise SystemExit(main())

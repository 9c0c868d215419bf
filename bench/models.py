"""The targets for `Model.solve`, against Euler's scheme written by hand."""

from __future__ import annotations

import itertools
import math
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import levygpu
from levygpu import _backends
from levygpu._base.types import Array
from levygpu._diagnostics.timing import Case, compare

from . import systems
from .rows import Row, forced, peak_megabytes, slower, two_threads
from .systems import HESTON_START, SINE_START

STEPS, ROUNDS = 256, 31


def solve(model: levygpu.Model, y0: Array, scheme: str, paths: int, threads: int = 1) -> Array:
    t = np.linspace(0, 1, STEPS + 1)
    return model.solve(y0, t, paths=paths, scheme=scheme, rng=0, threads=threads).y[0]


def check_same_system(ours: Array, theirs: Array) -> None:
    """Refuse a rival that solves another problem, which would make the ratio meaningless."""
    for power in (1, 2):
        a, b = ours.astype(float) ** power, theirs.astype(float) ** power
        error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
        if (abs(a.mean(axis=0) - b.mean(axis=0)) > 5 * error).any():
            raise AssertionError(f"the rival's moments of order {power} differ from ours")


def against_numba(
    system: str,
    limits: dict[str, float],
    real: type = np.float64,
    dim: int = 2,
    isa: str | None = None,
) -> Iterator[Row]:
    from . import rivals

    best, *lesser = _backends.get("native").instruction_sets
    if isa and isa not in lesser:
        return
    isa = isa or best
    if system == "Heston":
        model, y0, rival = systems.heston(), real(HESTON_START), rivals.numba_heston(real)
    else:
        model, y0, rival = systems.sine(dim), real(SINE_START), rivals.numba_sine(real, dim)
    paths = {2: 32_768, 3: 2048, 10: 512}[dim]
    calls = {name: partial(forced, isa, partial(solve, model, y0, name, paths)) for name in limits}
    calls["numba"] = partial(rival, paths, STEPS)
    check_same_system(solve(model, y0, "euler", paths), calls["numba"]())
    times = compare({name: Case(call, paths * STEPS) for name, call in calls.items()}, ROUNDS)
    setting = ", float32" * (real is np.float32) + f", d = {dim}" * (dim != 2) + f", {isa}"
    for name, most in limits.items():
        title = f"{system} by {name}{setting}: time over Numba's Euler"
        yield slower(title, times[name], times["numba"], most)


def against_jax() -> Iterator[Row]:
    from . import rivals

    paths = 4096
    calls = {
        "ours": partial(solve, systems.heston(), HESTON_START, "milstein", paths),
        "jax.lax.scan": partial(rivals.scan_heston(), paths, STEPS),
        "diffrax": partial(rivals.diffrax_heston(), paths, STEPS),
    }
    times = compare({name: Case(call, paths * STEPS) for name, call in calls.items()}, 11)
    for name in ("jax.lax.scan", "diffrax"):
        check_same_system(calls["ours"](), calls[name]())
        yield slower(f"Heston by milstein: time over Euler in {name}", times["ours"], times[name])


def speed() -> Iterator[Row]:
    most = 1.0 if "avx512" in _backends.get("native").instruction_sets else 1.5
    yield from against_numba("Heston", {"milstein": most, "euler": 0.7, "sri2": math.inf})
    yield from against_numba("sine", {"sri2": 0.7, "euler": 0.7, "milstein": math.inf})
    for setting in ({"isa": "avx2"}, {"real": np.float32}):
        most = 1.5 if "isa" in setting else math.inf
        yield from against_numba("Heston", {"milstein": most, "euler": math.inf}, **setting)
        yield from against_numba("sine", {"sri2": math.inf}, **setting)
    for dim in (3, 10):
        yield from against_numba("sine", dict.fromkeys(("sri2", "euler"), math.inf), dim=dim)
    many = partial(solve, systems.heston(), HESTON_START, "milstein", 32_768)
    yield two_threads("Heston by milstein", many, 32_768 * STEPS, least=-math.inf)
    yield from against_jax()


def many_noises() -> Iterator[Row]:
    t = np.linspace(0, 1, 65)
    for name, (model, y0), most in (
        ("a Cholesky basket of 8", systems.cholesky_basket(8), 1.5),
        ("Heston with a Hull-White rate", systems.heston_hull_white(), 2.5),
        ("five Heston models", systems.hestons(5), 2.5),
        ("8 assets on one factor", systems.on_one_factor(8), 5),
        ("64 assets on one factor", systems.on_one_factor(64), 5),
    ):
        paths = 64 * (1024 // len(y0))
        run = partial(model.solve, y0, t, paths=paths, rng=0, threads=1, areas="needed")
        cases = {s: Case(partial(run, scheme=s), paths * 64) for s in ("milstein", "euler")}
        title = f"{name}, areas='needed': milstein's time over euler's"
        yield slower(title, *compare(cases, 15).values(), most)


def seconds_in_a_new_process(call: str) -> float:
    program = (
        "import time, numpy as np, sympy, llvmlite.binding; from bench.systems import *\n"
        f"start = time.perf_counter(); {call}; print(time.perf_counter() - start)"
    )
    runs = (subprocess.check_output([sys.executable, "-c", program]) for _ in range(3))
    return statistics.median(map(float, runs))


def small_runs() -> Iterator[Row]:
    t = np.linspace(0, 1, 50_001)
    for name, model, y0, most in (
        ("Heston", systems.heston(), HESTON_START, 2),
        ("sine, d = 3,", systems.sine(3), SINE_START, math.inf),
    ):
        path = Case(partial(model.solve, y0, t, scheme="milstein", save="all"), t.size - 1)
        (timing,) = compare({name: path}, 7).values()
        yield Row(f"one path of {name} by milstein: µs a step", timing.median * 1e6, most=most)
    heston = systems.heston()
    (timing,) = compare({"": Case(partial(heston.solve, HESTON_START, [0, 1]), 1)}, 99).values()
    yield Row("Heston, one path and one step: ms a call", timing.median * 1e3)
    for name, model, y0, most in (
        ("Heston", "heston()", "HESTON_START", 0.5),
        ("200 assets", "basket(200)", "np.ones(200)", 5),
        ("2000 assets", "basket(2000)", "np.ones(2000)", math.inf),
        ("30 nested sines and cosines", "nested(30)", "[1]", 5),
    ):
        seconds = seconds_in_a_new_process(f"{model}.solve({y0}, [0, 1], scheme='milstein')")
        title = f"{name} by milstein: seconds from expressions to a first step"
        yield Row(title, seconds, most=most)


def tables() -> Iterator[Row]:
    """Time a model that reads `np.interp`, from its functions to a first compiled step."""
    fresh = itertools.count(1)  # another noise each time, so that no compiled step is kept

    def first_step(knots: int, in_time: bool) -> None:
        places = np.linspace(0, 1, knots)
        heights = np.sin(3 * places + (size := next(fresh)))

        def drift(t: Array, y: Array) -> Array:
            return np.interp(t if in_time else y, places, heights) - y

        model = levygpu.Model.from_functions(drift, lambda t, y: size * np.cos(y), 1)
        model.solve(0, [0, 1], scheme="milstein")

    for name, in_time in (("time", True), ("state", False)):
        cases = {str(n): Case(partial(first_step, n, in_time), 1) for n in (100_000, 10)}
        long, short = compare(cases, 9).values()
        yield slower(f"a table in the {name}: compiling 100,000 knots over 10", long, short, 2)


def memory() -> Iterator[Row]:
    setup = (
        "from bench.systems import *; model, t = heston(), np.linspace(0, 1, {steps} + 1)\n"
        "model.solve(HESTON_START, [0, 1], scheme='milstein')"
    )
    for paths, steps in ((10**4, 10**2), (10**2, 10**6), (10**7, 10)):
        call = f"model.solve(HESTON_START, t, scheme='milstein', paths={paths})"
        extra = peak_megabytes(setup.format(steps=steps), call) - 16 * paths / 2**20
        yield Row(
            f"Heston, {paths:.0e} paths of {steps:.0e} steps: MB beyond the output", extra, most=20
        )

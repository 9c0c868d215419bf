"""The targets for `Model.estimate`. As a program, it times each scheme for docs/estimates.md."""

from __future__ import annotations

import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy

import levygpu
from levygpu._diagnostics.timing import Case, compare

from . import systems
from .models import seconds_in_a_new_process
from .rows import Row, duration, faster, peak_megabytes, slower
from .systems import HESTON_START, SINE_START

ERROR = 5e-4
SCHEMES = ("euler", "milstein", "taylor", "antithetic", "auto")


def with_new_seeds(
    model: levygpu.Model, quantity: Any, y0: Any, **options: Any
) -> Callable[[], Any]:
    """Return a case of a whole run. Each call takes the next seed, since its work is random."""
    seeds = itertools.count()
    options = {"t": 1, "sampling": "random"} | options
    return lambda: model.estimate(quantity, y0, rng=next(seeds), threads=1, **options)


def best_euler(model: levygpu.Model, quantity: Any) -> tuple[int, int, float]:
    """Return the steps and paths with which plain Euler is cheapest, and the answer."""
    exact = model.estimate(quantity, SINE_START, 1, error=ERROR / 10, rng=0, scheme="taylor")
    fine, coarse = (
        run.y[0, :, 0] ** 2
        for run in model.solve_coupled(
            SINE_START, np.linspace(0, 1, 65), paths=4e6, scheme="euler", rng=0
        )
    )
    bias_of_one_step = 64 * abs((fine - coarse).mean())
    steps = math.ceil(bias_of_one_step / (ERROR / math.sqrt(3)))  # a third of the squared error
    return steps, math.ceil(fine.var() / (ERROR**2 * 2 / 3)), exact.mean


def against_numba() -> Iterator[Row]:
    from . import rivals

    model, rival = systems.sine(), rivals.numba_sine(np.float64, 2)
    quantity = model.state[0] ** 2
    steps, paths, exact = best_euler(model, quantity)
    found: list[float] = []
    ours = with_new_seeds(model, quantity, SINE_START, error=ERROR)
    cases = {
        "ours": Case(lambda: found.extend(ours().mean for _ in range(4)), 4),
        "numba": Case(lambda: found.append((rival(paths, steps)[:, 0] ** 2).mean()), 1),
    }
    times = compare(cases, 5)
    if max(abs(mean - exact) for mean in found) > 4 * ERROR:
        raise AssertionError("a run that was timed is far from the answer")
    title = f"sine to 5e-4: speed over Numba's Euler with {steps} steps and {paths:,} paths"
    yield faster(title, times["ours"], times["numba"], least=25)
    call = "m = sine(); m.estimate(m.state[0] ** 2, SINE_START, 1, error=5e-4, rng=1, threads=1)"
    yield Row(
        "sine to 5e-4: seconds for a first call, with compiling", seconds_in_a_new_process(call)
    )


def growth() -> Iterator[Row]:
    model, errors = systems.sine(), (1e-2, 1e-3, 1e-4)
    runs = {e: with_new_seeds(model, model.state[0] ** 2, SINE_START, error=e) for e in errors}
    times = compare({str(error): Case(run, 1) for error, run in runs.items()}, 5)
    for low, high in ((1e-2, 1e-4), (1e-3, 1e-4)):
        short, long = times[str(low)], times[str(high)]
        yield Row(
            f"sine from {low:.0e} to {high:.0e}: the power of 1 / error by which time grows",
            math.log(long.over(short)) / math.log(low / high),
            most=2.2,
            detail=f"{duration(short.median)} to {duration(long.median)}",
        )


def sensitivities() -> Iterator[Row]:
    model = systems.heston()
    call = sympy.Max(sympy.exp(model.state[0]) - 1, 0)
    for name, options in (
        ("to 1e-4", {"error": 1e-4}),
        ("on 64 steps", {"t": np.linspace(0, 1, 65), "paths": 200_000, "scheme": "milstein"}),
    ):
        cases = {
            str(len(names)): Case(
                with_new_seeds(model, call, HESTON_START, gradient=names, **options), 1
            )
            for names in ((), ("v", "kappa", "sigma"))
        }
        times = compare(cases, 9)
        title = f"Heston's call {name}: time with three sensitivities over none"
        yield slower(title, times["3"], times["0"], most=3)


def memory() -> Iterator[Row]:
    setup = (
        "import llvmlite.binding; from bench.systems import *; from levygpu.functionals import *"
    )
    for paths, steps in ((10**7, 10**2), (10**9, 1), (10**3, 10**6)):
        call = (
            "m = heston(); m.estimate(integral(m.state[1]) * maximum(m.state[0]), HESTON_START, "
            f"np.linspace(0, 1, {steps} + 1), paths={paths}, rng=0)"
        )
        title = f"Heston, {paths:.0e} paths of {steps:.0e} steps: MB beyond imports"
        yield Row(title, peak_megabytes(setup, call), most=200)


def curves() -> Iterator[Row]:
    model, t = systems.oscillator(), np.linspace(0, 10, 201)
    run = partial(with_new_seeds, model, model.state[0] ** 2, [1, 0], t=t, paths=100_000)
    cases = {"all": Case(run(save=t[1:]), 1), "last": Case(run(), 1)}
    yield slower(
        "an oscillator: 200 saved times over the last alone", *compare(cases, 15).values(), 1.5
    )
    for goal in ("paths=10**4", "error=0.01"):
        call = (
            f"m = oscillator(); m.estimate(m.state[0] ** 2, [1, 0], t, save=t[1:], {goal}, rng=0)"
        )
        setup = "from bench.systems import *; t = np.linspace(0, 10, 10_001)"
        peak = peak_megabytes(setup, call, whole=True)
        yield Row(f"an oscillator at 10,000 saved times, {goal}: peak MB", peak, most=200)


def rows() -> Iterator[Row]:
    for group in (against_numba, growth, sensitivities, memory):
        yield from group()


def seconds_by_scheme(dim: int, digital: bool, error: float, rounds: int = 3) -> list[str]:
    """Medians over rounds in which the schemes take turns."""
    model = systems.sine(dim)
    quantity = model.state[0] > 0 if digital else model.state[0] ** 2
    runs = {s: with_new_seeds(model, quantity, SINE_START, error=error, scheme=s) for s in SCHEMES}
    for scheme in SCHEMES[:-1]:  # to compile
        model.estimate(quantity, SINE_START, 1, error=0.05, scheme=scheme, sampling="random")
    seconds: dict[str, list[float]] = {scheme: [] for scheme in SCHEMES}
    chosen = []
    for _, (scheme, run) in itertools.product(range(rounds), runs.items()):
        start = time.perf_counter()
        found = run()
        seconds[scheme].append(time.perf_counter() - start)
        chosen += [found.scheme] * (scheme == "auto")
    cells = [f"{statistics.median(each):.2g}" for each in seconds.values()]
    return [*cells[:-1], f"{cells[-1]} ({', '.join(dict.fromkeys(chosen))})"]


def main() -> None:
    print("| `d` | quantity | error |", " | ".join(f'`"{scheme}"`' for scheme in SCHEMES), "|")
    print("| --- " * (3 + len(SCHEMES)) + "|")
    for dim, digital, error in (
        (2, False, 3e-4),
        (2, True, 3e-4),
        (4, False, 1e-3),
        (4, True, 1e-3),
    ):
        name = "`y_0(1) > 0`" if digital else "`y_0(1)²`"
        cells = seconds_by_scheme(dim, digital, error)
        print(
            f"| {dim} | {name} | {error:.0e} |".replace("e-0", "e-"),
            " | ".join(cells),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()

"""Times over those of an earlier release, for estimates that it got right and for steps.

A release is built from its commit into build/. Each side runs in a process of its own, and the
two take turns on the same seeds.
"""

from __future__ import annotations

import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import sympy

import levygpu
from levygpu.functionals import maximum, stopped

from . import systems
from .best_practice import Task, tasks
from .rows import Row, duration
from .systems import HESTON_START, SINE_START

COMMITS = {"0.3.0": "c5c8811", "0.4.0": "a72ab09"}
ROOT = Path(__file__).parent.parent
_FEWEST_SEEDS, _MOST_SEEDS, _SECONDS = 5, 60, 3  # for each estimate, on each side
_SWEEP = 10
# It would put itself before a release.
_FORGET_THE_EDITABLE_INSTALL = (
    "import runpy, sys; "
    "sys.meta_path[:] = [each for each in sys.meta_path if 'levygpu' not in each.__module__]"
)


def _asking(task: Task) -> Callable[..., levygpu.Estimate]:
    return partial(task.model.estimate, task.quantity, task.y0, task.span, error=task.error)


def estimates() -> dict[str, Callable[..., levygpu.Estimate]]:
    """Return the estimates by name: those that the other benchmarks time, and a few more."""
    found = {task.name: _asking(task) for task in tasks()}
    sine, four = systems.sine(), systems.sine(4)
    x = sine.state[0]
    for name, quantity, options in (
        ("sine to 1e-2", x**2, {"error": 1e-2}),
        ("sine to 5e-4, random sampling", x**2, {"error": 5e-4, "sampling": "random"}),
        ("sine, a kink", sympy.Max(x, 0), {"error": 3e-4}),
        ("sine, a jump", x > 0, {"error": 1e-3}),
        ("sine, a chance of 1e-3", x > 1.72, {"error": 1e-4}),
        ("sine, a stop", sine.time, {"error": 2e-3, "stop": x > 0.8}),
        ("sine, a maximum", maximum(x), {"error": 1e-3}),
    ):
        found[name] = partial(sine.estimate, quantity, SINE_START, 1, **options)
    found["sine with four noises"] = partial(four.estimate, x**2, SINE_START, 1, error=1e-3)
    heston = systems.heston()
    call = sympy.Max(sympy.exp(heston.state[0]) - 1, 0)
    found["Heston's call with three sensitivities"] = partial(
        heston.estimate, call, HESTON_START, 1, error=1e-4, gradient=["v", "kappa", "sigma"]
    )
    oscillator, times = systems.oscillator(), np.linspace(0, 10, 201)
    position = oscillator.state[0]
    curve = partial(oscillator.estimate, y0=[1, 0], t=10, save=times, error=3e-3)
    found["an oscillator at 200 times"] = partial(curve, position**2)
    found["its survival at 200 times"] = partial(curve, 1 - stopped, stop=position < -1.5)
    stiff, (slow, fast) = systems.stiff()
    for name, quantity, error in (
        ("slow variance", slow**2, 0.005),
        ("covariance", [slow**2, slow * fast, fast**2], 0.02),
    ):
        found[f"rates 1 and 1e4, the {name}"] = partial(stiff.estimate, quantity, 0, 1, error=error)
    return found


def on_a_sphere() -> dict[str, partial[levygpu.Estimate]]:
    magnet = systems.magnet()
    estimate = partial(magnet.estimate, y0=[1, 0, 0], t=2, calculus="stratonovich")
    return {
        "a magnet's mean to 2e-4": partial(estimate, magnet.state[2], error=2e-4),
        "a magnet's chance to 5e-4": partial(estimate, magnet.state[2] > 0, error=5e-4),
    }


def with_a_jump() -> dict[str, partial[levygpu.Estimate]]:
    heston = systems.heston(systems.README_HESTON)
    digital = partial(heston.estimate, heston.state[0] > 0, HESTON_START, 1, error=1e-4)
    return {"Heston's digital to 1e-4": digital}


def asked_again() -> dict[str, Callable[..., object]]:
    """Return small estimates, the same with ``like``, and a first call on a large model."""
    x = sympy.Symbol("x")
    small = partial(levygpu.Model(x, 0.05 * x, 0.2 * x).estimate, sympy.Max(x - 1, 0), 1, 1)
    first = cache(partial(small, error=0.01, rng=0))

    def sweep(**options: object) -> None:  # back to back on one seed, as a calibration asks
        for _ in range(_SWEEP):
            small(**options)

    def forward_rates(rng: int, threads: int) -> None:
        model = systems.forward_rates(size=0.2 + rng / 1000)  # so that nothing is compiled yet
        swaption = sympy.Max(sum(model.state) / 40 - 0.04, 0)
        model.estimate(swaption, 0.04, 1, error=1e-6, rng=rng, threads=threads)

    return {
        "small": partial(sweep, error=0.01),
        "like": lambda **options: sweep(like=first(), **options),
        "rates": forward_rates,
    }


def replayed() -> dict[str, Callable[..., object]]:
    """Return sweeps of a parameter with ``like``, at errors so loose that Python takes the time."""
    x, rate = sympy.symbols("x rate")
    growth = levygpu.Model(x, rate * x, 0.2 * x, parameters={rate: 0.05})
    heston, call = systems.heston(), sympy.Max(x - 1, 0)
    on_heston = partial(
        heston.estimate, call.subs(x, sympy.exp(heston.state[0])), HESTON_START, 1, error=2e-3
    )
    on_growth = partial(growth.estimate, y0=1, t=1, error=0.01)

    def sweep(ask: Callable[..., levygpu.Estimate], name: str, value: float) -> Callable[..., None]:
        first = cache(partial(ask, parameters={name: value}, rng=0))

        def run(**options: object) -> None:
            for count in range(_SWEEP):
                ask(like=first(), parameters={name: value * (1 + count / 1000)}, **options)

        return run

    return {
        "a call": sweep(partial(on_growth, call), "rate", 0.05),
        "a digital": sweep(partial(on_growth, x > 1), "rate", 0.05),
        "a barrier": sweep(partial(on_growth, call * (1 - stopped), stop=x < 0.8), "rate", 0.05),
        "a curve": sweep(partial(on_growth, call, save=np.linspace(0.25, 1, 4)), "rate", 0.05),
        "Heston's call": sweep(on_heston, "kappa", 2.0),
        "its sensitivities": sweep(partial(on_heston, gradient=["kappa", "sigma"]), "kappa", 2.0),
    }


def steps() -> dict[str, Callable[..., object]]:
    """Return Milstein runs of the sine system with three noises, by the method for their areas."""
    options = {"scheme": "milstein", "paths": 50_000, "tol": 1e-5}
    solve = partial(systems.sine(3).solve, SINE_START, np.linspace(0, 1, 65), **options)
    return {method: partial(solve, method=method) for method in ("quantile", "wishart")}


def on_either_stream() -> dict[str, Callable[..., object]]:
    """Return calls by name, and each with "fast" before its name on the fast stream."""
    solve = partial(systems.heston().solve, HESTON_START, np.linspace(0, 1, 257), paths=16_384)
    calls = {
        "Heston by milstein": partial(solve, scheme="milstein"),
        "three noises": partial(levygpu.increments, 10**6, 1.0, dim=3, method="quantile", tol=1e-5),
    }
    return calls | {f"fast {name}": partial(call, fast=True) for name, call in calls.items()}


def with_new_parameters() -> dict[str, Callable[..., object]]:
    """Return Heston's estimates with a rate that moves by a hair, so that no values carry over."""

    def estimate(task: Task, kappa: float, rng: int, threads: int) -> object:
        return _asking(task)(
            parameters={"kappa": kappa * (1 + rng * 1e-9)}, rng=rng, threads=threads
        )

    models = zip(tasks()[1:], (systems.README_HESTON, systems.CASE_ONE), strict=True)
    return {
        f"{task.name} with new parameters": partial(estimate, task, values["kappa"])
        for task, values in models
    }


def _serve() -> None:
    """For each line of input, run that estimate with that seed, and print the seconds."""
    known = estimates() | on_a_sphere() | with_a_jump() | asked_again() | steps()
    known |= on_either_stream() | with_new_parameters() | replayed()
    for line in sys.stdin:
        seed, name = line.rstrip().split(" ", 1)
        start = time.perf_counter()
        known[name](rng=int(seed), threads=1)
        print(time.perf_counter() - start, flush=True)


def _built_release(commit: str) -> Path:
    if not (target := ROOT / "build" / f"release-{commit}").exists():
        with tempfile.TemporaryDirectory() as source:
            subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
            subprocess.run(["git", "-C", source, "checkout", "--quiet", commit], check=True)
            install = ["install", "--quiet", "--no-deps", "--target", target, source]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return target


def python_with(release: str | None, module: str) -> tuple[list[str], dict[str, str]]:
    """Return the command and the environment that run a module on a release, or this tree."""
    if not release:
        return [sys.executable, "-m", module], {**os.environ}
    program = f"{_FORGET_THE_EDITABLE_INSTALL}; runpy.run_module({module!r}, run_name='__main__')"
    path = os.pathsep.join(map(str, (_built_release(COMMITS[release]), ROOT)))
    return [sys.executable, "-P", "-c", program], {**os.environ, "PYTHONPATH": path}


def _server(release: str | None, **environment: str) -> subprocess.Popen[str]:
    command, own = python_with(release, __name__)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=own | environment, text=True, cwd=ROOT, **pipes)


def _seconds(server: subprocess.Popen[str], name: str, seed: int) -> float:
    print(seed, name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


@contextmanager
def _sides(
    release: str = "0.3.0", **environment: str
) -> Iterator[tuple[subprocess.Popen[str], subprocess.Popen[str]]]:
    with _server(None, **environment) as ours, _server(release, **environment) as theirs:
        yield ours, theirs


def _row(
    title: str,
    most: float,
    *calls: tuple[subprocess.Popen[str], str],
    release: str = "0.3.0",
    fewest_seeds: int = _FEWEST_SEEDS,
) -> Row:
    """Time our call and the release's, in turns."""
    rounds: list[list[float]] = []
    for seed in itertools.count():
        rounds.append([_seconds(side, name, seed) for side, name in calls])
        timed = rounds[1:]  # the first compiles
        if len(timed) >= (fewest_seeds if np.sum(timed) > 2 * _SECONDS else _MOST_SEEDS):
            break
    now, then = np.mean(timed, axis=0)
    detail = f"{duration(now)} against {duration(then)}, over {len(timed)} seeds"
    return Row(f"{title}: time over release {release}'s", now / then, most=most, detail=detail)


def rows() -> Iterator[Row]:
    with _sides() as (ours, theirs):
        for name in estimates():
            yield _row(name, 1.3, (ours, name), (theirs, name))


def sooner(name: str, least: float) -> Row:
    with _sides() as (ours, theirs):
        row = _row(name, math.inf, (ours, name), (theirs, name))
    return Row(f"{name}: speed over release 0.3.0", 1 / row.value, least, detail=row.detail)


def fixed_costs() -> Iterator[Row]:
    with _sides() as (ours, theirs):
        yield _row(f"{_SWEEP} small estimates", 1, (ours, "small"), (theirs, "small"))
        yield _row("the same, with like", 0.1, (ours, "like"), (theirs, "small"))
        yield _row("a first call on 40 forward rates", 1 / 3, (ours, "rates"), (theirs, "rates"))


def replays() -> Iterator[Row]:
    with _sides("0.4.0") as (ours, theirs):
        for name in replayed():
            title = f"{_SWEEP} estimates with like, {name}"
            yield _row(title, 0.5, (ours, name), (theirs, name), release="0.4.0")


def three_noise_step() -> Row:
    with _sides() as (ours, theirs):
        title = "a Milstein step of the sine system with three noises, to 1e-5"
        return _row(title, 0.5, (ours, "quantile"), (theirs, "wishart"))


def over_release_four(instruction_set: str) -> Iterator[Row]:
    """Yield the fast stream's times. An estimate's plan varies by seed, and so takes many."""
    row = partial(_row, release="0.4.0", fewest_seeds=20)
    with _sides("0.4.0", LEVYGPU_ISA=instruction_set) as (ours, theirs):
        for name, most_with_avx2 in (("Heston by milstein", 0.5), ("three noises", 0.6)):
            most = most_with_avx2 if instruction_set == "avx2" else math.inf
            yield row(f"{name}, {instruction_set}", most, (ours, f"fast {name}"), (theirs, name))
        for name in (*(task.name for task in tasks()[1:]), *with_new_parameters()):
            yield row(f"{name}, {instruction_set}", 0.6, (ours, name), (theirs, name))


if __name__ == "__main__":
    _serve()

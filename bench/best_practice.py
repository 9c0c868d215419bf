"""`Model.estimate` against what a practitioner would write, given its best steps and points.

Those are found beforehand and not timed. Each rival's answers are checked.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

import levygpu
from levygpu._diagnostics.timing import Case, compare

from . import systems
from .estimates import with_new_seeds
from .rows import Row, faster, slower
from .systems import CASE_ONE, CASE_ONE_PRICE, README_HESTON, SINE_START

Rival = Callable[[int, int, int], float]  # the mean, for so many steps and paths, and a seed


class Task(NamedTuple):
    name: str
    model: levygpu.Model
    quantity: Any
    y0: Any
    span: float
    error: float

    def ours(self, **options: Any) -> Case:
        given = {"t": self.span, "error": self.error, "sampling": "auto"} | options
        return Case(with_new_seeds(self.model, self.quantity, self.y0, **given), 1)

    def like(self, plans: int) -> Case:
        """Return a case that takes several earlier estimates in turn, as plans differ by seed."""
        estimate = partial(self.model.estimate, self.quantity, self.y0, self.span, threads=1)
        earlier = itertools.cycle([estimate(error=self.error, rng=k) for k in range(plans)])
        return Case(lambda: estimate(like=next(earlier), rng=plans), 1)

    def bias_of_one_euler_step(self) -> float:
        """From an estimate of the difference between 8 steps and 16."""
        options = {"paths": 2**21, "scheme": "euler", "sampling": "sobol", "rng": 0}
        coarse, fine = (
            self.model.estimate(self.quantity, self.y0, np.linspace(0, self.span, n + 1), **options)
            for n in (8, 16)
        )
        return 16 * abs(fine.mean - coarse.mean)


def tasks() -> list[Task]:
    sine, heston, hard = systems.sine(), systems.heston(README_HESTON), systems.heston(CASE_ONE)
    call = sympy.Max(sympy.exp(heston.state[0]) - 1, 0)
    return [
        Task("sine to 5e-5", sine, sine.state[0] ** 2, SINE_START, 1, 5e-5),
        Task("Heston's call to 1e-5", heston, call, (0, 0.09), 1, 1e-5),
        Task("Andersen's case I to 0.02", hard, 100 * call, (0, 0.04), 10, 0.02),
    ]


def fewest_points(rival: Rival, steps: int, deviation: float) -> int:
    """Return the power of two at which the spread over scramblings falls under that."""
    sizes = 2 ** np.arange(8, 15)
    spreads = [np.std([rival(steps, int(n), seed) for seed in range(24)], ddof=1) for n in sizes]
    slope, height = np.polyfit(np.log2(sizes), np.log2(spreads), 1)
    return 2 ** round((math.log2(deviation) - height) / slope)


def against(
    task: Task, name: str, rival: Rival, steps: int, paths: int, least: float, rounds: int = 5
) -> Iterator[Row]:
    """Time ours with ``like``, which should be ``least`` times as fast, and without it."""
    exact = task.model.estimate(task.quantity, task.y0, task.span, error=task.error / 3, rng=0).mean
    found: list[float] = []
    cases = {
        "ours": task.ours(),
        "like": task.like(rounds + 1),
        "theirs": Case(lambda: found.append(rival(steps, paths, len(found))), 1),
    }
    times = compare(cases, rounds)
    if np.sqrt(np.mean((np.array(found) - exact) ** 2)) > 2.5 * task.error:
        raise AssertionError(f"{name} is far from the answer, {exact}: {found}")
    title = f"{task.name}: speed over {name}, with {steps} steps and {paths:,} paths"
    yield faster(title, times["ours"], times["theirs"], -math.inf)
    yield faster("the same, with like", times["like"], times["theirs"], least)


def over_random_sampling() -> Iterator[Row]:
    for task in tasks()[:2]:
        cases = {name: task.ours(sampling=name) for name in ("sobol", "random")}
        yield faster(f"{task.name}: speed over random sampling", *compare(cases, 3).values(), 10)


def where_sobol_gains_least() -> Iterator[Row]:
    sine = systems.sine()
    x = sine.state[0]
    for name, quantity, error, options in (
        ("a loose error", x**2, 1e-2, {}),
        ("a kink", sympy.Max(x, 0), 3e-4, {}),
        ("a jump", x > 0, 1e-3, {}),
        ("a chance of 1e-3", x > 1.72, 1e-4, {}),
        ("a stop", sine.time, 2e-3, {"stop": x > 0.8}),
    ):
        task = Task(name, sine, quantity, SINE_START, 1, error)
        cases = {each: task.ours(sampling=each, **options) for each in ("auto", "random")}
        title = f"sine, {name}: time by default over that with random sampling"
        yield slower(title, *compare(cases, 11).values(), 1.3)


def over_sobol_by_hand() -> Iterator[Row]:
    from . import sobol_rivals

    for task, step in zip(tasks(), (sobol_rivals.sine, sobol_rivals.heston), strict=False):
        # A third of the squared error is bias, which costs the least.
        steps = math.ceil(task.bias_of_one_euler_step() * math.sqrt(3) / task.error)
        rival = partial(sobol_rivals.on_sobol_points, step)
        paths = fewest_points(rival, min(steps, 64), task.error * math.sqrt(2 / 3))
        yield from against(task, "Sobol points and Euler in Numba", rival, steps, paths, 10)


def andersens_case() -> Iterator[Row]:
    from . import sobol_rivals as rivals

    task, sobol = tasks()[2], partial(rivals.on_sobol_points, rivals.quadratic_exponential)
    biases = {
        n: abs(np.mean([sobol(n, 2**18, k) for k in range(8)]) - CASE_ONE_PRICE)
        for n in (32, 40, 48, 64)
    }
    room = {n: task.error**2 - bias**2 for n, bias in biases.items() if bias < task.error}
    steps = min(room, key=lambda n: n / room[n])
    paths = math.ceil(rivals.CASE_ONE_VARIANCE / room[steps])
    yield from against(task, "QE in Numba", rivals.random_quadratic_exponential, steps, paths, 2)
    points = fewest_points(sobol, steps, math.sqrt(room[steps]))
    yield from against(task, "Sobol points and QE in Numba", sobol, steps, points, 2)
    yield from against(task, "QuantLib's QE", rivals.quantlib, steps, paths, 10, 2)


def stiff() -> Iterator[Row]:
    model, (x, v) = systems.stiff()
    for name, quantity, error in (
        ("the slow variance", x * x, 0.02),
        ("the slow variance", x * x, 0.005),
        ("the covariance", [x * x, x * v, v * v], 0.02),
    ):
        task = Task(name, model, quantity, 0, 1, error)
        cases = {scheme: task.ours(scheme=scheme) for scheme in ("auto", "euler", "taylor")}
        ours, *explicit = compare(cases, 2).values()
        best = min(explicit, key=lambda each: each.median)
        yield faster(
            f"rates 1 and 1e4, {name} to {error}: speed over the best explicit scheme",
            ours,
            best,
            10,
        )

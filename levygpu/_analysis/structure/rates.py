"""The rates at which an equation moves at given states: its Jacobians' spectral radii.

They are found by a few rounds of the power method, so the cost is linear in the equation's size.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from ..._equations.equation import Equation
from ..._programs import derivative
from ..._programs.graph import Graph, Value
from ..._programs.lowering import lowered
from ..._programs.on_arrays import evaluate
from ..._programs.program import Place, Program
from ..switches.listing import switches_of

_MOST_SETTLING = 6  # rounds of the power method before it is read, by which a fast mode leads
_MOST_EIGENVALUE_WORK = 1 << 26  # matrices times the cube of their size, which is under a second


def _tangents(program: Program, graph: Graph, among: Collection[int] | None = None) -> list[Value]:
    """Return the outputs' slopes along the array "direction", in the state and the functionals."""

    def direction(array: str, index: int) -> Value | float:
        if array == "tracked" and among is None:
            return graph.input("tracked direction", index)
        moves = array == "state" and (among is None or index in among)
        return graph.input("direction", index) if moves else 0.0

    return derivative.tangents(program, graph, graph.input, direction)


@lru_cache(maxsize=64)
def slopes_along(program: Program, among: frozenset[int] | None = None) -> Program:
    """Return a program's slopes along a direction, in all that a path moves or in these alone."""
    graph = Graph(math.inf)
    return graph.program(_tangents(program, graph, among))


def switching_inputs(program: Program) -> set[Place]:
    """Return the inputs that decide a program's kinks and jumps, which its slopes may hide."""
    return {place for switch in switches_of(program) for place in switch.program.places}


@lru_cache(maxsize=64)
def is_affine(program: Program) -> bool:
    """Return whether a program has the same slopes at every state. They may change with time."""

    def is_fixed(places: Collection[Place]) -> bool:
        return not any(array in ("state", "tracked") for array, _ in places)

    return is_fixed(slopes_along(program).places) and is_fixed(switching_inputs(program))


@np.errstate(all="ignore")
def _growth(times_matrix: Callable[[Floats], Floats], vectors: Floats) -> Floats:
    """Return the factor by which the matrices multiply their fastest mode.

    Each coordinate is compared only with itself, so units do not count. That is done over two
    rounds, for modes that turn. The lesser of two readings is kept, as one may start from a zero.
    """
    sizes = deque[Floats](maxlen=4)
    for _ in range(min(len(vectors), _MOST_SETTLING) + 3):
        sizes.append(abs(vectors := times_matrix(vectors)))
    first, second, third, fourth = sizes
    ratios = np.where(np.isinf(fourth), np.inf, np.minimum(third / first, fourth / second))
    return np.sqrt(np.fmax.reduce(ratios, axis=0, initial=0))


class Points(NamedTuple):
    """The points at which to find rates: some paths' states at each of some times."""

    times: Floats  # a column
    steps: Floats  # likewise: the step at each time
    states: Floats  # (n, times, paths), and not finite for a path that is lost
    parameters: Floats
    scales: Floats | float  # each noise's deviation over unit time

    def of(self, program: Program, **arrays: Floats) -> Floats:
        """Evaluate a program that has an output for each coordinate."""
        known = {"time": [self.times], "state": self.states, "parameter": self.parameters}
        found = np.empty_like(self.states)
        for row, values in enumerate(evaluate(program, known | arrays)):
            found[row] = values
        return found

    def normals(self, count: int) -> Floats:
        return _normals((count, *self.states.shape[1:]))

    def increments(self, dim: int) -> Floats:
        """Return a step's noise of the usual size, with random signs."""
        signs = np.sign(self.normals(dim))[..., ::-1]
        return signs * np.reshape(self.scales, (-1, 1, 1)) * np.sqrt(self.steps)

    @np.errstate(invalid="ignore")
    def nan_where_lost(self) -> Floats:
        return 0 * self.states.sum(axis=0)


@lru_cache(maxsize=2)
def _normals(shape: tuple[int, ...]) -> Floats:
    return np.random.default_rng(0).standard_normal(shape)


class Slopes:
    """An equation's Jacobians, as programs that multiply a direction by them.

    Its methods return each rate times the step, as ``(times, paths)``, and 0 for a lost path.
    """

    def __init__(self, equation: Equation) -> None:
        self._n = equation.n
        self._dim = equation.dim
        graph = Graph(math.inf)
        rows, shocks = ([graph.literal(0)] * equation.n for _ in range(2))
        entries = equation.diffusion.run(graph, graph.input)
        slopes = _tangents(equation.diffusion, graph)
        for (i, k), entry, slope in zip(equation.places, entries, slopes, strict=True):
            shocks[i] += entry * graph.input("dW", k)
            rows[i] += slope * graph.input("dW", k)
        self._drift = lowered(slopes_along(equation.drift))
        self._noise = lowered(graph.program(rows))
        self._pull = lowered(equation.drift)
        self._shock = lowered(graph.program(shocks))
        self.are_constant = is_affine(equation.drift) and is_affine(equation.diffusion)

    def drift_rates(self, points: Points, exempt: Collection[int]) -> Floats:
        """Return the drift's fastest rates, with the ``exempt`` coordinates held still."""

        def times_matrix(vectors: Floats) -> Floats:
            vectors[[*exempt]] = 0
            return points.of(self._drift, direction=vectors) * points.steps

        return _growth(times_matrix, points.normals(self._n) + points.nan_where_lost())

    def noise_rates(self, points: Points, exempt: Collection[int]) -> Floats:
        """Return the squared growth under noise of random signs, likewise."""
        dW = points.increments(self._dim)

        def times_matrix(vectors: Floats) -> Floats:
            vectors[[*exempt]] = 0
            return points.of(self._noise, direction=vectors, dW=dW)

        return _growth(times_matrix, points.normals(self._n) + points.nan_where_lost()) ** 2

    @np.errstate(all="ignore")
    def overshoots(self, points: Points, exempt: Collection[int]) -> Floats:
        """Return how far the drift's change in an Euler step moves a path, over the paths' spread.

        A drift that jumps or saturates has no slope where long steps land, but this still shows it.
        """
        drift = points.of(self._pull)
        move = drift * points.steps + points.of(self._shock, dW=points.increments(self._dim))
        change = abs(points.of(self._pull, state=points.states + move) - drift) * points.steps
        change[[*exempt]] = 0
        known = points.states[:, np.isfinite(points.nan_where_lost())]
        spread = known.std(axis=1) + 1e-6 * abs(known).max(axis=1)
        shares = np.where(spread > 0, change.T / spread, 0).T + points.nan_where_lost()
        return np.fmax.reduce(shares, axis=0, initial=0)

    def fastest_undamped(self, points: Points, among: frozenset[int]) -> float:
        """Return the fastest rate of these coordinates' modes that turn or grow more than decay."""
        block = lowered(slopes_along(self._pull, among).select(sorted(among)))
        size = len(among)
        times, paths = np.nonzero(np.isfinite(points.nan_where_lost()))
        if block.inputs("state") or block.inputs("time"):
            count = min(max(_MOST_EIGENVALUE_WORK // size**3, 2), times.size)
            chosen = np.linspace(0, times.size - 1, count).astype(int)
        else:
            chosen = points.steps[times, 0].argsort()[-1:]
        times, paths = times[chosen], paths[chosen]
        arrays = {
            "time": [points.times[times]],
            "state": points.states[:, times, paths, None],
            "parameter": points.parameters,
            "direction": dict(zip(sorted(among), np.eye(size), strict=True)),
        }
        rows = [np.broadcast_to(row, (times.size, size)) for row in evaluate(block, arrays)]
        modes = np.linalg.eigvals(np.nan_to_num(np.stack(rows, axis=1), posinf=0, neginf=0))
        return float(
            (abs(modes) * points.steps[times])[abs(modes.imag) > -modes.real].max(initial=0)
        )


slopes_of = lru_cache(maxsize=16)(Slopes)

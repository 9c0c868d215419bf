"""How fast an equation moves at given states: the spectral radii of its Jacobians.

They are found by a few rounds of the power method, so the cost is linear in the equation's size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import lru_cache

import numpy as np

from ..._base.types import Floats
from ..._programs import derivative
from ..._programs.graph import Graph, Value
from ..._programs.lowering import lowered
from ..._programs.on_arrays import evaluate
from ..._programs.program import Program
from ..equation import Equation

_MOST_SETTLING = 6  # rounds of the power method before it is read, by which a fast mode leads


def _tangents(program: Program, graph: Graph) -> list[Value]:
    """Return the outputs' slopes along the bank "direction", in the state and the functionals."""

    def direction(bank: str, index: int) -> Value | float:
        if bank == "tracked":
            return graph.input("tracked direction", index)
        return graph.input("direction", index) if bank == "state" else 0.0

    return derivative.tangents(program, graph, graph.input, direction)


@lru_cache(maxsize=64)
def is_affine(program: Program) -> bool:
    """Return whether the program has the same slopes at every state and time."""
    graph = Graph(math.inf)
    slopes = graph.program(_tangents(program, graph))
    varying = any(slopes.inputs(bank) for bank in ("state", "tracked", "time"))
    return not (varying or _jumps_with_the_state(program))


def _jumps_with_the_state(program: Program) -> bool:
    """Return whether a line whose slope hides its jumps reads the state."""
    hidden = ("less", "less_equal", "equal", "not_equal", "sign", "floor", "fmod", "copysign")
    lines = [k for k, line in enumerate(program.lines) if line[0] in hidden]
    switches = Program(program.lines, tuple(lines))
    return bool(switches.outputs_reading("state") or switches.outputs_reading("tracked"))


@np.errstate(all="ignore")
def _growth(times_matrix: Callable[[Floats], Floats], vectors: Floats) -> Floats:
    """Return the factor by which the matrices multiply their fastest mode.

    Each coordinate is compared only with itself, so units do not count. That is done over two rounds,
    for modes that turn, and the lesser of two such readings is kept, since one may start from a zero.
    """
    sizes = []
    for _ in range(min(len(vectors), _MOST_SETTLING) + 3):
        sizes.append(abs(vectors := times_matrix(vectors)))
    first, second, third, fourth = sizes[-4:]
    ratios = np.where(np.isinf(fourth), np.inf, np.minimum(third / first, fourth / second))
    return np.sqrt(np.fmax.reduce(ratios, axis=0, initial=0))


class Slopes:
    """An equation's Jacobians, as programs that multiply a direction by them.

    Its methods take ``states`` of shape ``(n, times, paths)``. They return each rate times that
    time's step, as ``(times, paths)``, and 0 where a state is not finite.
    """

    def __init__(self, equation: Equation) -> None:
        self._n, self._dim, graph = equation.n, equation.dim, Graph(math.inf)
        rows = [graph.literal(0)] * equation.n
        for (i, k), slope in zip(
            equation.places, _tangents(equation.diffusion, graph), strict=True
        ):
            rows[i] += slope * graph.input("dW", k)
        self._drift = lowered(graph.program(_tangents(equation.drift, graph)))
        self._noise = lowered(graph.program(rows))
        self.read_the_state = bool(self._drift.inputs("state") or self._noise.inputs("state"))

    def _times(self, program: Program, vectors: Floats, **banks: object) -> Floats:
        found = np.empty_like(vectors)
        for row, values in enumerate(evaluate(program, banks | {"direction": vectors})):
            found[row] = values
        return found

    def drift_rates(
        self, times: Floats, steps: Floats, states: Floats, parameters: Floats
    ) -> Floats:
        if not self._drift.inputs("direction"):
            return np.zeros(states.shape[1:])
        banks = {"time": [times[:, None]], "state": states, "parameter": parameters}
        start = np.random.default_rng(0).standard_normal(states.shape) + _nan_where_lost(states)
        return _growth(lambda v: self._times(self._drift, v, **banks) * steps[:, None], start)

    def noise_rates(
        self,
        times: Floats,
        steps: Floats,
        states: Floats,
        parameters: Floats,
        scales: Floats | float,
        exact: Collection[int],
    ) -> Floats:
        """Return the squared growth under noises of random sign, leaving out ``exact`` coordinates."""
        if not self._noise.inputs("direction"):
            return np.zeros(states.shape[1:])
        generator, banks = np.random.default_rng(0), {"state": states, "parameter": parameters}
        signs = np.sign(generator.standard_normal((self._dim, *states.shape[1:])))
        dW = signs * np.reshape(scales, (-1, 1, 1)) * np.sqrt(steps[:, None])

        def times_matrix(vectors: Floats) -> Floats:
            vectors[[*exact]] = 0
            return self._times(self._noise, vectors, time=[times[:, None]], dW=dW, **banks)

        start = generator.standard_normal(states.shape) + _nan_where_lost(states)
        return _growth(times_matrix, start) ** 2

    def fastest_undamped(self, parameters: Floats) -> float:
        """Return the fastest rate of an affine drift's modes that turn or grow more than decay."""
        modes = np.linalg.eigvals(self._times(self._drift, np.eye(self._n), parameter=parameters))
        return float(abs(modes[abs(modes.imag) > -modes.real]).max(initial=0))


@np.errstate(invalid="ignore")
def _nan_where_lost(states: Floats) -> Floats:
    return 0 * states.sum(axis=0)


slopes_of = lru_cache(maxsize=16)(Slopes)

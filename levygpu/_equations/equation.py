"""A model's drift and diffusion as programs, however they were written."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from functools import lru_cache

from .._programs.graph import Graph, Value, Varies
from .._programs.program import Program


def new_inputs(graph: Graph, n: int, parameters: int) -> tuple[Value, list[Value], list[Value]]:
    """Return the time, the state and the parameters, as the inputs that an `Equation` reads."""
    return (
        graph.input("time", 0, Varies.BY_STEP),
        [graph.input("state", i) for i in range(n)],
        [graph.input("parameter", i, Varies.BY_RUN) for i in range(parameters)],
    )


class Equation:
    """An SDE's drift and diffusion as programs. Equations with the same programs are equal.

    The diffusion's outputs are its entries that are not always zero, at ``places`` (row, noise).
    """

    def __init__(
        self,
        graph: Graph,
        drift: Sequence[Value],
        diffusion: Mapping[tuple[int, int], Value],
        dim: int,
    ) -> None:
        self.n = len(drift)
        self.dim = dim
        self.places = sorted(place for place, value in diffusion.items() if value.number != 0)
        self.drift = graph.program(drift)
        self.diffusion = graph.program(diffusion[place] for place in self.places)
        self._in_column: list[list[int]] = [[] for _ in range(dim)]
        for output, (_, k) in enumerate(self.places):
            self._in_column[k].append(output)
        self._contents = (dim, tuple(self.places), self.drift, self.diffusion)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equation) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    @property
    def digest(self) -> bytes:
        """A short name for the equation, which is the same in every process."""
        return _digest(self)

    def column(self, k: int) -> tuple[list[int], Program]:
        """Return the rows in which noise ``k`` acts, and the program for those entries."""
        outputs = self._in_column[k]
        return [self.places[output][0] for output in outputs], self.diffusion.select(outputs)


@lru_cache(maxsize=64)
def _digest(equation: Equation) -> bytes:
    parts = (equation.dim, equation.places, equation.drift.digest, equation.diffusion.digest)
    return hashlib.sha256(repr(parts).encode()).digest()

"""Proofs that pairs of noises commute.

A step of order 1 reads the area of noises j and k only through their bracket, ``L_j g_k - L_k g_j``
with ``L_j = sum(g[m, j] d/dy[m])``.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from functools import lru_cache

from ..._equations.equation import Equation
from ..._programs import derivative
from ..._programs.graph import Graph, Value
from .polynomials import Polynomials


class Brackets:
    """An equation's brackets, each worked out on demand and until a row is not zero."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._graph = Graph(math.inf)
        self._polynomials = Polynomials(self._graph)
        self._lock = threading.Lock()
        self._outputs = {place: output for output, place in enumerate(equation.places)}
        self._columns: list[dict[int, Value]] = [{} for _ in range(equation.dim)]
        values = equation.diffusion.run(self._graph, self._graph.input)
        for (i, k), value in zip(equation.places, values, strict=True):
            self._columns[k][i] = value
        self._slopes: dict[tuple[int, int], dict[int, Value]] = {}
        self._vanishes: dict[tuple[int, int], bool] = {}

    def _slopes_of(self, i: int, k: int) -> dict[int, Value]:
        """Return the slopes of an entry of the diffusion, in each coordinate."""
        if (i, k) not in self._slopes:
            entry = self._equation.diffusion.select([self._outputs[i, k]])
            slopes = derivative.gradient(entry, self._graph, self._graph.input, "state")
            self._slopes[i, k] = {m: slope for m, slope in slopes.items() if slope.number != 0}
        return self._slopes[i, k]

    def _products(self, i: int, j: int, k: int) -> Iterator[tuple[int, Value, Value]]:
        for sign, along, moved in ((1, self._columns[j], k), (-1, self._columns[k], j)):
            if i in self._columns[moved]:
                slopes = self._slopes_of(i, moved)
                yield from ((sign, slopes[m], along[m]) for m in slopes if m in along)

    def vanishes(self, j: int, k: int) -> bool:
        """Return whether a bracket is proved zero at every state, time and parameter value."""
        with self._lock:
            if (j, k) not in self._vanishes:
                self._vanishes[j, k] = all(
                    self._polynomials.cancel(self._products(i, j, k))
                    for i in sorted({*self._columns[j], *self._columns[k]})
                )
            return self._vanishes[j, k]

    def _meetings(self) -> Iterator[tuple[int, int]]:
        """Yield pairs of noises of which one moves a coordinate that the other's column reads."""
        movers: dict[int, set[int]] = {}
        for i, k in self._outputs:
            movers.setdefault(i, set()).add(k)
        for i, k in self._outputs:
            with self._lock:
                others = {j for m in self._slopes_of(i, k) for j in movers.get(m, ())} - {k}
            yield from ((min(j, k), max(j, k)) for j in others)

    def have_terms(self) -> bool:
        return any(self._meetings())

    def partners(self) -> list[list[int]]:
        """Return, for each noise, those with which it is not proved to commute."""
        found: list[list[int]] = [[] for _ in self._columns]
        for j, k in sorted({*self._meetings()}):
            if not self.vanishes(j, k):
                found[j].append(k)
                found[k].append(j)
        return found


brackets_of = lru_cache(maxsize=16)(Brackets)
if hasattr(os, "register_at_fork"):  # another thread may have been inside one, and holding its lock
    os.register_at_fork(after_in_child=brackets_of.cache_clear)

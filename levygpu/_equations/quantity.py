"""The quantity that is to be averaged, from the user's SymPy expressions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._programs.from_sympy import as_expression
from .._programs.graph import Graph, Value
from .._programs.program import Program
from .from_expressions import Names, Scope

EXTREMES = ("maximum", "minimum")


class Tracked(NamedTuple):
    """A functional that a path carries along. It reads only those before it."""

    kind: str
    program: Program
    # For "at", which may be a weighted sum: the parameter that holds each date, and its weight.
    dates: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True)
class Quantity:
    """The functionals that a path tracks, and the outputs to average.

    Programs read an `Equation`'s arrays and "tracked", and `outputs` also reads "stopped".
    """

    tracked: tuple[Tracked, ...]
    outputs: Program

    @property
    def size(self) -> int:
        return len(self.outputs.outputs)

    @property
    def extremes(self) -> list[int]:
        return [k for k, tracked in enumerate(self.tracked) if tracked.kind in EXTREMES]


def _kind(node: Any) -> str | None:
    return getattr(node, "kind_of_functional", None)


class _Reader(Scope):
    def __init__(self, names: Names, graph: Graph) -> None:
        super().__init__(names, graph, "quantity")
        self._first_date = len(names.parameters)
        self.tracked: dict[Tracked, int] = {}
        self.dates: dict[float, int] = {}
        self._after_extreme: set[int] = set()
        self._sampled: set[int] = set()

    def _symbol(self, node: Any) -> Value:
        if (kind := _kind(node)) is None:
            return super()._symbol(node)
        if kind == "stopped":
            return self._graph.input("stopped", 0)
        return self._track(kind, node.arguments[0], [(date, 1.0) for date in node.arguments[1:]])

    def _track(self, kind: str, expression: Any, dates: list[tuple[float, float]]) -> Value:
        program = self._graph.program([self.value_of(expression)])
        reads = set(program.inputs("tracked"))
        if program.inputs("stopped") or reads & self._sampled:
            raise ValueError(
                f"{kind} cannot hold at or stopped, which are not known all along the path. Use "
                "them outside it"
            )
        if kind in EXTREMES and reads & self._after_extreme:
            raise ValueError(
                f"{kind} cannot hold another maximum or minimum, since a Brownian bridge does not "
                "give the two together"
            )
        weights = tuple(
            (self.dates.setdefault(date, self._first_date + len(self.dates)), weight)
            for date, weight in sorted(dates)
        )
        index = self.tracked.setdefault(Tracked(kind, program, weights), len(self.tracked))
        if kind in EXTREMES or reads & self._after_extreme:
            self._after_extreme.add(index)
        if dates:
            self._sampled.add(index)
        return self._graph.input("tracked", index)

    def _parse(self, node: Any) -> tuple[tuple[Any, ...], Callable[..., Value]]:
        """Parse a node. A sum over dates becomes one number, or it would cost dates squared."""
        sums: dict[Any, list[tuple[float, float]]] = {}
        others = []
        for term in node.args if node.is_Add else ():
            weight, rest = term.as_coeff_Mul()
            if _kind(rest) == "at" and weight.is_finite:
                sums.setdefault(rest.arguments[0], []).append((rest.arguments[1], float(weight)))
            else:
                others.append(term)
        if not sums:
            return super()._parse(node)
        return tuple(others), lambda *values: self._graph.combine(
            "add", [*values, *(self._track("at", *item) for item in sums.items())]
        )


def translate_quantity(names: Names, entries: list[Any]) -> tuple[Quantity, list[float]]:
    """Return the quantity, and the dates that are to follow the model's parameters."""
    graph = Graph()
    reader = _Reader(names, graph)
    outputs = graph.program(
        reader.value_of(as_expression(names.sympy, entry, "quantities", conditions=True))
        for entry in entries
    )
    return Quantity(tuple(reader.tracked), outputs), list(reader.dates)

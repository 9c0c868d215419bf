"""The quantity that is to be averaged, from the user's SymPy expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from .._base.caching import ByIdentity
from .._programs.from_sympy import as_expression
from .._programs.graph import Graph, Value
from .._programs.program import Program
from .from_expressions import Names, Scope
from .guarantees import Keeps


class Tracked(NamedTuple):
    """A functional that a path carries along. It reads only those before it."""

    kind: Any  # its class, among those in _steps/parts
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

    def lacking(self, promise: Keeps) -> list[int]:
        """Return the numbers of the functionals that do not make this promise."""
        return [k for k, tracked in enumerate(self.tracked) if promise not in tracked.kind.keeps]


NO_QUANTITY = Quantity((), Program((), ()))


def _kind(node: Any) -> str | None:
    return getattr(node, "kind_of_functional", None)


class _Reader(Scope):
    def __init__(self, names: Names, graph: Graph, kinds: Mapping[str, Any], what: str) -> None:
        super().__init__(names, graph, what)
        self._kinds = kinds
        self._dated = {name for name, kind in kinds.items() if kind.is_dated}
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

    def _track(self, name: str, expression: Any, dates: list[tuple[float, float]]) -> Value:
        kind = self._kinds[name]
        program = self._graph.program([self.value_of(expression)])
        reads = set(program.inputs("tracked"))
        if program.inputs("stopped") or reads & self._sampled:
            raise ValueError(
                f"{name} cannot hold at or stopped, which are not known all along the path. Use "
                "them outside it"
            )
        if kind.is_bridged and reads & self._after_extreme:
            raise ValueError(
                f"{name} cannot hold another maximum or minimum, since a Brownian bridge does not "
                "give the two together"
            )
        weights = tuple(
            (self.dates.setdefault(date, self._first_date + len(self.dates)), weight)
            for date, weight in sorted(dates)
        )
        index = self.tracked.setdefault(Tracked(kind, program, weights), len(self.tracked))
        if kind.is_bridged or reads & self._after_extreme:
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
            if (name := _kind(rest)) in self._dated and weight.is_finite:
                key = (name, rest.arguments[0])
                sums.setdefault(key, []).append((rest.arguments[1], float(weight)))
            else:
                others.append(term)
        if not sums:
            return super()._parse(node)
        return tuple(others), lambda *values: self._graph.combine(
            "add", [*values, *(self._track(name, of, dates) for (name, of), dates in sums.items())]
        )


def translate_quantity(
    names: Names, entries: list[Any], kinds: Mapping[str, Any], what: str
) -> tuple[Quantity, list[float]]:
    """Return the quantity, and the dates that are to follow the model's parameters.

    ``kinds`` has the class of each functional by its name, and ``what`` names the argument.
    """
    expressions = (as_expression(names.sympy, k, "quantities", conditions=True) for k in entries)
    quantity, dates = _translated(names, ByIdentity(expressions), tuple(kinds.items()), what)
    return quantity, list(dates)


@lru_cache(maxsize=64)
def _translated(
    names: Names, expressions: ByIdentity, kinds: tuple[tuple[str, Any], ...], what: str
) -> tuple[Quantity, tuple[float, ...]]:
    reader = _Reader(names, graph := Graph(), dict(kinds), what)
    outputs = graph.program(map(reader.value_of, expressions))
    return Quantity(tuple(reader.tracked), outputs), tuple(reader.dates)

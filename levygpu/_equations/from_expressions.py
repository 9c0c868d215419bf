"""Reading the user's SymPy expressions: an equation, and those that are written in its terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._programs.from_sympy import Translator
from .._programs.graph import Graph, Value, Varies
from .equation import Equation, new_inputs


def listed(name: str, entries: Any, n: int = 1) -> list[Any]:
    """Return entries as a list, where a bare expression or number stands for ``n`` of itself."""
    if isinstance(entries, Mapping | set | frozenset | str):
        raise TypeError(
            f"{name} must be a list with an entry for each coordinate of the state, in order, not "
            f"a {type(entries).__name__}"
        )
    return [entries] * n if _is_bare(entries) else list(entries)


def _is_bare(entries: Any) -> bool:
    return getattr(entries, "ndim", None) == 0 or (
        not hasattr(entries, "__len__") and not isinstance(entries, Iterable)
    )


def _places(diffusion: Any, n: int) -> tuple[Iterable[tuple[tuple[int, int], Any]], int]:
    """Return each entry of a diffusion with its row and noise, and the number of noises."""
    rows = listed("diffusion", diffusion.tolist() if hasattr(diffusion, "tolist") else diffusion, n)
    if n == 1 and rows and all(map(_is_bare, rows)):  # one equation's noises
        rows = [rows]
    rows = [
        row if _is_bare(row) or isinstance(row, str) else listed("a row of diffusion", row)
        for row in rows
    ]
    widths = {len(row) if isinstance(row, list) else None for row in rows}
    if len(rows) != n or len(widths) != 1 or 0 in widths:
        lengths = sorted(width or 0 for width in widths - {None})
        raise ValueError(
            f"diffusion must be {n} rows of one length d, or {n} entries for diagonal noise, but "
            f"has {len(rows)}" + (f" rows of {lengths}" if lengths else "")
        )
    if (dim := widths.pop()) is None:
        return (((i, i), entry) for i, entry in enumerate(rows)), n
    return (((i, j), entry) for i, row in enumerate(rows) for j, entry in enumerate(row)), dim


def translate_equation(
    sympy: Any,
    time: Any,
    state: Sequence[Any],
    parameters: Sequence[Any],
    drift: Any,
    diffusion: Any,
) -> Equation:
    symbols = [time, *state, *parameters]
    if not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
        raise TypeError("state, parameters and time must be SymPy symbols")
    if len({symbol.name for symbol in symbols}) < len(symbols):
        raise ValueError("state, parameters and time must have distinct names")
    bare = [entry for entry in (drift, diffusion) if _is_bare(entry)]
    drift = listed("drift", drift, len(state))
    if not state or len(drift) != len(state):
        raise ValueError(f"drift has {len(drift)} entries, for a state of {len(state)}")
    entries, dim = _places(diffusion, len(state))
    graph = Graph()
    clock, coordinates, values = new_inputs(graph, len(state), len(parameters))
    value = Translator(
        sympy, graph, dict(zip(symbols, [clock, *coordinates, *values], strict=True))
    )
    if len(state) > 1 and any(value(entry).varies == Varies.BY_PATH for entry in bare):
        raise ValueError(
            f"drift and diffusion need an entry for each of the {len(state)} coordinates, unless "
            "they do not depend on the state"
        )
    return Equation(
        graph, [*map(value, drift)], {place: value(entry) for place, entry in entries}, dim
    )


class Names(NamedTuple):
    """The names of a model's time, coordinates and parameters."""

    sympy: Any
    time: str
    state: tuple[str, ...]
    parameters: tuple[str, ...]


class Scope(Translator):
    """A translator of expressions about a finished model, whose symbols it knows by name."""

    def __init__(self, names: Names, graph: Graph, what: str) -> None:
        time, state, parameters = new_inputs(graph, len(names.state), len(names.parameters))
        known = [names.time, *names.state, *names.parameters]
        symbols = dict(zip(known, [time, *state, *parameters], strict=True))
        super().__init__(names.sympy, graph, symbols)
        self._what = what

    def _symbol(self, node: Any) -> Value:
        if hasattr(node, "kind_of_functional"):
            raise ValueError(
                f"{self._what} cannot use {node.name}, which looks at more than the present. To "
                "stop on an integral, make it a coordinate of the state"
            )
        if node.name not in self._symbols:
            raise ValueError(
                f"{self._what} has the symbol {node.name!r}, which is not the model's time, a "
                "coordinate or a parameter"
            )
        return self._symbols[node.name]

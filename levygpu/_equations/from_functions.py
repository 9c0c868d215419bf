"""An equation from the user's NumPy functions: traced once, and then checked against them."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .._base.arrays import as_real
from .._base.resources import PACKAGE
from .._base.types import Array, Floats
from .._programs.graph import TRUTHS, Graph, TooLargeError, Value
from .._programs.lowering import lowered
from .._programs.on_arrays import evaluate_at
from .._programs.program import Place, Program
from .._programs.traced_functions import Traced, UntraceableError
from .._programs.traced_number import TracedNumber
from .equation import Equation, new_inputs
from .shapes import Reading, as_function, read
from .switches.floats import evaluate_with_errors
from .switches.sides import is_near_a_switch, on_each_side
from .switches.trials import Range

_LIBRARIES = (PACKAGE, *(Path(str(library.__file__)).resolve().parent for library in (np, scipy)))
_OTHER_PATH = "other path"
_TIMES = (0.3, 1.7)
# The sizes of the positive states to try. Some with other signs follow them.
_SIZES = (0.1, 0.5, 1.0, 3.0, 200.0)
# Wide enough for a function that works in float32 inside.
_RELATIVE, _OF_THE_LARGEST = 1e-6, 1e-12


class _TwoPaths(Graph):
    """A graph that traces one path beside a second, to show whatever mixes paths."""

    def __init__(self) -> None:
        super().__init__()
        self.other = self.input(_OTHER_PATH, 0)
        self._other_truth = super().apply("less", self.other, 0.0)

    def apply(self, operation: str, *given: Value | float) -> Value:
        if any(value is self.other or value is self._other_truth for value in given):
            return self._other_truth if operation in TRUTHS else self.other
        return super().apply(operation, *given)


@dataclass(frozen=True)
class _Function:
    name: str
    function: Callable[..., Array]
    defaults: Mapping[str, float] | None
    reading: Reading | None = None  # once it is known, results have a row for each path

    def __call__(self, t: Any, y: Array, values: Any) -> Any:
        given = () if self.defaults is None else (dict(zip(self.defaults, values, strict=True)),)
        with np.errstate(all="ignore"):
            return self.function(t, y, *given)

    def call_on_numbers(self, t: float, y: Floats, values: Sequence[float] = ()) -> Floats:
        try:
            result = self(t, y, values or (self.defaults or {}).values())
        except Exception as error:
            error.add_note(
                f"Model.from_functions was trying {self.name} on y of shape {y.shape}. It must "
                "take any number of paths; what differs from path to path belongs in parameters."
            )
            raise
        return self._by_path(np.array(as_real(f"the result of {self.name}", result), float), len(y))

    def _by_path(self, value: Array, paths: int) -> Array:
        return self.reading.by_path(np, value, paths) if self.reading else value

    def traced(self, graph: _TwoPaths, n: int) -> Array:
        time, state, parameters = new_inputs(graph, n, len(self.defaults or ()))
        y = np.array([state, [graph.other] * n], object, order="F")
        y.flags.writeable = False
        try:
            values = [TracedNumber(graph, value) for value in parameters]
            result = Traced(graph, self(TracedNumber(graph, time), Traced(graph, y), values))
        except TooLargeError:
            raise
        except Exception as error:  # it ran on numbers, so this comes from tracing
            raise _tracing_error(self.name, error) from error
        return self._by_path(result.values, len(y))


def _tracing_error(name: str, error: BaseException) -> Exception:
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f for f in frames if not any(p in _LIBRARIES for p in Path(f.filename).resolve().parents)
    ]
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, UntraceableError | TooLargeError):
        cause = cause.__cause__ or cause.__context__  # NumPy wraps some errors in its own
    if isinstance(cause, TooLargeError):
        return cause
    advice = cause or (
        f"On a traced array it raised {type(error).__name__}: {error}. Write it in NumPy's "
        "arithmetic, indexing and elementary functions."
    )
    place = f' at "{own[-1].filename}", line {own[-1].lineno}:\n    {own[-1].line}' if own else "."
    return TypeError(
        f"{name} cannot be traced{place}\n{advice} levygpu.solve takes the function as it is."
    )


def _points(n: int) -> Floats:
    """Return states on which to try a function, laid out as `solve` does, and never ``n``."""
    generator = np.random.default_rng(0)
    extra = int(n == len(_SIZES) + 2)
    signs = [*np.ones((len(_SIZES), n)), *generator.choice([-1, 1], (1 + extra, n)), -np.ones(n)]
    sizes = np.array([*_SIZES, *np.ones(2 + extra)])[:, None]
    y = np.asfortranarray(sizes * signs * generator.uniform(0.2, 1, (len(sizes), n)))
    y.flags.writeable = False
    return y


def _difference(
    function: _Function, program: Program, points: dict[Place, Floats], found: Floats
) -> str | None:
    """Describe where a function's results, ``found``, differ from its trace, or return None."""
    entries = found.reshape(len(found), -1)
    zeros = np.zeros(len(found))
    traced = np.array([output + zeros for output in evaluate_at(program, points)]).T
    # The trace has 0 for 0 * NaN, so only finite results are compared.
    known = np.isfinite(entries)
    y = [v for (array_name, _), v in points.items() if array_name == "state"]
    largest = np.abs([*np.where(known, entries, 0).T, *y]).max(axis=0)[:, None]
    wrong = known & ~np.isclose(traced, entries, _RELATIVE, _OF_THE_LARGEST * largest)
    if wrong.any():  # the same arithmetic in another order may cancel, or switch, otherwise
        errors = np.array(
            [each.error + zeros for each in evaluate_with_errors(program, points, _RELATIVE)]
        ).T
        wrong &= ~(abs(traced - entries) <= errors)
        wrong &= ~is_near_a_switch(program, points, _RELATIVE).reshape(-1, 1)
    if not wrong.any():
        return None
    k, entry = np.argwhere(wrong)[0]
    place = [int(index) for index in np.unravel_index(entry, found.shape[1:])]
    values = {
        name: float(points["parameter", i][k]) for i, name in enumerate(function.defaults or ())
    }
    return (
        f"gives {entries[k, entry]} in entry {place} at t = {points['time', 0][k]} and y = "
        f"{np.array(y)[:, k]}{f' with {values}' if values else ''}, where its trace gives "
        f"{traced[k, entry]}"
    )


def _differences(function: _Function, program: Program, y: Floats) -> Iterator[str | None]:
    """Yield `_difference` at a few usual points, and then on each side of every switch."""
    ranges = {("time", 0): Range(_TIMES[0])} | {("state", i): Range(1.0) for i in range(y.shape[1])}
    for i, value in enumerate((function.defaults or {}).values()):
        ranges["parameter", i] = Range(value, scattered=False)
    for t in _TIMES:
        found, again = (function.call_on_numbers(t, y) for _ in range(2))
        if found[0].size != len(program.outputs) or not np.array_equal(found, again, True):
            yield "gave two results for the same arguments"
        points = {place: np.full(len(y), each.usual) for place, each in ranges.items()}
        points |= {("time", 0): np.full(len(y), t)} | {("state", i): v for i, v in enumerate(y.T)}
        yield _difference(function, program, points, found)
    if points := on_each_side(program, ranges):
        results = np.full((len(points["time", 0]), *found.shape[1:]), np.nan)
        for k, (t, *rest) in enumerate(np.transpose([*points.values()]).tolist()):
            state = np.asfortranarray(np.broadcast_to(rest[: y.shape[1]], y.shape))
            with suppress(Exception):  # it need not take every time and state
                results[k] = function.call_on_numbers(t, state, rest[y.shape[1] :])[0]
        yield _difference(function, program, points, results)


def _check_trace(function: _Function, program: Program, y: Floats) -> None:
    if program.inputs(_OTHER_PATH):
        raise ValueError(
            f"{function.name} mixes different paths, as y[0] or y.mean(axis=0) would. A model's "
            "paths are independent: coordinate i is y[:, i], and sums over the state take axis=1"
        )
    with np.errstate(all="ignore"):
        if problem := next(filter(None, _differences(function, program, y)), None):
            raise ValueError(
                f"{function.name} {problem}. It is traced once, so a path's result must depend on "
                "t, that path's y and the parameters alone: no random numbers, no state kept "
                "between calls, and nothing that depends on the number or order of the paths. "
                "Turn conditions into numbers, as by 1.0 * (t > 1), before adding them up"
            )


def trace_equation(
    drift: Callable[..., Array],
    diffusion: Callable[..., Array],
    n: int,
    defaults: Mapping[str, float] | None,
) -> Equation:
    graph = _TwoPaths()
    y = _points(n)
    traces = []
    for name, given in (("drift", drift), ("diffusion", diffusion)):
        function = _Function(name, as_function(name, given), defaults)
        on_states = partial(function.call_on_numbers, _TIMES[0])
        function = replace(function, reading=read(name, on_states, y, on_states(y)))
        traced = function.traced(graph, n)
        _check_trace(function, lowered(graph.program(traced[0].flat)), y)
        traces.append(np.frompyfunc(graph.number, 1, 1)(traced[0]))
    f, g = traces
    if g.ndim == 1:
        return Equation(graph, [*f], {(i, i): value for i, value in enumerate(g)}, n)
    return Equation(graph, [*f], dict(np.ndenumerate(g)), g.shape[1])

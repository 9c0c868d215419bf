"""An equation from the user's NumPy functions, which are traced once."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping, Sequence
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
from .._programs.program import Program
from .._programs.traced_functions import Traced, UntraceableError
from .._programs.traced_number import TracedNumber
from .equation import Equation, new_inputs
from .shapes import Reading, as_function, read

_LIBRARIES = (PACKAGE, *(Path(str(library.__file__)).resolve().parent for library in (np, scipy)))
OTHER_PATH = "other path"
TRIAL_TIMES = (0.3, 1.7)
# The sizes of the positive states to try. Some with other signs follow them.
_SIZES = (0.1, 0.5, 1.0, 3.0, 200.0)


class _TwoPaths(Graph):
    """A graph that traces one path beside a second, to show whatever mixes paths."""

    def __init__(self) -> None:
        super().__init__()
        self.other = self.input(OTHER_PATH, 0)
        self._other_truth = super().apply("less", self.other, 0.0)

    def apply(self, operation: str, *given: Value | float) -> Value:
        if any(value is self.other or value is self._other_truth for value in given):
            return self._other_truth if operation in TRUTHS else self.other
        return super().apply(operation, *given)


@dataclass(frozen=True)
class UserFunction:
    """A drift or a diffusion as the user wrote it, to be called on numbers or traced."""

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


def trace_equation(
    drift: Callable[..., Array],
    diffusion: Callable[..., Array],
    n: int,
    defaults: Mapping[str, float] | None,
    check: Callable[[UserFunction, Program, Floats], None],
) -> Equation:
    """Trace both functions. ``check`` is given each, its trace, and states to try them on."""
    graph = _TwoPaths()
    y = _points(n)
    traces = []
    for name, given in (("drift", drift), ("diffusion", diffusion)):
        function = UserFunction(name, as_function(name, given), defaults)
        on_states = partial(function.call_on_numbers, TRIAL_TIMES[0])
        function = replace(function, reading=read(name, on_states, y, on_states(y)))
        traced = function.traced(graph, n)
        check(function, lowered(graph.program(traced[0].flat)), y)
        traces.append(np.frompyfunc(graph.number, 1, 1)(traced[0]))
    f, g = traces
    if g.ndim == 1:
        return Equation(graph, [*f], {(i, i): value for i, value in enumerate(g)}, n)
    return Equation(graph, [*f], dict(np.ndenumerate(g)), g.shape[1])

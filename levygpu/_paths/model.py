"""A system written once, as SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import namespace
from .._base.extras import import_extra
from .._base.types import Array
from . import fused
from .arguments import check_factor, check_run
from .program import Program
from .run import RunOptions, Solution
from .schemes import product


class Model:
    """An SDE as SymPy expressions, which runs as one fused kernel on a GPU and by `solve` on a CPU.

    It needs the extra ``sympy``. A seed gives the same paths in both places, to rounding.

    Parameters
    ----------
    state : sequence of n symbols
    drift : sequence of n expressions
    diffusion : n by d matrix of expressions
    parameters : sequence of symbols, or mapping from symbols to default values
        Their values are arguments of the kernel, so changing them compiles nothing.
    time : symbol, optional

    Examples
    --------
    >>> import numpy as np, sympy
    >>> x, y, rate = sympy.symbols("x y rate")
    >>> model = Model([x, y], [-rate * x, 0], [[1, 0], [0, x]], parameters=[rate])
    >>> model.solve([1, 0], np.linspace(0, 1, 9), parameters={"rate": 2}, paths=5, rng=0).y.shape
    (1, 5, 2)
    """

    def __init__(
        self,
        state: Sequence[Any],
        drift: Sequence[Any],
        diffusion: Any,
        *,
        parameters: Sequence[Any] | Mapping[Any, float] = (),
        time: Any = None,
    ) -> None:
        sympy = import_extra("sympy", "sympy", "Model")
        state, self._parameters = list(state), list(parameters)
        self._defaults = dict(parameters) if isinstance(parameters, Mapping) else {}
        symbols = [sympy.Dummy() if time is None else time, *state, *self._parameters]
        if not all(isinstance(symbol, sympy.Symbol) for symbol in symbols):
            raise TypeError("state, parameters and time must be SymPy symbols")
        if len({symbol.name for symbol in symbols}) < len(symbols):
            raise ValueError("state, parameters and time must have distinct names")
        rows = diffusion.tolist() if hasattr(diffusion, "tolist") else list(diffusion)
        widths = {len(row) if isinstance(row, list | tuple) else 0 for row in rows}
        if not state or len(drift) != len(state):
            raise ValueError(f"drift has {len(drift)} entries, for a state of {len(state)}")
        if len(rows) != len(state) or len(widths) != 1 or 0 in widths:
            raise ValueError(
                f"diffusion must be {len(state)} rows of one length d, but has {len(rows)} rows of "
                f"{sorted(widths)}"
            )
        self._n, self._dim = len(state), widths.pop()

        # Real stand-ins with names of our own, so that Abs and Max have derivatives.
        self._inputs = sympy.symbols(f"x:{len(symbols)}", real=True)
        standins = dict(zip(symbols, self._inputs, strict=True))

        def adopt(entry: Any) -> Any:
            try:
                expression = sympy.sympify(entry, strict=True)  # never parses text
            except sympy.SympifyError:
                expression = None
            if not isinstance(expression, sympy.Expr):
                raise TypeError(
                    f"a model's entries must be SymPy expressions or numbers, not {entry!r}"
                )
            if unknown := expression.free_symbols - standins.keys():
                raise ValueError(
                    f"{sorted(map(str, unknown))} are not in state, parameters or time"
                )
            return expression.xreplace(standins)

        self._diffusion = [[adopt(entry) for entry in row] for row in rows]
        self._programs = {
            "drift": Program(self._inputs, [adopt(entry) for entry in drift]),
            "diffusion": Program(self._inputs, [entry for row in self._diffusion for entry in row]),
        }
        self._columns = [
            Program(self._inputs, column) for column in zip(*self._diffusion, strict=True)
        ]

    @cached_property
    def _second_order(self) -> Program:
        """``(g_j . grad) g_k``, multiplied out here so that ``sqrt(v) / sqrt(v)`` cancels."""
        state, g, noises = self._inputs[1 : 1 + self._n], self._diffusion, range(self._dim)
        entries = [
            sum(g[m][j] * row[k].diff(x) for m, x in enumerate(state))
            for row in g
            for j in noises
            for k in noises
        ]
        return Program(self._inputs, entries)

    def _values(self, given: Mapping[Any, float] | None) -> Array:
        names = [symbol.name for symbol in self._parameters]
        values = {
            getattr(key, "name", key): value
            for key, value in [*self._defaults.items(), *(given or {}).items()]
        }
        if unknown := values.keys() - set(names):
            raise ValueError(
                f"parameters has {sorted(map(str, unknown))}, but the model's are {names}"
            )
        if missing := [name for name in names if name not in values]:
            raise ValueError(f"parameters lacks values for {missing}")
        for name, value in values.items():
            if (
                isinstance(value, str)
                or np.ndim(value)
                or not hasattr(value, "__float__")
                or not math.isfinite(value)
            ):
                raise ValueError(f"parameter {name!r} must be one finite number, not {value!r}")
        return np.array([float(values[name]) for name in names])

    def _solve(
        self,
        y0: Array,
        t: Array,
        factor: int | None,
        parameters: Mapping[Any, float] | None,
        options: dict[str, Any],
    ) -> list[Solution]:
        values, run = self._values(parameters), check_run(y0, t, factor, RunOptions(**options))
        if run.y0.shape[1] != self._n:
            raise ValueError(f"y0 has {run.y0.shape[1]} coordinates, for a state of {self._n}")
        programs = self._programs | (
            {"second_order": self._second_order} if run.scheme == "milstein" else {}
        )
        with run.backend.placed(run.y0, run.noise and run.noise.dW):
            if fused.can_fuse(run, self._dim):
                return fused.launch(run, self._dim, programs, values)
            return run.step_through(
                _Evaluated(programs, self._columns, values.astype(run.dtype)), self._dim
            )

    def solve(
        self, y0: Array, t: Array, *, parameters: Mapping[Any, float] | None = None, **options: Any
    ) -> Solution:
        """As `levygpu.solve`, less its functions. ``parameters`` is keyed by name or symbol."""
        return self._solve(y0, t, None, parameters, options)[0]

    def solve_coupled(
        self,
        y0: Array,
        t: Array,
        *,
        factor: int = 2,
        parameters: Mapping[Any, float] | None = None,
        **options: Any,
    ) -> tuple[Solution, Solution]:
        """As `levygpu.solve_coupled`. On a GPU, one thread runs the fine and the coarse path."""
        fine, coarse = self._solve(y0, t, check_factor(factor), parameters, options)
        return fine, coarse


@dataclass(frozen=True)
class _Evaluated:
    """A model with its parameters' values, as the schemes call it."""

    programs: Mapping[str, Program]
    columns: list[Program]
    values: Array

    def _run(self, program: Program, t: float, y: Array, *row: int) -> Array:
        xp, (n, paths) = namespace(y), y.shape
        out = xp.empty((n * math.prod(row), paths), y.dtype)
        program.evaluate(xp, [y.dtype.type(t), *(y[i] for i in range(n)), *self.values], out)
        return out.reshape(n, *row, paths)

    def drift(self, t: float, y: Array) -> Array:
        return self._run(self.programs["drift"], t, y)

    def diffusion(self, t: float, y: Array, column: int | None = None) -> Array:
        if column is None:
            return self._run(self.programs["diffusion"], t, y, len(self.columns))
        return self._run(self.columns[column], t, y)

    def second_order(self, t: float, y: Array, g: Array, integrals: Array) -> Array:
        size = len(self.columns) ** 2
        return product(
            self._run(self.programs["second_order"], t, y, size),
            integrals.reshape(size, y.shape[1]),
        )

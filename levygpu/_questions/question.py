"""An estimate's checked arguments, and the steps and loops that run its batches."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._analysis.analysis import Analysis
from .._analysis.ranges import Ranges
from .._analysis.structure.root_values import Coupling
from .._base.arguments import Key
from .._base.arrays import FLOAT32, namespace, on_device, to_host
from .._base.caching import cached_property
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.stop import Stop
from .._equations.tilt import Tilt
from .._estimation.problem import Accuracy, Batch, Name, describe
from .._loops.choice import loop_for
from .._loops.grid import Refined
from .._loops.rows import RowLoop
from .._loops.run import Run
from .._paths.suitability import root_refusal
from .._programs.graph import MOST_OPERATIONS
from .._programs.program import Place
from .._sampling.covariance import Covariance
from .._sampling.matrices import Form
from .._sampling.options import Options
from .._sampling.plan import FAST_TOL, default_tol
from .._steps.level_step import level_step
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from .._steps.step import MOST_KEPT, Colouring, Step
from .._steps.writer import Recipe
from .bounds import Truncation
from .schedule import Schedule

Derivatives = Mapping[Name, tuple[Place, ...]]  # the directions of each


_MOST_KEPT_TIMES = 1 << 12  # of a grid whose loops are kept


@lru_cache(maxsize=MOST_KEPT)
def _earlier_loop(*key: object) -> list[RowLoop]:
    """Return a place for the latest loop with this key, from which the next is quick to make."""
    return []


def too_large(recipe: Recipe) -> ValueError:
    """Return the refusal of a step that takes more operations than a program may."""
    return ValueError(
        f"a step may take {MOST_OPERATIONS} operations, and this model's takes more with "
        f"scheme={recipe.scheme.name!r}, this quantity and "
        f"{sum(map(bool, recipe.derivatives))} gradients"
    )


class Derived(NamedTuple):
    """Derivatives that stand in for a question's quantities. The one in ``()`` is the quantity."""

    derivatives: Derivatives
    quantity: Quantity  # if it is smoothed or differenced, copies that check it follow
    bumps: tuple[tuple[Place, int], ...]  # as in a `Recipe`


@dataclass(kw_only=True)
class Question:
    """An estimate's checked arguments. They pickle, so that any worker can take a batch."""

    equation: Equation
    quantity: Quantity
    listed: bool
    stop: Stop | None
    gradient: Derivatives  # the derivatives that are carried along
    y0: Array  # (1, n), or a row for each path
    dtype: DType
    parameters: Parameters  # with the quantity's dates, hedges and numbers after the model's own
    schedule: Schedule
    ito: bool
    options: Options  # of the sampler
    chooses_stream: bool  # or else the options say which
    cov: Covariance | None
    sobol: bool
    needed_areas: bool
    multilevel: bool
    times: Floats | None  # to save, each of which is in the grid
    here: bool  # whether batches run in this process, and not on workers
    derived: Derived | None = None
    tilt: Tilt | None = None
    hedged: tuple[int, ...] = ()  # the coordinates whose martingales are subtracted
    truncation: Truncation = field(default_factory=Truncation)
    stiffness: Floats = field(default_factory=lambda: np.zeros(0))  # as in `Decay`, if measured
    undefined: Array = False  # for each quantity at each saved time, whether to give NaN for it

    def __post_init__(self) -> None:
        self.grid = self.schedule.grid
        self.ends: Any = None  # of a few paths, once ends.py has run them
        self._steps: dict[tuple[str, bool, bool], Step] = {}
        self.on_gpu = self.options.backend == "cuda"
        self.saved = self.grid.searchsorted(self.grid[-1:] if self.times is None else self.times)
        self.reported = self.derived or Derived({(): ()}, self.quantity, ())
        size, both = self.quantity.size, self.reported.quantity.size
        own = [f"quantity {k % size}" if self.listed else "the quantity" for k in range(both)]
        self.names = [describe(each, name) for name in self.reported.derivatives for each in own]
        self.is_check = np.arange(len(self.names)) % both >= size
        self.shape = (len(self.saved), len(self.names))
        if np.ndim(self.undefined):
            by_time = self.undefined.reshape(len(self.saved), -1)[:, :size]
            self.undefined = np.tile(by_time, len(self.names) // size).ravel()
        self.size = math.prod(self.shape)
        self.varies_by_path = bool(self.parameters.by_path) or len(self.y0) > 1
        self.ranges = Ranges(self.grid, self.y0, self.parameters)
        self.analysis = Analysis(self.equation, self.ranges, self.cov, self.ito)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arguments alone, since a worker keeps steps of its own."""
        return partial(
            Question, **{each.name: getattr(self, each.name) for each in fields(self)}
        ), ()

    @cached_property
    def root_refusal(self) -> str | None:
        """The reason why the scheme "square-root" cannot be used, if there is one."""
        return root_refusal(self.analysis.roots, self.ito)

    def checked_by(self, column: Array) -> Array:
        """Return the column that this one checks, or itself if it is no check."""
        return column - column % self.reported.quantity.size + column % self.quantity.size

    @property
    def has_slopes_through_a_stop(self) -> bool:
        """True if slopes near a boundary are one over the step's root, and so converge slowly."""
        return bool(self.stop) and any(self.reported.derivatives)

    @cached_property
    def _coupling(self) -> Coupling:
        if self.varies_by_path:  # a plain average, with no coarse path
            return Coupling()
        programs = [each.program for each in self.quantity.tracked if each.kind != "start"]
        watched = [i for program in programs for i in program.inputs("state")]
        coupling = self.analysis.roots.coupling(range(self.equation.n) if self.stop else watched)
        return coupling._replace(joined=bool(self.reported.bumps))

    @cached_property
    def _longest_first_step(self) -> float:
        return float(np.diff(self.grid).max())

    def longest_step(self, level: int) -> float:
        return self._longest_first_step / 2**level

    def recipe(self, scheme: str, coupled: bool, with_gradient: bool = False) -> Recipe:
        interfaces = self.analysis.interfaces
        carried = self.gradient.values() if with_gradient else ()
        return Recipe(
            equation=self.equation,
            scheme=SCHEMES[scheme],
            ito=self.ito,
            dtype=self.dtype,
            coupled=coupled,
            colouring=Colouring.of(self.cov),
            by_path=tuple(self.parameters.by_path),
            stop=self.stop,
            quantity=self.reported.quantity,
            derivatives=(*self.reported.derivatives.values(), *carried),
            multilevel=self.multilevel,
            tilt=self.tilt,
            bumps=self.reported.bumps,
            checked=self.quantity.size if self.is_check.any() else 0,
            interfaces=interfaces.margins if interfaces else (),
            inset=self.schedule.inset,
            coupling=self._coupling if SCHEMES[scheme].reads == Reads.ROOTS else Coupling(),
            needed_areas=self.needed_areas,
            reports_early=self.times is not None,
            bounds=self.truncation.bounds,
            conserved=self.analysis.conserved if SCHEMES[scheme].follows_a_flow else (),
        )

    def step(self, scheme: str, coupled: bool, with_gradient: bool = False) -> Step:
        """Return a level's step, or refuse one that is too large."""
        if (key := (scheme, coupled, with_gradient)) not in self._steps:
            if (step := level_step(recipe := self.recipe(*key))) is None:
                raise too_large(recipe)
            self._steps[key] = step
        return self._steps[key]

    def options_with(self, accuracy: Accuracy) -> Options:
        """Return the options with noise as loose as ``accuracy``, where the user has not said."""
        tol, fast = self.options.tol, self.options.fast
        if self.chooses_stream:
            fast = accuracy.fast and (tol or FAST_TOL) >= FAST_TOL
        if tol is None and (accuracy.tol or 0) > default_tol(self.dtype, fast):
            tol = accuracy.tol
        return replace(self.options, tol=tol, fast=fast)

    def of_paths(self, paths: slice) -> Question:
        """Return the question with only these paths' own starts and parameters."""
        y0 = self.y0 if len(self.y0) == 1 else self.y0[paths]
        return replace(self, y0=y0, parameters=self.parameters.of_paths(paths))

    def on_host(self, backend: str = "auto") -> Question:
        """Return the question for a few random paths on this process's CPU."""
        options = (
            self.options
            if self.options.backend == "numpy"
            else replace(self.options, backend=backend)
        )
        return replace(self, y0=to_host(self.y0), options=options, sobol=False)

    def run(self, grid: Array, batch: Batch, saved: Array | None = None) -> Run:
        """Describe a run of a batch's paths on a grid. By default it saves the last time alone."""
        return Run(
            backend=_backends.choose(self.options.backend, False),
            y0=namespace(self.y0).broadcast_to(self.y0, (len(batch.paths), self.equation.n)),
            dtype=self.dtype,
            grid=grid,
            saved=np.array([grid.size - 1]) if saved is None else saved,
            factor=2 if batch.term.coupled else None,
            scheme=SCHEMES[batch.scheme],
            form=Form.ITO if self.ito else Form.STRATONOVICH,
            offset=batch.paths.start,
            first_step=0,
            options=replace(self.options_with(batch.accuracy), rng=Key(batch.key)),
            restore=lambda array: array,
            sobol=self.sobol,
            needed_areas=self.needed_areas,
        )

    @cached_property
    def _in_single(self) -> Question:
        with np.errstate(over="ignore"):
            return replace(self, dtype=FLOAT32, y0=self.y0.astype(FLOAT32))

    def loop_for(self, batch: Batch) -> RowLoop:
        if batch.single:
            return self._in_single.loop_for(batch._replace(single=False))
        step = self.step(batch.scheme, batch.term.coupled, batch.with_gradient)
        level = batch.term.level
        run = self.run(Refined(self.grid, level), batch, self.saved << level)
        parameters = self.truncation.parameters_for(
            self.parameters, self.longest_step(level), run.scheme.for_stiff
        )
        earlier = []
        if self.multilevel and self.grid.size <= _MOST_KEPT_TIMES and not on_device(self.y0):
            machine = (run.backend, run.backend.processor())
            accuracy = (run.options.tol, run.options.fast)
            earlier = _earlier_loop(step, batch.term, accuracy, machine, self._noise_and_times)
        if earlier:
            loop = earlier[0].again(run, parameters)
        else:
            loop = loop_for(run, run.job(self.equation.dim), step, parameters)
        earlier[:] = [loop]
        return loop

    @cached_property
    def _noise_and_times(self) -> tuple[object, ...]:
        cov, options = self.cov and self.cov.matrix.tobytes(), self.options
        noise = (cov, options.threads, self.sobol, self.needed_areas)
        return *noise, self.grid.tobytes(), self.saved.tobytes()

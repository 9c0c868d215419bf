"""An estimate's checked arguments, and the steps and loops that run its batches."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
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
from .._base.caching import cached_property, shallow_copy
from .._base.findings import Finding
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.guarantees import Keeps, kept_by
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.stop import Stop
from .._equations.tilt import Tilt
from .._estimation.problem import Accuracy, Batch, Name, describe, name_among
from .._loops.choice import loop_for
from .._loops.grid import Refined
from .._loops.rows import RowLoop
from .._loops.run import Run
from .._paths.suitability import root_refusal
from .._programs.graph import MOST_OPERATIONS, TooLargeError
from .._programs.program import Place
from .._sampling.covariance import Covariance
from .._sampling.matrices import Form
from .._sampling.options import Options
from .._sampling.plan import FAST_TOL, default_tol
from .._steps.level_step import level_step
from .._steps.parts import AtStart, functionals_of
from .._steps.parts.diffusion import Diffusion
from .._steps.parts.stop import Stopping
from .._steps.parts.tilt import Steering
from .._steps.path import Part
from .._steps.resting import resting_functionals
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from .._steps.step import MOST_KEPT, Colouring, Step
from .._steps.writer import Recipe
from .bounds import Truncation
from .conflicts import Feature
from .schedule import Schedule

Derivatives = Mapping[Name, tuple[Place, ...]]  # the directions of each
PIECES = 64  # into which the span or its saved times are cut, wherever a choice must see them all
LONG_GRID = 1 << 12  # times, beyond which less is held for each, so as to spare memory


@lru_cache(maxsize=MOST_KEPT)
def _earlier_loop(*key: object) -> list[RowLoop]:
    """Return a place for the latest loop with this key, from which the next is quick to make."""
    return []


def too_large(recipe: Recipe) -> TooLargeError:
    """Return the refusal of a step that takes more operations than a program may."""
    return TooLargeError(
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
    truncation: Truncation = field(default_factory=Truncation)
    stiffness: Floats = field(default_factory=lambda: np.zeros(0))  # as in `Decay`, if measured
    undefined: Array = None  # by saved time and quantity, whether to give NaN for it
    findings: tuple[Finding, ...] = ()  # that hold whatever its runs find

    def __post_init__(self) -> None:
        self.grid = self.schedule.grid
        self.ends: Any = None  # of a few paths, once scouting.py has run them
        self._steps: dict[tuple[str, bool, bool], Step] = {}
        self.on_gpu = self.options.backend == "cuda"
        self.reported = self.derived or Derived({(): ()}, self.quantity, ())
        # A run's columns go by saved time, derivative, copy that checks, and quantity.
        times, size = 1 if self.times is None else self.times.size, self.quantity.size
        self.axes = (
            times,
            len(self.reported.derivatives),
            self.reported.quantity.size // size,
            size,
        )
        self.shape = (times, math.prod(self.axes[1:]))
        self.size = math.prod(self.axes)
        self.varies_by_path = bool(self.parameters.by_path) or len(self.y0) > 1

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arguments alone, since a worker keeps steps of its own."""
        return partial(
            Question, **{each.name: getattr(self, each.name) for each in fields(self)}
        ), ()

    @cached_property
    def root_refusal(self) -> str | None:
        """The reason why the scheme "square-root" cannot be used, if there is one."""
        return root_refusal(self.analysis.roots, self.ito)

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges(self.grid, self.y0, self.parameters)

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis(self.equation, self.ranges, self.cov, self.ito)

    @cached_property
    def saved(self) -> Array:
        """The index in the grid of each saved time."""
        return self.grid.searchsorted(self.grid[-1:] if self.times is None else self.times)

    @cached_property
    def looks(self) -> Array:
        """The saved times at which choices are made: all after the start, or some evenly spread."""
        later = self.saved[self.saved > 0] if self.saved[-1] else np.array([self.grid.size - 1])
        return later[np.linspace(0, later.size - 1, min(later.size, PIECES)).round().astype(int)]

    @property
    def look_of(self) -> Array:
        """For each saved time, the number of the first look that is not before it."""
        return self.looks.searchsorted(self.saved)

    @property
    def dates(self) -> Floats:
        """The dates that the quantity's functionals read."""
        indices = {k for each in self.quantity.tracked for k, _ in each.dates}
        return self.parameters.shared[sorted(indices)]

    def for_columns(self, values: Array) -> Array:
        """Return a value for each column, from one by saved time, any derivative, and quantity."""
        times, _, _, size = self.axes
        shape = (times, 1, 1, size) if values.ndim < 3 else (*values.shape[:2], 1, size)
        return np.broadcast_to(values.reshape(shape), self.axes).ravel()

    @cached_property
    def undefined_columns(self) -> Array:
        return (
            np.zeros(self.size, bool)
            if self.undefined is None
            else self.for_columns(self.undefined)
        )

    @property
    def has_moved(self) -> Array:
        """True for each column whose time is after the start."""
        return np.repeat(self.saved > 0, self.shape[1])

    @cached_property
    def checked_columns(self) -> Array:
        """For each column, the one that it checks, or itself if it is no check."""
        return np.arange(self.size).reshape(self.axes)[:, :, :1].repeat(self.axes[2], 2).ravel()

    @cached_property
    def is_check(self) -> Array:
        return self.checked_columns < np.arange(self.size)

    @cached_property
    def names(self) -> list[str]:
        """The words for each column of one saved time."""
        _, _, copies, size = self.axes
        own = [f"quantity {k}" if self.listed else "the quantity" for k in range(size)] * copies
        return [describe(each, name) for name in self.reported.derivatives for each in own]

    def name_of(self, which: Array) -> str:
        """Return the words for the first of these columns."""
        return name_among(self.names, self.times, which)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The parts of each path, in the order in which they act."""
        tilt = [Steering(self.tilt)] if self.tilt else []
        stop = [Stopping(self.stop)] if self.stop else []
        return (*tilt, Diffusion(), *self.truncation.bounds, *functionals_of(self.quantity), *stop)

    @cached_property
    def keeps(self) -> Keeps:
        """The properties of a path that all of its parts keep."""
        return kept_by(self.parts)

    @cached_property
    def features(self) -> set[Feature]:
        """The features of the question that may rule out a rewrite."""
        present = {
            Feature.PATHS: not self.multilevel,
            Feature.RANDOM: not self.sobol,
            Feature.TILT: self.tilt,
            Feature.BRIDGES: self.stop or any(k.kind.is_bridged for k in self.quantity.tracked),
        }
        return {feature for feature, holds in present.items() if holds}

    def noting(self, findings: Sequence[Finding]) -> Question:
        """Return the question with more findings, which come before those that it has."""
        return replace(self, findings=(*findings, *self.findings)) if findings else self

    def on_grid(self, grid: Floats, **changes: Any) -> Question:
        """Return the question on another first grid, which must hold its dates."""
        return replace(self, schedule=self.schedule._replace(grid=grid), **changes)

    def resting_functionals(
        self, quantity: Quantity, has_waited: bool, start: Mapping[Place, Array] | None = None
    ) -> dict[Place, Array]:
        """Return the functionals of a path that stays at its start, at once or at the end."""
        known = {("time", 0): self.grid[0], ("time", 1): self.grid[-1], **(start or {})}
        program = resting_functionals(self.equation, quantity, has_waited)
        values = self.ranges.evaluate_at_start(program, known)
        return {("tracked", k): value for k, value in enumerate(values)}

    @property
    def has_slopes_through_a_stop(self) -> bool:
        """True if slopes near a boundary are one over the step's root, and so converge slowly."""
        return bool(self.stop) and any(self.reported.derivatives)

    @cached_property
    def _coupling(self) -> Coupling:
        if self.varies_by_path:  # a plain average, with no coarse path
            return Coupling()
        programs = [each.program for each in self.quantity.tracked if each.kind is not AtStart]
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
            parts=self.parts,
            outputs=self.reported.quantity.outputs,
            derivatives=(*self.reported.derivatives.values(), *carried),
            multilevel=self.multilevel,
            bumps=self.reported.bumps,
            checked=self.quantity.size if self.axes[2] > 1 else 0,
            interfaces=interfaces.margins if interfaces else (),
            inset=self.schedule.inset,
            coupling=self._coupling if SCHEMES[scheme].reads == Reads.ROOTS else Coupling(),
            needed_areas=self.needed_areas,
            reports_early=bool(self.saved[0] < self.grid.size - 1),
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
        return shallow_copy(self.options, tol=tol, fast=fast)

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

    @cached_property
    def _backend(self) -> _backends.Backend:
        return _backends.choose(self.options.backend, False)

    def _starts(self, paths: int) -> Array:
        """Return ``y0`` with a row for each of so many paths."""
        y0 = self.y0
        if len(y0) == 1 and isinstance(y0, np.ndarray) and y0.flags.c_contiguous:
            return np.ndarray((paths, y0.size), y0.dtype, y0, 0, (0, y0.itemsize))  # at once
        return namespace(y0).broadcast_to(y0, (paths, self.equation.n))

    def run(self, grid: Array, batch: Batch, saved: Array | None = None) -> Run:
        """Describe a run of a batch's paths on a grid. By default it saves the last time alone."""
        return Run(
            backend=self._backend,
            y0=self._starts(len(batch.paths)),
            dtype=self.dtype,
            grid=grid,
            saved=np.array([grid.size - 1]) if saved is None else saved,
            factor=2 if batch.term.coupled else None,
            scheme=SCHEMES[batch.scheme],
            form=Form.ITO if self.ito else Form.STRATONOVICH,
            offset=batch.paths.start,
            first_step=0,
            options=shallow_copy(self.options_with(batch.accuracy), rng=Key(batch.key)),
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
        parameters = self.parameters
        if self.truncation.bounds:
            longest = self.longest_step(level)
            parameters = self.truncation.parameters_for(parameters, longest, run.scheme.for_stiff)
        earlier = []
        if self.multilevel and self.grid.size <= LONG_GRID and not on_device(self.y0):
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

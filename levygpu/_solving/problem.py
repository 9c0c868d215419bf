"""An estimate's checked arguments. They pickle, so that any worker can take a batch."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .. import _backends
from .._base.arguments import Key
from .._base.arrays import FLOAT32, namespace, to_host
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.smoothness import (
    Interfaces,
    Ranges,
    find_interfaces,
    has_kinked_diffusion,
    is_smooth,
)
from .._equations.stop import Stop
from .._equations.structure.brackets import brackets_of
from .._equations.structure.root_values import Coupling, RootValues
from .._equations.structure.stiffness import fastest_decay
from .._equations.switches.jumps import is_always_zero
from .._estimation.problem import Batch, Candidate, Term
from .._loops.choice import loop_for, simulate
from .._loops.grid import Refined
from .._loops.launchers import warn_unless_fused
from .._loops.rows import RowLoop
from .._loops.run import Run, RunOptions
from .._programs.graph import MOST_OPERATIONS, TooLargeError
from .._programs.lowering import lowered
from .._programs.on_arrays import evaluate
from .._programs.program import Place, Program
from .._sampling.covariance import Covariance
from .._sampling.groups import Group, groups_for
from .._sampling.matrices import check_calculus
from .._sampling.plan import DEFAULT_TOL
from .._steps.cost import Costs
from .._steps.level_step import between_two_paths, level_step, noisy_changes, reported
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads, Scheme
from .._steps.solve_step import solve_step
from .._steps.step import Colouring, Step
from .._steps.writer import Recipe
from .float32 import clock_warnings, range_warnings
from .roots import root_refusal
from .switches import Schedule, interface_warnings

_TRIAL_PATHS, _TRIAL_STEP = 8, 2.0**-20  # of the first step, to see whether paths stop at once


@dataclass
class ModelProblem:
    """It is the multilevel method's `Problem`, and the schemes' `Case`."""

    equation: Equation
    quantity: Quantity
    listed: bool
    stop: Stop | None
    gradient: dict[str, Place]
    y0: Array  # (1, n), or a row for each path
    dtype: DType
    parameters: Parameters  # with the quantity's dates, hedges and numbers after the model's own
    schedule: Schedule
    options: RunOptions
    cov: Covariance | None
    sobol: bool
    needed_areas: bool
    multilevel: bool
    times: Floats | None  # to save, each of which is in the grid
    here: bool  # or else on workers

    def __post_init__(self) -> None:
        self.grid, self.ito = self.schedule.grid, self.options.calculus == "ito"
        self.saved = self.grid.searchsorted(self.grid[-1:] if self.times is None else self.times)
        self.shape = (len(self.saved), self.quantity.size)
        self.size, self.dim, self.stops = math.prod(self.shape), self.equation.dim, bool(self.stop)
        self.varies_by_path = bool(self.parameters.by_path) or len(self.y0) > 1
        self._left_the_kernel = False
        self.ranges = Ranges(self.grid, self.y0, self.parameters)

    def steps(self, level: int) -> int:
        return (self.grid.size - 1) << level

    @cached_property
    def stops_at_once(self) -> bool:
        if not self.stop or self.varies_by_path:
            return False
        # A start on a strict barrier does too, if noise or drift carries it over.
        recipe = replace(self._recipe("euler", False), quantity=None, inset=0.0)
        start, end = self.grid[:2]
        grid = np.array([start, max(start + _TRIAL_STEP * (end - start), np.nextafter(start, end))])
        on_host = replace(
            self,
            y0=to_host(self.y0),
            options=replace(self.options, backend="numpy", progress=False),
        )
        run = on_host._run(recipe, grid, range(_TRIAL_PATHS), key=0)
        if (step := solve_step(recipe)) is None:
            return False
        stopped, times = simulate(
            run, run.job(self.dim), self.equation, step, self.parameters
        ).stops[0]
        return bool((stopped & (times == self.dtype.type(start))).all())

    def _changes(self, direction: int) -> list[Program | None]:
        recipe = self._recipe("euler", False, with_gradient=direction >= 0)
        try:
            changes = {} if self.stops_at_once else noisy_changes(recipe)
        except TooLargeError:
            raise self._too_large(recipe) from None
        size = self.quantity.size
        return [*map(changes.get, reported(recipe)[(direction + 1) * size :][:size])]

    @cached_property
    def noisy(self) -> Array:
        return np.tile([change is not None for change in self._changes(-1)], self.shape[0])

    def should_vary(self, which: Array, direction: int = -1) -> Array:
        """Noise may reach a quantity and cancel, as in a conserved sum."""
        found = np.array(which).reshape(self.shape)
        for k in np.flatnonzero(found.any(axis=0)):
            change = self._changes(direction)[k]
            found[:, k] &= bool(
                change and not is_always_zero(between_two_paths(change), self.ranges)
            )
        found[self.saved == 0] = False
        return found.ravel()

    @cached_property
    def outcomes(self) -> Floats:
        values = np.full((2, self.quantity.size), np.nan)
        for k in range(self.quantity.size):
            program = lowered(self.quantity.outputs.select([k]))
            if self.stop and {bank for bank, _ in program.places} <= {"stopped", "parameter"}:
                banks = {"stopped": [np.array([0.0, 1.0])], "parameter": self.parameters.shared}
                values[:, k] = evaluate(program, banks)[0]
        return np.tile(values, self.shape[0])

    @cached_property
    def _interfaces(self) -> Interfaces | None:
        return None if self.ito else find_interfaces(self.equation, self.ranges)

    def warnings(self, scheme: str, term: Term) -> list[str]:
        found = [*self.schedule.warnings]
        found += interface_warnings(self._interfaces, SCHEMES[scheme], written=True)
        if self.dtype == FLOAT32:
            step, grid = (
                self._step(self._recipe(scheme, term.coupled)),
                Refined(self.grid, term.level),
            )
            found += clock_warnings(step, grid, self.parameters, self.cov)
            found += range_warnings(self.stop, self.cov, self.ranges)
        return found

    def _recipe(self, scheme: str, coupled: bool, with_gradient: bool = False) -> Recipe:
        return Recipe(
            self.equation,
            SCHEMES[scheme],
            self.ito,
            self.dtype,
            coupled,
            Colouring.of(self.cov),
            tuple(self.parameters.by_path),
            self.stop,
            self.quantity,
            tuple(self.gradient.values()) if with_gradient else (),
            self._interfaces.margins if self._interfaces else (),
            self.schedule.inset,
            self._coupling if SCHEMES[scheme].reads == Reads.ROOTS else Coupling(),
            self.needed_areas,
            self.times is not None,
        )

    @staticmethod
    def _too_large(recipe: Recipe) -> ValueError:
        return ValueError(
            f"a step may take {MOST_OPERATIONS} operations, and this model's takes more with "
            f"scheme={recipe.scheme.name!r}, this quantity and {len(recipe.directions)} gradients"
        )

    def _step(self, recipe: Recipe) -> Step:
        if (step := level_step(recipe)) is None:
            raise self._too_large(recipe)
        return step

    def reads_areas(self, scheme: Scheme) -> bool:
        step = level_step(self._recipe(scheme.name, coupled=True))
        return step is None or bool(step.areas)

    @property
    def roots(self) -> RootValues:
        return RootValues(self.equation, self.ranges, self.cov)

    @cached_property
    def _coupling(self) -> Coupling:
        if self.varies_by_path:  # a plain average, with no coarse path
            return Coupling()
        programs = [each.program for each in self.quantity.tracked if each.kind != "start"]
        watched = [i for program in programs for i in program.inputs("state")]
        return self.roots.coupling(range(self.equation.n) if self.stop else watched)

    @cached_property
    def root_refusal(self) -> str | None:
        return root_refusal(self.roots, self.options, self.gradient, self.equation.n)

    @property
    def has_troubling_roots(self) -> bool:
        return not self.root_refusal and self.roots.trouble_other_schemes

    @property
    def roots_reach_zero(self) -> bool:
        return self.roots.reach_zero

    @cached_property
    def stiffness(self) -> float:
        return fastest_decay(self.equation, self.ranges) * float(self.grid[-1] - self.grid[0])

    def misses_slopes(self, scheme: Scheme) -> bool:
        """In Stratonovich's sense the diffusion's slope is a drift, so a kink in it is a jump."""
        at_risk = bool(self.gradient) and not self.ito and scheme.differentiates
        return at_risk and has_kinked_diffusion(self.equation)

    def _may_try(self, scheme: Scheme) -> bool:
        if (self._interfaces and not scheme.across_jumps) or self.misses_slopes(scheme):
            return False
        return bool(level_step(self._recipe(scheme.name, coupled=True)) and scheme.applies(self))

    def schemes(self, needs_short_steps: Callable[[], bool]) -> Iterator[str]:
        turns = {each: turn for each in SCHEMES.values() if (turn := each.turn(self)) is not None}
        waiting = sorted(turns, key=turns.__getitem__)
        if not (first := next(filter(self._may_try, waiting), None)):
            raise self._too_large(self._recipe("euler", coupled=True))
        waiting = [
            s
            for s in waiting[waiting.index(first) + 1 :]
            if s.for_stiff or not first.unrivalled(self)
        ]
        if self._on_gpu and self.here:  # side by side with the rival that most runs go on to
            self._compile_ahead(first)
            if rival := next((s for s in waiting if not s.for_stiff and self._may_try(s)), None):
                self._compile_ahead(rival)
        yield first.name
        for scheme in waiting:
            needless = scheme.for_stiff and not (
                self.equation.drift.inputs("state") and needs_short_steps()
            )
            if not needless and self._may_try(scheme):
                yield scheme.name

    def plain_scheme(self) -> str:
        """Taylor's has the least bias if the model is smooth. This choice is released."""
        cheap = self.dim <= 2 or not brackets_of(self.equation).have_terms()
        fits = (
            cheap and is_smooth(self.equation) and level_step(self._recipe("taylor", False, True))
        )
        return "taylor" if fits else "euler"

    def _options(self, tol: float | None) -> RunOptions:
        """An estimate may be less exact than the default, unless ``tol`` was given."""
        loose = self.options.tol is None and tol and tol > DEFAULT_TOL[self.dtype]
        return replace(self.options, tol=tol) if loose else self.options

    def _groups(self, step: Step, tol: float | None) -> list[Group]:
        if not step.areas:
            return []
        apart, options = self.needed_areas, self._options(tol)
        return groups_for(step.areas, self.dim, apart, self.cov, options, self.dtype)

    def candidate(
        self, scheme: str, coupled: bool, with_gradient: bool, tol: float | None
    ) -> Candidate:
        recipe, chosen = self._recipe(scheme, coupled), SCHEMES[scheme]
        groups = self._groups(step := self._step(recipe), tol)
        if self._on_gpu and not self._left_the_kernel:
            whole = self._step(self._recipe(scheme, coupled, with_gradient))
            self._left_the_kernel = warn_unless_fused(whole)
        costs = Costs.of(step, groups, Colouring.of(self.cov) == Colouring.MIXED)
        loosened = groups if self._options(tol) is not self.options else []
        distance = max((group.plan.distance for group in loosened), default=0.0)
        unbounded = chosen.needs_smoothness and not is_smooth(self.equation)
        weak_order = 1 if recipe.bridged else chosen.weak_order
        unevenness = float(np.diff(self.grid).max() / np.diff(self.grid).mean())
        stiffness = self.stiffness * unevenness**2 if chosen.for_stiff else None
        return Candidate(
            scheme,
            chosen.strong_order,
            weak_order,
            unbounded,
            stiffness,
            partial(costs.of_path, reports=self.shape[0]),
            tol,
            distance,
        )

    def of_paths(self, paths: slice) -> ModelProblem:
        """With only these paths' own values."""
        y0 = self.y0 if len(self.y0) == 1 else self.y0[paths]
        return replace(self, y0=y0, parameters=self.parameters.of_paths(paths))

    def _run(
        self, recipe: Recipe, grid: Array, paths: range, key: int, tol: float | None = None
    ) -> Run:
        return Run(
            _backends.choose(self.options.backend, False),
            namespace(self.y0).broadcast_to(self.y0, (len(paths), self.equation.n)),
            self.dtype,
            grid,
            np.array([grid.size - 1]),
            None,
            recipe.scheme,
            check_calculus(self.options.calculus),
            paths.start,
            0,
            replace(self._options(tol), rng=Key(key)),
            lambda array: array,
            self.sobol and bool(recipe.quantity),
            self.needed_areas,
        )

    @property
    def _on_gpu(self) -> bool:
        return self.options.backend == "cuda"

    def loop_for(self, batch: Batch) -> RowLoop:
        # A GPU's kernels are slow to compile, so there the coarsest level runs on a correction's.
        shared = self._on_gpu and self.multilevel and not batch.term.coupled
        recipe = self._recipe(batch.scheme, batch.term.coupled or shared, batch.with_gradient)
        grid, level = Refined(self.grid, batch.term.level), batch.term.level
        run = self._run(recipe, grid, batch.paths, batch.key, batch.tol)
        run = replace(run, saved=self.saved << level, factor=2 if batch.term.coupled else None)
        return loop_for(run, run.job(self.dim), self._step(recipe), self.parameters)

    def _compile_ahead(self, scheme: Scheme) -> None:
        self.loop_for(Batch(scheme.name, Term(1), False, 0, range(1), 1, 1)).compile_ahead()

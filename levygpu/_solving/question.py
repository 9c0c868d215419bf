"""An estimate's checked arguments, and the steps and loops that run its batches."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import _backends
from .._base.arguments import Key
from .._base.arrays import namespace, to_host
from .._base.caching import cached_property
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.ranges import Ranges
from .._equations.stop import Stop
from .._equations.structure.root_values import Coupling
from .._estimation.problem import Batch
from .._loops.choice import loop_for
from .._loops.grid import Refined
from .._loops.rows import RowLoop
from .._loops.run import Run
from .._programs.graph import MOST_OPERATIONS
from .._programs.program import Place
from .._sampling.covariance import Covariance
from .._sampling.matrices import Form
from .._sampling.options import Options
from .._sampling.plan import DEFAULT_TOL
from .._steps.level_step import level_step
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from .._steps.step import Colouring, Step
from .._steps.writer import Recipe
from .analysis import Analysis
from .roots import root_refusal
from .switches import Schedule
from .truncation import Truncation


def too_large(recipe: Recipe) -> ValueError:
    """Return the refusal of a step that takes more operations than a program may."""
    return ValueError(
        f"a step may take {MOST_OPERATIONS} operations, and this model's takes more with "
        f"scheme={recipe.scheme.name!r}, this quantity and {len(recipe.directions)} gradients"
    )


@dataclass(kw_only=True)
class Question:
    """An estimate's checked arguments. They pickle, so that any worker can take a batch."""

    equation: Equation
    quantity: Quantity
    listed: bool
    stop: Stop | None
    gradient: dict[str, Place]
    y0: Array  # (1, n), or a row for each path
    dtype: DType
    parameters: Parameters  # with the quantity's dates, hedges and numbers after the model's own
    schedule: Schedule
    ito: bool
    options: Options  # of the sampler
    cov: Covariance | None
    sobol: bool
    needed_areas: bool
    multilevel: bool
    times: Floats | None  # to save, each of which is in the grid
    here: bool  # whether batches run in this process, and not on workers
    truncation: Truncation = field(default_factory=Truncation)
    stiffness: Floats = field(default_factory=lambda: np.zeros(0))  # as in `Decay`, if measured
    undefined: Array = False  # for each quantity at each saved time, whether to give NaN for it

    def __post_init__(self) -> None:
        self.grid = self.schedule.grid
        self.on_gpu = self.options.backend == "cuda"
        self.saved = self.grid.searchsorted(self.grid[-1:] if self.times is None else self.times)
        self.shape = (len(self.saved), self.quantity.size)
        self.size = math.prod(self.shape)
        self.varies_by_path = bool(self.parameters.by_path) or len(self.y0) > 1
        self.ranges = Ranges(self.grid, self.y0, self.parameters)
        self.analysis = Analysis(self.equation, self.ranges, self.cov, self.ito)

    @cached_property
    def root_refusal(self) -> str | None:
        """The reason why the scheme "square-root" cannot be used, if there is one."""
        return root_refusal(self.analysis.roots, self.ito, directions=self.gradient)

    @cached_property
    def _coupling(self) -> Coupling:
        if self.varies_by_path:  # a plain average, with no coarse path
            return Coupling()
        programs = [each.program for each in self.quantity.tracked if each.kind != "start"]
        watched = [i for program in programs for i in program.inputs("state")]
        return self.analysis.roots.coupling(range(self.equation.n) if self.stop else watched)

    @cached_property
    def _longest_first_step(self) -> float:
        return float(np.diff(self.grid).max())

    def longest_step(self, level: int) -> float:
        return self._longest_first_step / 2**level

    def recipe(self, scheme: str, coupled: bool, with_gradient: bool = False) -> Recipe:
        interfaces = self.analysis.interfaces
        return Recipe(
            equation=self.equation,
            scheme=SCHEMES[scheme],
            ito=self.ito,
            dtype=self.dtype,
            coupled=coupled,
            colouring=Colouring.of(self.cov),
            by_path=tuple(self.parameters.by_path),
            stop=self.stop,
            quantity=self.quantity,
            directions=tuple(self.gradient.values()) if with_gradient else (),
            interfaces=interfaces.margins if interfaces else (),
            inset=self.schedule.inset,
            coupling=self._coupling if SCHEMES[scheme].reads == Reads.ROOTS else Coupling(),
            needed_areas=self.needed_areas,
            reports_early=self.times is not None,
            bounds=self.truncation.bounds,
        )

    def step(self, scheme: str, coupled: bool, with_gradient: bool = False) -> Step:
        """Return a level's step, or refuse one that is too large."""
        recipe = self.recipe(scheme, coupled, with_gradient)
        if (step := level_step(recipe)) is None:
            raise too_large(recipe)
        return step

    def options_with(self, tol: float | None) -> Options:
        """Return the options with areas as loose as ``tol``, unless the user gave their own."""
        loose = self.options.tol is None and tol and tol > DEFAULT_TOL[self.dtype]
        return replace(self.options, tol=tol) if loose else self.options

    def of_paths(self, paths: slice) -> Question:
        """Return the question with only these paths' own starts and parameters."""
        y0 = self.y0 if len(self.y0) == 1 else self.y0[paths]
        return replace(self, y0=y0, parameters=self.parameters.of_paths(paths))

    def on_host(self, backend: str) -> Question:
        """Return the question for a few random paths on this process's CPU."""
        options = replace(self.options, backend=backend)
        return replace(self, y0=to_host(self.y0), options=options, sobol=False)

    def run(
        self, recipe: Recipe, grid: Array, paths: range, key: int, tol: float | None = None
    ) -> Run:
        """Describe a run of these paths, which saves the grid's last time alone."""
        return Run(
            backend=_backends.choose(self.options.backend, False),
            y0=namespace(self.y0).broadcast_to(self.y0, (len(paths), self.equation.n)),
            dtype=self.dtype,
            grid=grid,
            saved=np.array([grid.size - 1]),
            factor=None,
            scheme=recipe.scheme,
            form=Form.ITO if self.ito else Form.STRATONOVICH,
            offset=paths.start,
            first_step=0,
            options=replace(self.options_with(tol), rng=Key(key)),
            restore=lambda array: array,
            sobol=self.sobol,
            needed_areas=self.needed_areas,
        )

    def loop_for(self, batch: Batch) -> RowLoop:
        # A GPU's kernels are slow to compile, so there the coarsest level runs on a correction's.
        coupled = batch.term.coupled or (self.on_gpu and self.multilevel)
        arguments = (batch.scheme, coupled, batch.with_gradient)
        level = batch.term.level
        grid = Refined(self.grid, level)
        run = self.run(self.recipe(*arguments), grid, batch.paths, batch.key, batch.tol)
        run = replace(run, saved=self.saved << level, factor=2 if batch.term.coupled else None)
        parameters = self.truncation.parameters_for(
            self.parameters, self.longest_step(level), run.scheme.for_stiff
        )
        return loop_for(run, run.job(self.equation.dim), self.step(*arguments), parameters)

"""An estimate's checked arguments. They pickle, so that any worker can take a batch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .. import _backends
from .._base.arguments import Key
from .._base.arrays import FLOAT64, namespace, to_host
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.parameters import Parameters
from .._equations.quantity import Quantity
from .._equations.smoothness import is_smooth
from .._equations.stop import Stop
from .._estimation.problem import Advanced, Batch, Candidate
from .._loops.averaging import average
from .._loops.choice import loop_for
from .._loops.grid import Refined
from .._loops.moments import Moments
from .._loops.run import Run, RunOptions
from .._programs.graph import MOST_OPERATIONS
from .._sampling.matrices import check_calculus
from .._steps.cost import Costs
from .._steps.level_step import feels_noise, level_step, reported
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Scheme
from .._steps.step import Colouring, Place, Step
from .._steps.writer import Recipe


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
    parameters: Parameters  # with the quantity's dates after the model's own
    grid: Floats
    options: RunOptions
    colouring: Colouring

    def __post_init__(self) -> None:
        self.size, self.dim, self.stops = self.quantity.size, self.equation.dim, bool(self.stop)

    def steps(self, level: int) -> int:
        return (self.grid.size - 1) << level

    @cached_property
    def stops_at_once(self) -> bool:
        if not self.stop or self.parameters.by_path or len(self.y0) > 1:
            return False
        y0 = to_host(self.y0[0]).astype(FLOAT64)
        return self.stop.holds(
            {"time": self.grid, "state": y0, "parameter": self.parameters.shared}
        )

    @cached_property
    def noisy(self) -> Array:
        return np.full(self.size, not self.stops_at_once) & feels_noise(
            self._recipe("euler", False)
        )

    def _recipe(self, scheme: str, coupled: bool, with_gradient: bool = False) -> Recipe:
        directions = tuple(self.gradient.values()) if with_gradient else ()
        ito, own = self.options.calculus == "ito", tuple(self.parameters.by_path)
        run = (SCHEMES[scheme], ito, self.dtype, coupled, self.colouring, own)
        return Recipe(self.equation, *run, self.stop, self.quantity, directions)

    def _step(self, recipe: Recipe) -> Step:
        if (step := level_step(recipe)) is None:
            raise ValueError(
                f"a step may take {MOST_OPERATIONS} operations, and this model's takes more with "
                f"scheme={recipe.scheme.name!r}, this quantity and {len(recipe.directions)} "
                "gradients"
            )
        return step

    def reads_areas(self, scheme: Scheme) -> bool:
        step = level_step(self._recipe(scheme.name, coupled=True))
        return step is None or bool(step.areas)

    def schemes(self) -> Iterator[str]:
        turns = {name: turn for name, s in SCHEMES.items() if (turn := s.turn(self)) is not None}
        first, *rivals = sorted(turns, key=turns.__getitem__)
        yield first  # which says why, if it is too large
        for name in rivals:
            if level_step(self._recipe(name, coupled=True)) and SCHEMES[name].applies(self):
                yield name

    def plain_scheme(self) -> str:
        """Taylor's has the least bias if the model is smooth, and is cheap if its areas are."""
        step = is_smooth(self.equation) and level_step(self._recipe("taylor", False, True))
        return "taylor" if step and (self.dim <= 2 or not step.areas) else "euler"

    def candidate(self, scheme: str, coupled: bool) -> Candidate:
        recipe, chosen = self._recipe(scheme, coupled), SCHEMES[scheme]
        costs = Costs.of(self._step(recipe), self.options.plan(self.dim, self.dtype))
        unbounded = chosen.needs_smoothness and not is_smooth(self.equation)
        weak_order = 1 if recipe.bridged else chosen.weak_order
        return Candidate(scheme, chosen.strong_order, weak_order, unbounded, costs.of_path)

    def of_paths(self, paths: slice) -> ModelProblem:
        """With only these paths' own values."""
        y0 = self.y0 if len(self.y0) == 1 else self.y0[paths]
        return replace(self, y0=y0, parameters=self.parameters.of_paths(paths))

    def moments(self, batch: Batch, advanced: Advanced = lambda batch, paths: None) -> Moments:
        """It must have the batch's own values alone."""
        recipe = self._recipe(batch.scheme, batch.term.coupled, batch.with_gradient)
        run = Run(
            _backends.choose(self.options.backend, False),
            namespace(self.y0).broadcast_to(self.y0, (len(batch.paths), self.equation.n)),
            self.dtype,
            Refined(self.grid, batch.term.level),
            np.empty(0, int),  # it saves no state
            2 if recipe.coupled else None,
            recipe.scheme,
            check_calculus(self.options.calculus),
            batch.paths.start,
            0,
            replace(self.options, rng=Key(batch.key)),
            lambda array: array,
        )
        loop = loop_for(run, run.job(self.dim), self._step(recipe), self.parameters)
        return average(loop, len(reported(recipe)), self.size, partial(advanced, batch))


def run_here(problem: ModelProblem, batches: Sequence[Batch], advanced: Advanced) -> list[Moments]:
    return [problem.moments(batch, advanced) for batch in batches]

"""The ways in which an estimate's quantities can differ from path to path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._analysis.ranges import Ranges
from .._analysis.switches.intervals import Interval, Intervals
from .._analysis.switches.jumps import is_always_zero
from .._base.caching import cached_property
from .._base.types import Array, Floats
from .._equations.quantity import Quantity
from .._estimation.problem import Batch, Term
from .._loops.choice import simulate
from .._programs.graph import TooLargeError
from .._programs.lowering import lowered
from .._programs.program import Program
from .._steps.level_step import between_two_paths, noisy_changes, reported_places
from .._steps.solve_step import solve_step
from .question import Question, too_large

_TRIAL_PATHS = 8
_TRIAL_STEP = 2.0**-20  # of the first step, to see whether paths stop at once
_JUMPING = ("where", "sign", "floor", "fmod", "copysign", "arctan2")
_EITHER = Interval(np.float64(0), np.float64(1))


class Variation:
    """Facts on how quantities vary, in arrays with an entry for each at each saved time."""

    def __init__(self, question: Question) -> None:
        self._question = question
        outputs = question.quantity.outputs
        jumps = [
            bool(question.stop) or any(line[0] in _JUMPING for line in outputs.select([k]).lines)
            for k in range(question.quantity.size)
        ]
        orders = [*map(len, question.reported.derivatives.values())]
        is_slope = np.repeat(orders, question.reported.quantity.size) > 0
        self._is_check = np.tile(question.is_check, question.shape[0])
        self._is_derived = np.tile(is_slope, question.shape[0]) | self._is_check
        self._is_derived |= bool(question.tilt)  # a weight has no bound
        self.may_jump = np.resize(jumps, question.size) | self._is_derived

    @cached_property
    def stops_at_once(self) -> bool:
        """True if every path stops at its start, as it does on a barrier that it moves across."""
        if not self._question.stop or self._question.varies_by_path:
            return False
        question = self._question.on_host("numpy")
        recipe = replace(question.recipe("euler", False), quantity=None, inset=0.0)
        if (step := solve_step(recipe)) is None:
            return False
        start, end = question.grid[:2]
        grid = np.array([start, max(start + _TRIAL_STEP * (end - start), np.nextafter(start, end))])
        run = question.run(grid, Batch("euler", Term(0, False), range(_TRIAL_PATHS)))
        equation = question.equation
        results = simulate(run, run.job(equation.dim), equation, step, question.parameters)
        stopped, times = results.stops[0]
        return bool((stopped & (times == question.dtype.type(start))).all())

    def _changes(self, direction: int) -> list[Program | None]:
        """Return what a step adds to each quantity or slope, or None if no noise reaches it."""
        recipe = self._question.recipe("euler", False, with_gradient=direction >= 0)
        recipe = replace(recipe, bounds=(), tilt=None)  # true paths have none
        try:
            changes = {} if self.stops_at_once else noisy_changes(recipe)
        except TooLargeError:
            raise too_large(recipe) from None
        size = self._question.shape[1]
        return [*map(changes.get, reported_places(recipe)[(direction + 1) * size :][:size])]

    def should_vary(self, which: Array, direction: int = -1) -> Array:
        """Return which of these can vary. Noise may reach one and cancel, as in a conserved sum."""
        question = self._question
        found = np.array(which).reshape(question.shape)
        for k in np.flatnonzero(found.any(axis=0)):
            change = self._changes(direction)[k]
            found[:, k] &= bool(
                change and not is_always_zero(between_two_paths(change), question.ranges)
            )
        found[question.saved == 0] = False
        return found.ravel() & ~(question.undefined | self._is_check)

    def _bounds(self, stopped: Interval, ranges: Ranges) -> Floats:
        """Return each quantity's least and greatest value. NaN stands for no bound."""
        question = self._question
        bounds = _bounds_of(question.quantity, ranges, stopped)
        return np.where(self._is_derived, np.nan, np.tile(bounds, question.size // bounds.shape[1]))

    @cached_property
    def ranges(self) -> Floats:
        """The width of each quantity's range: infinite if unknown, and 0 if no noise reaches it."""
        noisy = [change is not None for change in self._changes(-1)]
        low, high = self._bounds(_EITHER, self._question.ranges)
        with np.errstate(all="ignore"):
            widths = np.where(np.isfinite(high - low), high - low, np.inf)
        return np.where(np.tile(noisy, self._question.shape[0]), widths, 0)

    @cached_property
    def bounded(self) -> Array:
        """True for each quantity that is known to be bounded, given the signs that paths keep."""
        signed = self._question.analysis.signed_ranges.with_functionals(self._question.quantity)
        return np.isfinite(self._bounds(_EITHER, signed)).all(axis=0)

    @cached_property
    def if_stopped(self) -> Floats:
        """The value of each quantity on a path that stops, or NaN if that may differ."""
        low, high = self._bounds(Interval(np.float64(1), np.float64(1)), self._question.ranges)
        return np.where(low == high, low, np.nan)


@np.errstate(all="ignore")
def _bounds_of(quantity: Quantity, ranges: Ranges, stopped: Interval) -> Floats:
    intervals = Intervals()

    def read(array_name: str, index: int) -> Interval:
        _, low, high, _ = ranges[array_name, index]
        return stopped if array_name == "stopped" else Interval(np.float64(low), np.float64(high))

    return np.array(lowered(quantity.outputs).run(intervals, read), float).T

"""The ways in which an estimate's quantities can differ from path to path."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._analysis.ranges import Ranges
from .._analysis.switches.intervals import Interval, Intervals
from .._analysis.switches.jumps import is_always_zero
from .._base.caching import cached_property
from .._base.types import Array, Floats
from .._equations.guarantees import Keeps
from .._equations.quantity import Quantity
from .._estimation.allocation import PACK
from .._estimation.problem import Batch, Term
from .._paths.dates import SAME_DATE
from .._programs.graph import Graph, TooLargeError
from .._programs.lowering import lowered
from .._programs.on_arrays import OnArrays
from .._programs.program import Program
from .._steps.level_step import between_two_paths, noisy_changes, reported_places
from .._steps.parts.bounds import Bound
from .._steps.parts.tilt import Steering
from .._steps.path import FINE
from .question import Question, too_large
from .schedule import Schedule
from .scouting import scout

_JUMPING = ("where", "sign", "floor", "fmod", "copysign", "arctan2")


@lru_cache(maxsize=64)
def _with_jumps(outputs: Program) -> Array:
    """Return, for each output, whether it takes an operation that can jump."""
    programs = (outputs.select([k]) for k in range(len(outputs.outputs)))
    return np.array([any(line[0] in _JUMPING for line in each.lines) for each in programs])


class Variation:
    """Facts on how quantities vary, in arrays with an entry for each at each saved time."""

    def __init__(self, question: Question) -> None:
        self._question = question

    @cached_property
    def _is_derived(self) -> Array:
        """True for each column that is not a quantity's plain value, and so has no known bound."""
        question = self._question
        found = np.full(question.axes, bool(question.tilt))  # a weight has no bound
        found[:, [*map(bool, question.reported.derivatives)]] = found[:, :, 1:] = True
        return found.ravel()

    @cached_property
    def may_jump(self) -> Array:
        """True for each column that may not be continuous in the path."""
        question = self._question
        jumps = _with_jumps(question.quantity.outputs) | (Keeps.CONTINUITY not in question.keeps)
        return (self._is_derived.reshape(question.axes) | jumps).ravel()

    @cached_property
    def stops_at_once(self) -> bool:
        """True if every path stops at its start, as it does on a barrier that it moves across."""
        question = self._question
        if not question.stop or question.varies_by_path:
            return False
        with np.errstate(all="ignore"):  # in the run's precision, which may round onto a barrier
            real, ranges = OnArrays(np, question.dtype), question.ranges
            margins = [
                lowered(each.program).run(real, lambda *place: real.literal(ranges[place].usual))[0]
                for each in question.stop.margins
            ]
        if all(margin > 0 for margin in margins):
            return False
        start, end = question.grid[:2]
        grid = np.array([start, max(start + SAME_DATE * (end - start), np.nextafter(start, end))])
        graph = Graph()
        trial = replace(
            question.on_host("numpy"),
            quantity=Quantity((), graph.program([graph.input("time", 0)])),
            schedule=Schedule(grid),
            derived=None,
            tilt=None,
            times=None,
            undefined=None,
        )
        try:
            loop = trial.loop_for(Batch("euler", Term(0, coupled=False), range(PACK)))
        except TooLargeError:
            return False
        (rows,) = scout(loop, [1])
        end_times = rows[loop.step.layout[0]]
        return bool(((rows[FINE.weight] == 0) & (end_times == question.dtype.type(start))).all())

    def _changes(self, direction: int) -> list[Program | None]:
        """Return what a step adds to each quantity or slope, or None if no noise reaches it."""
        recipe = self._question.recipe("euler", False, with_gradient=direction >= 0)
        own = (part for part in recipe.parts if not isinstance(part, Bound | Steering))
        recipe = replace(recipe, parts=tuple(own))  # as true paths have them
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
        return found.ravel() & ~(question.undefined_columns | question.is_check)

    def _bounds(self, ranges: Ranges, has_stopped: bool = False) -> Floats:
        """Return each quantity's least and greatest value. NaN stands for no bound."""
        question = self._question
        stopped = Interval(np.float64(has_stopped), np.float64(1))
        bounds = _bounds_of(question.quantity, ranges, stopped)
        return np.where(self._is_derived, np.nan, np.tile(bounds, question.size // bounds.shape[1]))

    @cached_property
    def ranges(self) -> Floats:
        """The width of each quantity's range: infinite if unknown, and 0 if no noise reaches it."""
        noisy = [change is not None for change in self._changes(-1)]
        low, high = self._bounds(self._question.ranges)
        with np.errstate(all="ignore"):
            widths = np.where(np.isfinite(high - low), high - low, np.inf)
        return np.where(np.tile(noisy, self._question.shape[0]), widths, 0)

    @cached_property
    def bounded(self) -> Array:
        """True for each quantity that is known to be bounded, given the signs that paths keep."""
        signed = self._question.analysis.signed_ranges.with_functionals(self._question.quantity)
        return np.isfinite(self._bounds(signed)).all(axis=0)

    @cached_property
    def if_stopped(self) -> Floats:
        """The value of each quantity on a path that stops, or NaN if that may differ."""
        low, high = self._bounds(self._question.ranges, has_stopped=True)
        return np.where(low == high, low, np.nan)


@np.errstate(all="ignore")
def _bounds_of(quantity: Quantity, ranges: Ranges, stopped: Interval) -> Floats:
    intervals = Intervals()

    def read(array_name: str, index: int) -> Interval:
        _, low, high, _ = ranges[array_name, index]
        return stopped if array_name == "stopped" else Interval(np.float64(low), np.float64(high))

    return np.array(lowered(quantity.outputs).run(intervals, read), float).T

"""The coarsest grid of an estimate: even over the span, and finer where a stiff equation needs it.

A long implicit step keeps a fast coordinate's law, but hardly forgets its value. So the start would
linger, and fine and coarse paths would never meet. A step near the coordinate's own time forgets.
"""

from __future__ import annotations

import math

import numpy as np

from ..._analysis.structure.rates import slopes_along
from ..._analysis.switches.dates import find_dates
from ..._base.types import Floats
from ..._estimation.problem import Goal
from ..._loops.grid import cut
from ..._steps.schemes import SCHEMES
from ..._steps.schemes.implicit import STIFF
from ..choice import SchemeChoice
from ..conflicts import Feature
from ..decay import Decay, measure_decay
from ..question import PIECES, Question
from ..rewrite import Choice, Rewrite
from ..scouting import RATIO


def _even_out(grid: Floats) -> Floats:
    """Cut the intervals that are far longer than the mean, which at most doubles their number.

    A level halves every step, so one long step would decide how short all the others must be.
    """
    lengths = np.diff(grid)
    return cut(grid, np.floor(lengths / lengths.mean() + 0.4))


def _grade(grid: Floats, dates: Floats, decay: Decay) -> Floats:
    """Add steps that grow away from the start, and shrink towards each of the dates.

    Of any rate between two such steps', a run of them leaves a sixteenth at most.
    A time after which the rate drops is such a date too, since what is not forgotten by then stays.
    """
    dates = np.union1d(dates[dates > grid[0]], decay.times[1:][decay.drops])
    grid = np.union1d(grid, dates)
    span = np.ptp(grid)
    fewest = PIECES // RATIO  # so that the short steps do not outnumber the others
    grid = cut(grid, np.ceil(np.diff(grid) * (fewest - 0.01) / span))
    rates = np.append(decay.most[decay.times.searchsorted(dates) - 1], decay.at_start)
    rates = rates.clip(1 / span, 1e15 / span)[:, None]  # a time has no more digits
    distances = 2 / rates * float(RATIO) ** np.arange(math.log(rates.max() * span, RATIO))
    ends = grid.searchsorted(dates)
    room = (grid[ends] - grid[ends - 1])[:, None] / 2
    before = (grid[ends, None] - distances[:-1])[distances[:-1] < room]
    after = grid[0] + distances[-1][distances[-1] < (grid[1] - grid[0]) / 2]
    return np.unique(np.concatenate([grid, before, after]))


def _graded(question: Question, decay: Decay) -> Floats:
    """Return the grid with the short steps that a stiff equation needs."""
    grid, drift = question.grid, question.equation.drift
    # Where the Jacobian switches, a fast mode may turn slow and no diagonal entry show it.
    switches = find_dates([slopes_along(drift)], question.parameters.shared, *grid[[0, -1]]).times
    nearest = np.interp(switches, grid, np.arange(grid.size)).round().astype(int)
    return _grade(
        grid, np.concatenate([grid[question.saved], grid[nearest], question.dates]), decay
    )


class Grid(Rewrite):
    """The choice is the grid, the one that was asked for, and each coordinate's stiffness."""

    name = "grid"
    feature = Feature.GRID

    def choose(self, question: Question, goal: Goal) -> Choice:
        even = question.on_grid(_even_out(question.grid))
        choice = {"asked": question.grid, "grid": even.grid, "stiffness": question.stiffness}
        if (named := SCHEMES.get(goal.scheme)) and not named.for_stiff:
            return choice
        explicit, implicit = (None, named.name) if named else SchemeChoice(even).for_probing()
        decay = measure_decay(even, explicit, implicit, self.setting.budget / RATIO)
        self.setting.spent += decay.path_steps
        grid = _graded(even, decay) if decay.stiffness.max() > STIFF else even.grid
        return choice | {"grid": grid, "stiffness": decay.stiffness}

    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        """Keep each added time in its place between the dates, which may have moved."""
        grid = np.interp(earlier["grid"], earlier["asked"], question.grid)
        return earlier | {"asked": question.grid, "grid": grid}

    def apply(self, question: Question, choice: Choice) -> Question:
        return question.on_grid(choice["grid"], stiffness=choice["stiffness"])

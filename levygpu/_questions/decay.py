"""The rates at which the drift pulls coordinates back, over the span and along paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._analysis.structure.stiffness import decay_rates
from .._base.types import Array, Floats
from .._estimation.allocation import PACK
from .._estimation.problem import LOOSEST, Batch, Term
from .._programs.program import Place
from .._steps.level_step import level_step
from .._steps.schemes.implicit import STABLE, STIFF
from .question import LONG_GRID, PIECES, Question
from .scouting import RATIO, Probe, follow, level_with

OFTEN = 0.9  # the quantile over paths: a rate or a zero counts if a tenth of them meet it


@dataclass(frozen=True)
class Decay:
    """The rates of decay on each piece of the span."""

    times: Floats  # the pieces' ends, which include the grid's times
    usual: Floats  # the fastest coordinate's rate, on nine paths in ten
    most: Floats  # likewise, on any path
    drops: Array  # whether any coordinate's rate is far lower on the next piece
    at_start: float
    stiffness: Floats  # each coordinate's integral of its rate, or that at the start times the span
    path_steps: int = 0  # that were run to find these

    def over_steps(self, grid: Floats) -> Floats:
        """Return each piece's usual rate, times the grid's step there."""
        return self.usual * np.diff(grid)[grid.searchsorted(self.times[1:]) - 1]


def _level_to_probe(question: Question) -> int:
    return max(level_with(question, PIECES), 1)


@np.errstate(all="ignore")
def decay_at(question: Question, probe: Probe | None = None, path_steps: int = 0) -> Decay:
    """Find the rates at the states of a probe, or else at the start's."""
    grid, ranges = question.grid, question.ranges
    rows, program = decay_rates(question.equation.drift)
    times = np.union1d(grid, np.linspace(grid[0], grid[-1], PIECES + 1))
    if not (probe or program.inputs("time")):
        times = grid
    middles = (times[:-1] + times[1:]) / 2
    at_start = np.nan_to_num(np.array(ranges.evaluate_at_start(program), float), posinf=0).clip(0)
    points: dict[Place, Array] = {("time", 0): middles[:, None]}
    if probe:
        steps = np.interp(middles, grid, np.arange(grid.size)) * 2 ** _level_to_probe(question)
        paths = max(probe.states.shape[-1] * LONG_GRID // middles.size, 1)
        some = probe._replace(states=probe.states[..., :paths])
        points |= {("state", i): each for i, each in enumerate(some.states_by(steps))}
    usual, most = np.zeros((2, middles.size))
    drops = np.zeros(middles.size, bool)
    stiffness = np.zeros(question.equation.n)
    for i, first, found in zip(
        rows, at_start, ranges.evaluate_at_start(program, points), strict=True
    ):
        rates = np.sort(np.atleast_2d(np.nan_to_num(found, posinf=0).clip(0)))
        own = np.broadcast_to(rates[:, int(OFTEN * rates.shape[1])], middles.size)
        usual = np.maximum(usual, own)
        most = np.maximum(most, rates[:, -1])
        drops[:-1] |= own[:-1] > RATIO * np.maximum(own[1:], 1 / np.diff(times)[1:])
        stiffness[i] = max(first * np.ptp(grid), (own * np.diff(times)).sum())
    return Decay(times, usual, most, drops, at_start.max(initial=0), stiffness, path_steps)


def measure_decay(question: Question, explicit: str | None, implicit: str, budget: float) -> Decay:
    """Find the rates that paths meet. The implicit scheme follows them if the explicit cannot."""
    decay = decay_at(question)
    level = _level_to_probe(question)
    steps = (question.grid.size - 1) << level
    if question.varies_by_path or not decay_rates(question.equation.drift)[1].inputs("state"):
        return decay
    schemes = [implicit] if not explicit or decay.stiffness.max() > STIFF else [explicit, implicit]
    for scheme in schemes:
        batch = Batch(scheme, Term(level), range(PACK // 2), accuracy=LOOSEST)
        path_steps = decay.path_steps + len(batch.paths) * steps
        if path_steps > budget or not level_step(question.recipe(scheme, coupled=True)):
            break
        probe = follow(question, batch)
        decay = decay_at(question, probe, path_steps)
        if not probe.lost and decay.over_steps(question.grid).max() <= STABLE * 2**level:
            break
    return decay

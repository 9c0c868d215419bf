"""Following a few paths, to learn at which states an equation's rates should be measured."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .._estimation.problem import Batch
from .._loops.grid import Refined
from .question import Question

_LOOKS = np.array([1 / 16, 1 / 4, 1 / 2, 1])  # the shares of the span at which paths are looked at


class Probe(NamedTuple):
    """The states and lifetimes of a few paths on one level."""

    steps: Array  # those after which they were looked at
    states: Floats  # (n, steps, paths), and not finite for a path that is lost
    lost: float  # the share of paths that were
    lived: Floats | None  # the steps that each path took, if it may stop

    def states_by(self, steps: Array) -> Floats:
        """Return the states at the first look that is not before each of these steps."""
        return self.states[:, self.steps.searchsorted(steps).clip(max=self.steps.size - 1)]


def _steps_to_look_after(question: Question, level: int) -> Array:
    last = Refined(question.grid, level).size - 2
    looks = np.unique(np.clip((_LOOKS * last).astype(int), 1, last))
    if question.stop:  # paths may end long before the first of those
        return np.union1d(looks, 4 ** np.arange(math.ceil(math.log(looks[0], 4))))
    return looks


def follow(question: Question, batch: Batch) -> Probe:
    """Run a batch's paths on this process's CPU, in the kernel that their level uses anyway.

    A path that has stopped keeps the last state that it was seen in, since it may have stopped
    only for its steps' length.
    """
    loop = question.on_host().loop_for(batch._replace(with_gradient=False))
    steps = _steps_to_look_after(question, batch.term.level)
    count = len(batch.paths)
    advance = loop.advancer(slice(0, count))
    rows = loop.first_rows(slice(0, count))
    places = {place: row for row, place in enumerate(loop.step.layout)}
    fine = [places["fine", i] for i in range(question.equation.n)]
    states = np.empty((len(fine), len(steps), count))
    alive = np.ones(count, bool)
    done = 0
    window = loop.sizes(1)[1]
    for look, step in enumerate(steps.tolist()):
        while done < step and alive.any():
            advance(rows, done, done := min(done + window, step))
            if question.stop:
                alive = rows[places["alive", 0]] > 0
        before = states[:, look - 1] if look else question.ranges.start[:, None]
        states[:, look] = np.where(alive, rows[fine], before)
    lost = float((alive & ~np.isfinite(rows[fine]).all(axis=0)).mean())
    return Probe(steps, states, lost, rows[places["lived", 0]] if question.stop else None)

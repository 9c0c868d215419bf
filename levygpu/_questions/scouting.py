"""Running a few paths on this process's CPU, to see where they go before a choice is made."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._analysis.ranges import Ranges
from .._base.blocks import checkpoint
from .._base.types import Array, Floats
from .._estimation.problem import LOOSEST, SHORT_STEPS, Batch, Goal, Term
from .._loops.grid import Refined
from .._loops.rows import RowLoop
from .._programs.program import Place, Program
from .._steps.level_step import LIVED_SO_FAR
from .._steps.path import FINE
from .._steps.schemes.implicit import STIFF
from .choice import SchemeChoice
from .question import Question

RATIO = 4  # between two times, steps or errors that are of another size, and not just larger
FEW = 0.02  # of some paths, which is too few to judge an event by
_ENDS = 512  # paths, which give a deviation to a few parts in a hundred


def scout(
    loop: RowLoop, steps: Iterable[int], outputs: Sequence[Array] = ()
) -> Iterator[dict[Place, Array]]:
    """Run all of a loop's paths as one block, and yield their rows after each of these steps.

    A level's reports are among the rows at its saved times. Saved states go to the ``outputs``.
    """
    paths, live = slice(0, loop.run.paths), loop.step.live_rows
    loop.keeps_rows = True
    advance, rows = loop.advancer(paths, outputs), loop.first_rows(paths)
    for output, saved in zip(outputs, loop.saved_in(rows), strict=False):
        output[0] = saved.T
    done, window = 0, loop.sizes(1)[1]
    for step in steps:
        while done < step:
            checkpoint()
            if done and live and not (rows[live.start : live.stop] > 0).any():
                done = step - 1  # only the report is left
            advance(rows, done, done := min(done + window, step))
        with np.errstate(invalid="ignore"):  # rows of reports hold anything until a saved time
            seen = rows.astype(float)
        yield dict(zip(loop.step.layout, seen, strict=True))


def level_with(question: Question, steps: float) -> int:
    """Return the first level that has at least so many steps."""
    return max(math.ceil(math.log2(steps / (question.grid.size - 1))), 0)


class Probe(NamedTuple):
    """The states and lifetimes of a few paths on one level, at which rates are measured."""

    steps: Array  # those after which they were looked at
    states: Floats  # (n, steps, paths), and not finite for a path that is lost
    lost: float  # the share of paths that were
    lived: Floats | None  # the steps that each path took, if it may stop

    def states_by(self, steps: Array) -> Floats:
        """Return the states at the first look that is not before each of these steps."""
        return self.states[:, self.steps.searchsorted(steps).clip(max=self.steps.size - 1)]


def follow(question: Question, batch: Batch) -> Probe:
    """Follow a batch's paths, in the kernel that their level uses anyway.

    A path that has stopped keeps the last state that it was seen in, since it may have stopped
    only for its steps' length.
    """
    last = Refined(question.grid, batch.term.level).size - 2
    steps = np.unique(np.clip([last // RATIO**2, last // RATIO, last // 2, last], 1, last))
    if question.stop:  # paths may end long before the first of those
        steps = np.union1d(steps, RATIO ** np.arange(math.ceil(math.log(steps[0], RATIO))))
    loop = question.on_host().loop_for(batch._replace(with_gradient=False))
    seen = [np.tile(question.ranges.start[:, None], len(batch.paths))]
    for rows in scout(loop, steps.tolist()):
        states = np.array([rows[FINE.state(i)] for i in range(question.equation.n)])
        alive = rows[FINE.weight] > 0 if question.stop else True
        seen.append(np.where(alive, states, seen[-1]))
    lost = float((alive & ~np.isfinite(states).all(axis=0)).mean())
    return Probe(steps, np.stack(seen[1:], axis=1), lost, rows.get(LIVED_SO_FAR))


class Ends(NamedTuple):
    """Some paths at the question's looks, from which the sizes of its quantities are judged."""

    ranges: Ranges
    look_of: Array  # the look that stands for each saved time
    known: dict[Place, Array]  # their times, states and functionals, as (looks, paths)
    values: Floats  # (looks, quantities, paths)

    @property
    def paths(self) -> int:
        return self.values.shape[-1]

    @property
    @np.errstate(all="ignore")
    def means(self) -> Floats:
        """The quantities' means, with a row for each saved time."""
        return self.values.mean(axis=-1)[self.look_of]

    @property
    @np.errstate(all="ignore")
    def deviations(self) -> Floats:
        """The quantities' deviations likewise, which are not finite if a path is lost."""
        return self.values.std(axis=-1)[self.look_of]

    def of(self, program: Program) -> Floats:
        """Return a program's output at each look, on each path."""
        return self.ranges.evaluate_at_start(program, self.known)[0] + np.zeros_like(
            self.values[:, 0], float
        )


def _scheme_for_ends(question: Question) -> str:
    choice = SchemeChoice(question)
    if choice.noise_stays_on_surfaces:
        return "log-ode"
    explicit, implicit = choice.for_probing()
    return implicit if choice.stiffness > STIFF else explicit


@np.errstate(all="ignore")
def _scout_ends(question: Question, named: str) -> Ends:
    """Run some paths on a level that keeps them near their coarse ones."""
    given = max([len(question.y0), *question.parameters.counts.values()])
    paths = min(given, _ENDS) if question.varies_by_path else _ENDS
    looks, times = question.looks, question.grid[question.looks]
    few = replace(question.of_paths(slice(paths)).on_host(), times=times, undefined=None)
    scheme = _scheme_for_ends(few) if named == "auto" else named
    first = max(level_with(few, max(SHORT_STEPS, 2 * min(SchemeChoice(few).stiffness, STIFF))), 1)
    columns = few.shape[1]
    for level in range(first, first + 5, 2) if question.multilevel else [0]:
        loop = few.loop_for(Batch(scheme, Term(level, level > 0), range(paths), accuracy=LOOSEST))
        seen = [*scout(loop, (looks << level).tolist())]
        rows = {place: np.array([each[place] for each in seen]) for place in loop.step.layout}
        stacked = np.stack([*rows.values()], axis=1)
        values = stacked[:, columns * (level > 0) :][:, :columns]
        has_parted = (stacked[:, :columns].var(axis=-1) > values.var(axis=-1)).any()
        if np.isfinite(stacked[:, loop.step.reports :]).all() and not has_parted:
            break
    known = {("time", 0): times[:, None]}
    known |= {("state", i): rows[FINE.state(i)] for i in range(question.equation.n)}
    known |= {("tracked", k): rows[FINE.tracked(k)] for k in range(len(question.quantity.tracked))}
    known |= {("parameter", i): rows["own", i] for i in question.parameters.by_path}
    return Ends(question.ranges, question.look_of, known, values)


def ends_of(question: Question, goal: Goal) -> Ends:
    """Return some paths at the question's looks. They are run once for a question."""
    if question.ends is None:
        question.ends = _scout_ends(question, goal.scheme)
    return question.ends

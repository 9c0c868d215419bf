"""The ends of a few paths, from which the sizes of quantities and their margins are judged."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._analysis.ranges import Ranges
from .._base.types import Array, Floats
from .._estimation.problem import LOOSEST, Batch, Goal, Term
from .._programs.program import Place, Program
from .._steps.schemes.implicit import STIFF
from .._steps.sensitivities import KINDS
from .choice import SchemeChoice
from .question import Question

_ENDS, _STEPS_TO_ENDS = 512, 32


class Ends(NamedTuple):
    """Some paths at their last time."""

    ranges: Ranges
    paths: int
    known: dict[Place, Array]  # their states and functionals
    values: Floats  # of the quantities, with a row for each

    @property
    @np.errstate(all="ignore")
    def deviations(self) -> Floats:
        """The quantities' deviations, which are not finite if a path is lost."""
        return self.values.std(axis=1)

    def of(self, program: Program) -> Floats:
        return self.ranges.evaluate_at_start(program, self.known)[0] + np.zeros(self.paths)


@np.errstate(all="ignore")
def _ends_of(question: Question, named: str) -> Ends:
    """Run some paths on this process's CPU, on a level that keeps them near their coarse ones."""
    given = max([len(question.y0), *question.parameters.counts.values()])
    paths = min(given, _ENDS) if question.varies_by_path else _ENDS
    question = replace(question.of_paths(slice(paths)).on_host(), times=None, undefined=False)
    choice = SchemeChoice(question)
    scheme = choice.for_probing()[int(choice.stiffness > STIFF)]
    scheme = "log-ode" if choice.noise_stays_on_surfaces else scheme
    scheme = scheme if named == "auto" else named
    steps = max(_STEPS_TO_ENDS, 2 * min(choice.stiffness, STIFF))
    first = max(math.ceil(math.log2(steps / (question.grid.size - 1))), 1)
    for level in range(first, first + 5, 2) if question.multilevel else [0]:
        loop = question.loop_for(
            Batch(scheme, Term(level, level > 0), range(paths), accuracy=LOOSEST)
        )
        advance, rows = loop.advancer(slice(0, paths)), loop.first_rows(slice(0, paths))
        window = loop.sizes(1)[1]
        loop.keeps_rows = True
        for done in range(0, loop.run.steps, window):
            advance(rows, done, min(done + window, loop.run.steps))
        values = dict(zip(loop.step.layout, rows.astype(float), strict=True))
        reports = rows[question.size * (level > 0) :][: question.size].astype(float)
        has_parted = any(rows[: question.size].var(axis=1) > reports.var(axis=1))
        if np.isfinite(rows[len(KINDS) * question.size :]).all() and not has_parted:
            break
    names = {"fine": "state", "tracked 0": "tracked"}
    known = {(names[array], i): row for (array, i), row in values.items() if array in names}
    known |= {("parameter", i): row for (array, i), row in values.items() if array == "own"}
    return Ends(question.ranges, paths, known | {("time", 0): question.grid[-1]}, reports)


def ends_of(question: Question, goal: Goal) -> Ends:
    """Return some paths' ends, which are found once for a question."""
    if question.ends is None:
        question.ends = _ends_of(question, goal.scheme)
    return question.ends

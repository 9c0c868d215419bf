"""Running an estimate's batches, here or on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._estimation.problem import Advanced, Batch, Reported
from .._loops.averaging import average
from .._loops.moments import Interrupted, Moments
from .problem import ModelProblem
from .question import Question


def moments_of(
    question: Question, batch: Batch, advanced: Advanced = lambda batch, paths: None
) -> Moments:
    """Run a batch. The question must have only that batch's own starts and parameters."""
    loop = question.loop_for(batch)
    size = question.quantity.size
    stops = 1 if question.stop else 0  # the reports of how long paths lived
    # From the order of the reports, by time first, to that of a `Problem`.
    columns = np.arange(len(loop.run.saved) * loop.step.reports).reshape(len(loop.run.saved), -1)
    values = columns[:, : loop.step.reports - stops].reshape(len(columns), -1, size)
    if "coarse" in loop.step.updates and not batch.term.coupled:
        values = np.split(values, len(Reported), axis=1)[Reported.FINE]
    order = np.append(values.transpose(1, 0, 2), columns[-1, -1:][:stops])
    undefined = np.zeros(order.size, bool)
    undefined[: values.size] = np.resize(question.undefined, values.size)
    try:
        found = average(loop, range(order[0], order[0] + size), partial(advanced, batch))
        return found[order].with_zeros(undefined)
    except Interrupted as interrupt:
        # The first paths say nothing of others that have values of their own.
        done = () if question.varies_by_path else interrupt.found
        raise Interrupted([each and each[order].with_zeros(undefined) for each in done]) from None


def run_here(problem: ModelProblem, batches: Sequence[Batch], advanced: Advanced) -> list[Moments]:
    found: list[Moments] = []
    try:
        for batch in batches:
            found.append(moments_of(problem.question, batch, advanced))
    except KeyboardInterrupt as interrupt:
        raise Interrupted([*found, *getattr(interrupt, "found", ())]) from None
    return found

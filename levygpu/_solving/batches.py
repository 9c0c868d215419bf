"""Running an estimate's batches, here or on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._estimation.problem import Advanced, Batch, Kind
from .._loops.averaging import average
from .._loops.moments import Interrupted, Moments
from .problem import ModelProblem


def moments_of(
    problem: ModelProblem, batch: Batch, advanced: Advanced = lambda batch, paths: None
) -> Moments:
    """The problem must have the batch's own values alone."""
    loop, size = problem.loop_for(batch), problem.quantity.size
    # From the order of the reports, by time first, to that of a `Problem`.
    columns = np.arange(len(loop.run.saved) * loop.step.reports).reshape(len(loop.run.saved), -1)
    values = columns[:, : loop.step.reports - problem.stops].reshape(len(columns), -1, size)
    if "coarse" in loop.step.updates and not batch.term.coupled:
        values = np.split(values, len(Kind), axis=1)[Kind.FINE]
    order = np.append(values.transpose(1, 0, 2), columns[-1, -1:][: problem.stops])
    try:
        return average(loop, range(order[0], order[0] + size), partial(advanced, batch))[order]
    except Interrupted as interrupt:
        # The first paths say nothing of others that have values of their own.
        done = () if problem.varies_by_path else interrupt.found
        raise Interrupted([each and each[order] for each in done]) from None


def run_here(problem: ModelProblem, batches: Sequence[Batch], advanced: Advanced) -> list[Moments]:
    found: list[Moments] = []
    try:
        for batch in batches:
            found.append(moments_of(problem, batch, advanced))
    except KeyboardInterrupt as interrupt:
        raise Interrupted([*found, *getattr(interrupt, "found", ())]) from None
    return found

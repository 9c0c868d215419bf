"""Running an estimate's batches, here or on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._estimation.problem import Advanced, Batch
from .._loops.averaging import take_averages
from .._loops.moments import Interrupted, Moments
from .._loops.rows import RowLoop
from .._loops.walking import Average
from .problem import ModelProblem
from .question import Question


def _order(question: Question, loop: RowLoop) -> Array:
    """Return the places of a `Problem`'s variables among the reports, which go by time first."""
    stops = 1 if question.stop else 0  # the reports of how long paths lived
    columns = np.arange(len(loop.run.saved) * loop.step.reports).reshape(len(loop.run.saved), -1)
    values = columns[:, : loop.step.reports - stops].reshape(len(columns), -1, question.shape[1])
    return np.append(values.transpose(1, 0, 2), columns[-1, -1:][:stops])


def moments_of(
    question: Question, batches: Sequence[Batch], advanced: Advanced = lambda batch, paths: None
) -> list[Moments]:
    """Run batches. A question with starts or parameters for each path must have just one's own."""
    averages, orders = [], []
    for batch in batches:
        orders.append(order := _order(question, loop := question.loop_for(batch)))
        watched = range(order[0], order[0] + question.shape[1])
        averages.append(Average(loop, watched, partial(advanced, batch)))

    def in_order(found: Moments | None, order: Array) -> Any:
        if not (found and question.undefined is not None):
            return found and found[order]
        undefined = np.resize(question.undefined_columns, order.size)
        undefined[order.size - bool(question.stop) :] = False
        return found[order].with_zeros(undefined)

    try:
        return [*map(in_order, take_averages(averages), orders)]
    except Interrupted as interrupt:
        # The first paths say nothing of others that have values of their own.
        done = () if question.varies_by_path else interrupt.found
        raise Interrupted([*map(in_order, done, orders)]) from None


def run_here(problem: ModelProblem, batches: Sequence[Batch], advanced: Advanced) -> list[Moments]:
    return moments_of(problem.question, batches, advanced)

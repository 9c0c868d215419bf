"""Running an estimate's batches, here or on a worker."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._estimation.problem import Advanced, Batch
from .._loops.averaging import take_averages
from .._loops.moments import Interrupted, Moments
from .._loops.walking import Average
from .problem import ModelProblem
from .question import Question


@lru_cache(maxsize=64)
def _order(shape: tuple[int, int], reports: int, stops: bool) -> Array | None:
    """Return the places of a `Problem`'s variables among the reports, unless those are in order.

    Reports go by time first, and with a stop end in how long the paths lived.
    """
    if shape[0] == 1:
        return None
    columns = np.arange(shape[0] * reports).reshape(shape[0], -1)
    values = columns[:, : reports - stops].reshape(shape[0], -1, shape[1])
    return np.append(values.transpose(1, 0, 2), columns[-1, -1:][:stops])


def moments_of(
    question: Question, batches: Sequence[Batch], advanced: Advanced = lambda batch, paths: None
) -> list[Moments]:
    """Run batches. A question with starts or parameters for each path must have just one's own."""
    watched, stops = range(question.shape[1]), bool(question.stop)
    averages = [Average(question.loop_for(k), watched, partial(advanced, k)) for k in batches]
    orders = [_order(question.shape, each.loop.step.reports, stops) for each in averages]

    def in_order(found: Moments | None, order: Array | None) -> Any:
        found = found if found is None or order is None else found[order]
        if found is None or question.undefined is None:
            return found
        undefined = np.resize(question.undefined_columns, found.mean.size)
        undefined[undefined.size - stops :] = False
        return found.with_zeros(undefined)

    try:
        return [*map(in_order, take_averages(averages), orders)]
    except Interrupted as interrupt:
        # The first paths say nothing of others that have values of their own.
        done = () if question.varies_by_path else interrupt.found
        raise Interrupted([*map(in_order, done, orders)]) from None


def run_here(problem: ModelProblem, batches: Sequence[Batch], advanced: Advanced) -> list[Moments]:
    return moments_of(problem.question, batches, advanced)

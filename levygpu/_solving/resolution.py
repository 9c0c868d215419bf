"""The first level whose steps resolve an equation.

A scheme that is stable at any step settles on the answer of another, averaged equation: one with no
hops between wells, and no excursions of a fast coordinate. Its levels then agree, and no test on
their moments can tell. So an estimate must reach a level on which a step, times the fastest rate
that paths meet, is 1 at most.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array, Floats
from .._equations.structure.rates import Points, is_affine, slopes_of
from .._estimation.problem import Batch
from .._loops.grid import Refined
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from .._steps.schemes.implicit import STIFF
from .question import Question

_LOOKS = np.array([1 / 16, 1 / 4, 1 / 2, 1])  # the shares of the span at which paths are looked at
_TIMES = 64  # evenly spread, at which the rates of an equation that reads the time are found too
_OFTEN = 0.9  # the quantile over paths: a drift's rate counts if a tenth of them meet it at once


def may_step_over_decay(question: Question) -> bool:
    """Return whether long implicit steps are provably right for the modes that decay.

    They are for a linear equation with constant additive noise, if only affine functions of the path
    are integrated. All that the quantity reads is then Gaussian, the scheme keeps the stationary
    covariance at any step, and a stiff estimate's grid has short steps to forget the start.
    """
    equation, tracked = question.equation, question.quantity.tracked
    return (
        question.analysis.stiffness > STIFF
        and not question.stop
        and is_affine(equation.drift)
        and not (equation.diffusion.inputs("state") or equation.diffusion.inputs("time"))
        and not question.quantity.extremes
        and all(is_affine(each.program) for each in tracked if each.kind == "integral")
    )


def _states_at(question: Question, batch: Batch, steps: Array) -> Floats:
    """Return the fine paths' states after these steps, as ``(n, steps, paths)``.

    A path that has stopped is NaN. The paths run on this process's CPU, in the kernel
    that their level uses anyway.
    """
    backend = "numpy" if question.options.backend == "numpy" else "auto"
    loop = question.on_host(backend).loop_for(batch._replace(with_gradient=False))
    paths, layout, n = slice(0, len(batch.paths)), loop.step.layout, question.equation.n
    advance, rows, window = loop.advancer(paths), loop.first_rows(paths), loop.sizes(1)[1]
    places = {place: row for row, place in enumerate(layout)}
    states, done = np.full((n, len(steps), len(batch.paths)), np.nan), 0
    for look, step in enumerate(steps.tolist()):
        while done < step:
            advance(rows, done, done := min(done + window, step))
            if question.stop and not (rows[places["alive", 0]] > 0).any():
                return states
        alive = rows[places["alive", 0]] > 0 if question.stop else True
        states[:, look] = np.where(alive, rows[[places["fine", i] for i in range(n)]], np.nan)
    return states


def _points(question: Question, batch: Batch, with_paths: bool) -> Points:
    """Return times across the span, each with the states that the batch's paths have about then."""
    level, paths = batch.term.level, max(len(batch.paths), 1)
    grid, lengths = Refined(question.grid, level), np.diff(question.grid)
    last = grid.size - 2
    looks = np.unique(np.clip((_LOOKS * last).astype(int), 1, last))
    if question.stop:  # paths may end long before the first of those
        looks = np.union1d(looks, 4 ** np.arange(math.ceil(math.log(looks[0], 4))))
    steps = np.union1d(looks, [0, lengths.argmax() << level])
    if question.equation.drift.inputs("time") or question.equation.diffusion.inputs("time"):
        steps = np.union1d(steps, np.linspace(0, last, _TIMES).astype(int))
    start = np.array([question.ranges["state", i].usual for i in range(question.equation.n)])
    states = np.tile(start[:, None, None], (1, len(steps), paths))
    if with_paths and batch.paths:
        states[:, 1:] = _states_at(question, batch, looks)[:, looks.searchsorted(steps[1:])]
    return Points(
        times=(grid[steps] + grid[steps + 1])[:, None] / 2,
        steps=lengths[steps >> level, None] / 2**level,
        states=states,
        parameters=question.parameters.shared,
        scales=question.cov.scales if question.cov else 1.0,
    )


def resolving_level(question: Question, batch: Batch) -> int:
    """Return the first level that resolves the rates which the batch's paths meet."""
    scheme, slopes = SCHEMES[batch.scheme], slopes_of(question.equation)
    if scheme.for_stiff and may_step_over_decay(question):
        longest = np.diff(question.grid).max() / 2**batch.term.level
        fastest = slopes.fastest_undamped(question.parameters.shared) * longest
    else:
        points = _points(question, batch, with_paths=not slopes.are_constant)
        drift = slopes.drift_rates(points)
        if batch.paths and not slopes.are_constant:  # it says only whether steps are too long
            drift = np.maximum(drift, np.minimum(slopes.overshoots(points), 2))
        exact = [*question.analysis.roots.roots] if scheme.reads == Reads.ROOTS else []
        # Noise is fast near the zero of a root at any step, so only its usual rate can be resolved.
        noise = np.median(slopes.noise_rates(points, exact))
        fastest = max(np.sort(drift)[:, int(_OFTEN * drift.shape[1])].max(), noise)
    rounded = float(f"{fastest * 2**batch.term.level:.2g}")  # so that last digits decide nothing
    return math.ceil(math.log2(np.clip(rounded, 1, 2.0**64)))

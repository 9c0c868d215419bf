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
_FEWEST_LIVED = 3  # steps before paths stop; with fewer, fine and coarse paths are alike
_TOO_LONG = 2.0  # a rate times the step, where it is only known that the step is too long
_OFTEN = 0.9  # the quantile over paths: a drift's rate counts if a tenth of them meet it at once


def may_step_over_decay(question: Question) -> bool:
    """Return whether long implicit steps are provably right for the modes that decay.

    The drift must be affine, and so must whatever is integrated. Then the means obey a linear
    equation, which is enough for an affine quantity. With constant additive noise, any quantity
    will do: all that it reads is Gaussian, and the scheme keeps the stationary covariance at any
    step. The grid of a stiff estimate has short steps over which to forget the start.
    """
    equation, quantity = question.equation, question.quantity
    if question.analysis.stiffness <= STIFF or question.stop or quantity.extremes:
        return False
    if not (equation.diffusion.inputs("state") or equation.diffusion.inputs("time")):
        programs = [each.program for each in quantity.tracked if each.kind == "integral"]
    elif question.ito:
        programs = [quantity.outputs, *(each.program for each in quantity.tracked)]
    else:
        return False
    return all(map(is_affine, [equation.drift, *programs]))


def _look_at_paths(question: Question, batch: Batch, steps: Array) -> tuple[Floats, float]:
    """Return the fine paths' states after these steps, and the fastest rate at which they end.

    The states are ``(n, steps, paths)``. A path that has stopped keeps the last state that it was
    seen in, since it may have stopped only for its steps' length. The rate is times the step. The
    paths run on this process's CPU, in the kernel that their level uses anyway.
    """
    backend = "numpy" if question.options.backend == "numpy" else "auto"
    loop = question.on_host(backend).loop_for(batch._replace(with_gradient=False))
    paths, n = slice(0, len(batch.paths)), question.equation.n
    advance, rows, window = loop.advancer(paths), loop.first_rows(paths), loop.sizes(1)[1]
    places = {place: row for row, place in enumerate(loop.step.layout)}
    fine = [places["fine", i] for i in range(n)]
    states, done = np.empty((n, len(steps), len(batch.paths))), 0
    alive = np.ones(len(batch.paths), bool)
    for look, step in enumerate(steps.tolist()):
        while done < step and alive.any():
            advance(rows, done, done := min(done + window, step))
            if question.stop:
                alive = rows[places["alive", 0]] > 0
        before = states[:, look - 1] if look else question.y0.T
        states[:, look] = np.where(alive, rows[fine], before)
    if (alive & ~np.isfinite(rows[fine]).all(axis=0)).mean() > 1 / 2:
        return states, _TOO_LONG
    return states, _FEWEST_LIVED / max(rows[places["lived", 0]].mean(), 1) if question.stop else 0


def _points(question: Question, batch: Batch, with_paths: bool) -> tuple[Points, float]:
    """Return times across the span with the paths' states about then, and their rate of ending."""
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
    ending = 0.0
    if with_paths:
        seen, ending = _look_at_paths(question, batch, looks)
        states[:, 1:] = seen[:, looks.searchsorted(steps[1:])]
    points = Points(
        times=(grid[steps] + grid[steps + 1])[:, None] / 2,
        steps=lengths[steps >> level, None] / 2**level,
        states=states,
        parameters=question.parameters.shared,
        scales=question.cov.scales if question.cov else 1.0,
    )
    return points, ending


def resolving_level(question: Question, batch: Batch) -> int:
    """Return the first level that resolves the rates which the batch's paths meet."""
    scheme, slopes = SCHEMES[batch.scheme], slopes_of(question.equation)
    if scheme.for_stiff and may_step_over_decay(question):
        longest = np.diff(question.grid).max() / 2**batch.term.level
        fastest = slopes.fastest_undamped(question.parameters.shared) * longest
    else:
        with_paths = bool(batch.paths and (question.stop or not slopes.are_constant))
        points, ending = _points(question, batch, with_paths)
        drift = slopes.drift_rates(points)
        drift[0, np.isinf(drift[0])] = 0  # a start on the zero of a root, which paths leave at once
        if with_paths and not slopes.are_constant:
            drift = np.maximum(drift, np.minimum(slopes.overshoots(points), _TOO_LONG))
        exact = [*question.analysis.roots.roots] if scheme.reads == Reads.ROOTS else []
        # Noise is fast near the zero of a root at any step, so only its usual rate can be resolved.
        noise = np.median(slopes.noise_rates(points, exact))
        fastest = max(np.sort(drift)[:, int(_OFTEN * drift.shape[1])].max(), noise, ending)
    rounded = float(f"{fastest * 2**batch.term.level:.2g}")  # so that last digits decide nothing
    return math.ceil(math.log2(np.clip(rounded, 1, 2.0**64)))

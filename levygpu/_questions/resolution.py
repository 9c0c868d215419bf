"""The first level whose steps resolve an equation.

A scheme that is stable at any step settles on the answer of another, averaged equation: one with no
hops between wells, and no excursions of a fast coordinate. Its levels then agree, and no test on
their moments can tell. So an estimate must reach a level on which a step, times the fastest rate
that paths meet, is 1 at most.
"""

from __future__ import annotations

import math

import numpy as np

from .._analysis.structure.rates import Points, slopes_of
from .._base.rounding import rounded
from .._estimation.problem import Batch
from .._loops.grid import Refined
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads, Scheme
from .._steps.schemes.implicit import STABLE
from .decay import OFTEN
from .exemptions import exempt_coordinates
from .question import PIECES, Question
from .scouting import RATIO, Probe, follow

_FEWEST_LIVED = 3  # steps before paths stop; with fewer, fine and coarse paths are alike
_MOST_EARLY = 8  # the mean life over the median; if paths stop earlier still, they weigh little


def _points(question: Question, level: int, paths: int, probe: Probe | None) -> Points:
    """Return times across the span, with the probe's states about then or else the start."""
    grid = Refined(question.grid, level)
    lengths = np.diff(question.grid)
    steps = np.union1d(probe.steps if probe else [grid.size - 2], [0, lengths.argmax() << level])
    if question.equation.drift.inputs("time") or question.equation.diffusion.inputs("time"):
        steps = np.union1d(steps, np.linspace(0, grid.size - 2, PIECES).astype(int))
    states = np.tile(question.ranges.start[:, None, None].astype(float), (1, len(steps), paths))
    if probe:
        states[:, 1:] = probe.states_by(steps[1:])
    return Points(
        times=(grid[steps] + grid[steps + 1])[:, None] / 2,
        steps=lengths[steps >> level, None] / 2**level,
        states=states,
        parameters=question.parameters.shared,
        scales=question.analysis.scales,
    )


def _rate_of_ending(question: Question, scheme: Scheme, probe: Probe) -> float:
    """Return the rate at which a probe's paths are lost or stop, times the step."""
    if probe.lost > 1 / 2 or probe.lived is None:
        return STABLE if probe.lost > 1 / 2 else 0
    life = probe.lived.mean()
    # A bridge holds the noise still over a step, where these schemes vary it. Beside a barrier that
    # is a bias of the other sign, which hides the rest until a typical path lives a few steps.
    if scheme.differentiates and question.equation.diffusion.inputs("state"):
        life = np.clip(np.median(probe.lived), life / _MOST_EARLY, life)
    return _FEWEST_LIVED / max(life, 1)


class Resolution:
    """The levels that resolve a question, for each scheme. Schemes share their probes."""

    def __init__(self, question: Question) -> None:
        self._question = question
        self._probes: dict[tuple[str, int], Probe] = {}

    def _probe(self, batch: Batch) -> Probe:
        scheme = SCHEMES[batch.scheme]
        # Higher terms throw a long step's path so far that no rate is left to be seen there.
        is_tame = scheme.for_stiff or (scheme.follows_a_flow and self._question.analysis.conserved)
        name = scheme.name if is_tame or scheme.reads == Reads.ROOTS else "euler"
        if (key := (name, batch.term.level)) not in self._probes:
            self._probes[key] = follow(self._question, batch._replace(scheme=name))
        return self._probes[key]

    def level_for(self, batch: Batch) -> int:
        """Return the first level that resolves the rates which the batch's paths meet."""
        question = self._question
        scheme = SCHEMES[batch.scheme]
        level = batch.term.level
        slopes = slopes_of(question.equation)
        exempt = exempt_coordinates(question) if scheme.for_stiff else frozenset()
        moves = not (slopes.are_constant or len(exempt) == question.equation.n)
        probe = self._probe(batch) if batch.paths and (moves or question.stop) else None
        points = _points(question, level, max(len(batch.paths), 1), probe)
        drift = slopes.drift_rates(points, exempt)
        drift[0, np.isinf(drift[0])] = 0  # a start on the zero of a root, which paths leave at once
        if probe and moves:
            drift = np.maximum(drift, np.minimum(slopes.overshoots(points, exempt), STABLE))
        exact = [*question.analysis.roots.roots] if scheme.reads == Reads.ROOTS else []
        rates = [
            np.sort(drift)[:, int(OFTEN * drift.shape[1])].max(),
            # Noise is fast near a root's zero at any step, so only its usual rate can be resolved.
            np.median(slopes.noise_rates(points, [*exact, *exempt])),
            slopes.fastest_undamped(points, exempt) if exempt else 0,
            # A short step before a date is that many times the time left, which it must resolve.
            (RATIO - 1) / 2**level if exempt else 0,
            _rate_of_ending(question, scheme, probe) if probe else 0,
            question.truncation.rate_to_resolve(scheme.for_stiff) * question.longest_step(level),
        ]
        return math.ceil(math.log2(np.clip(rounded(max(rates) * 2**level), 1, 2.0**64)))

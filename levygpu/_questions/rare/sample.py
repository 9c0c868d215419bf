"""Paths that carry each of a question's quantities at each look, and their weights under a tilt."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy import special

from ..._analysis.structure.roots import with_roots_guarded
from ..._base.arguments import extremes
from ..._base.caching import cached_property
from ..._base.rounding import rounded
from ..._base.types import Array, Floats
from ..._equations.quantity import Quantity
from ..._equations.tilt import Tilt
from ..._estimation.allocation import PACK
from ..._estimation.problem import SHORT_STEPS, Batch, Term
from ..._loops.grid import Refined, cut
from ..._steps.schemes.implicit import STIFF
from ..choice import SchemeChoice
from ..question import PIECES, Question
from ..resolution import Resolution
from ..scouting import RATIO, level_with
from .populations import PathSpace, Target
from .splitting import KEPT, PATHS, Mode, Splitting

_MOST_NUMBERS = 1 << 13  # in the noise and the rows of a path that is split
MOST_SPLITTINGS = 24  # each of which takes a second or so
SMALL = 6  # coordinates or dates, up to which a step or a tilt may have terms for each


@dataclass
class RareSample:
    """The modes of each quantity at each look. A target that none were found for has none."""

    space: PathSpace
    modes: list[list[Mode]]  # by look, and then by quantity
    drawn: list[list[Mode]]  # those that had a splitting of their own, and serve the others too
    _likelihoods: dict[tuple[Tilt, int], Floats] = field(default_factory=dict)

    def by_saved_time(self, values: list[float]) -> Floats:
        """Return a value for each quantity at each saved time, from those at the looks."""
        question = self.space.question
        return np.reshape(values, (len(question.looks), -1))[question.look_of].ravel()

    @cached_property
    def means(self) -> Floats:
        """The rough size of each quantity at each saved time."""
        question = self.space.question
        means = rounded([sum(mode.mean for mode in each) for each in self.modes], 1)
        with np.errstate(divide="ignore"):  # between looks, a chance changes by a steady factor
            logs = np.log(means).reshape(len(question.looks), -1).T
        between = np.array([np.interp(question.saved, question.looks, each) for each in logs])
        return np.nan_to_num(np.exp(between.T.ravel()))

    def _weights(self, tilt: Tilt, mode: Mode) -> Floats:
        """Return the weight that the tilt would give each of a mode's paths, where it ends."""
        space, paths = self.space, mode.population
        if (key := (tilt, id(paths))) not in self._likelihoods:
            h = np.diff(space.grid)[:, None, None]
            drifts = np.stack(space.evaluate(tilt.drifts, space.along(paths, slice(-1))), axis=1)
            logs = [
                np.log(share) + (u * (np.sqrt(h) * paths.noise - h * u / 2)).sum(axis=1).cumsum(0)
                for share, u in zip(tilt.shares, np.split(drifts, len(tilt.shares), 1), strict=True)
            ]
            self._likelihoods[key] = np.pad(special.logsumexp(logs, axis=0), ((1, 0), (0, 0)))
        return np.exp(-self._likelihoods[key][mode.scores.ends, np.arange(PATHS)])

    def excesses(self, tilt: Tilt, modes: list[Mode]) -> tuple[Floats, Floats]:
        """Return each path's share of a mean, and how much rarer the tilt makes it than it should.

        Their products sum to 1 more than the estimate's variance, over its squared mean.
        """
        mean = sum(mode.mean for mode in modes)
        shares = [mode.chance / PATHS * mode.scores.size for mode in modes]
        weighed = [mode.scores.size * self._weights(tilt, mode) for mode in modes]
        return np.ravel(shares) / mean, np.where(np.ravel(shares) > 0, np.ravel(weighed) / mean, 0)


def pieces_to_steer(question: Question) -> Array:
    """Return into how many steps to cut each of the grid's, so that each look has many before it.

    On long steps a tilt could not steer, and its weights would go wild.
    """
    grid = question.grid
    looks = np.append(grid[question.looks], grid[-1])
    needed = SHORT_STEPS * np.diff(grid) / (looks[looks.searchsorted(grid[1:])] - grid[0])
    return np.exp2(np.ceil(np.log2(np.maximum(rounded(needed), 1))))


def _with_one_value(question: Question) -> Question:
    """Return the question with one start and one value of each parameter, to find rates at."""
    shared = question.parameters.shared.copy()
    for i, values in question.parameters.by_path.items():
        shared[i] = max(extremes(values), key=abs)
    parameters = replace(question.parameters, shared=shared, by_path={})
    return replace(question, y0=question.y0[:1], parameters=parameters, multilevel=True)


def _thinned(question: Question) -> Question:
    """Return the question on a grid with few times beside its looks and dates, if it has many."""
    grid = question.grid
    if grid.size <= RATIO * PIECES:
        return question
    some = np.linspace(0, grid.size - 1, PIECES + 1).round().astype(int)
    return question.on_grid(
        np.union1d(grid[np.union1d(some, question.looks)], question.dates),
        times=grid[question.looks],
    )


def _space_for(question: Question, may_step_over_decay: bool) -> PathSpace | None:
    """Return the paths on steps that resolve the equation, or None if those are too many."""
    equation, choice = question.equation, SchemeChoice(question)
    # Euler's steps inflate a mode that turns, and with it the chance of a tail.
    scheme = "euler" if equation.n > SMALL or choice.has_troubling_roots else "taylor"
    schemes = ["log-ode" if choice.noise_stays_on_surfaces else scheme]
    schemes += ["implicit"] if may_step_over_decay and choice.stiffness > STIFF else []
    if choice.has_troubling_roots:
        question = replace(question, equation=with_roots_guarded(equation))
    thin = _with_one_value(_thinned(question))
    thin = thin.on_grid(cut(thin.grid, pieces_to_steer(thin)))
    numbers = equation.n + equation.dim + len(question.quantity.tracked)
    most_steps, least = min(RATIO**2 * PIECES, _MOST_NUMBERS // numbers), level_with(thin, PIECES)
    for scheme in schemes:
        resolved = Resolution(thin).level_for(Batch(scheme, Term(least + 1), range(PACK // 2)))
        if (grid := Refined(thin.grid, max(least, resolved + 1))).size - 1 <= most_steps:
            space = PathSpace(question, grid[:], scheme)
            return space if space.step else None
    return None


@np.errstate(all="ignore")
def _rarity(splitting: Splitting, target: Target) -> float:
    """Return about how many deviations of plain paths the event lies from them."""
    near = splitting.space.scores(splitting.plain, target).nearness
    if (share := (near > 0).mean()) > 1 / PATHS:
        return -special.ndtri(share)
    near = near[np.isfinite(near)]
    deviations = -near.mean() / near.std() if near.size else np.inf
    return max(-special.ndtri(1 / PATHS), rounded(deviations))


def _served_by(splitting: Splitting, neighbours: list[list[Mode]], target: Target) -> list[Mode]:
    """Return the modes of the same quantity at a neighbouring time, if enough carry it here too."""
    seen = (splitting.seen_for(modes, target) for modes in neighbours if modes)
    suited = (modes for modes in seen if all(mode.carrying > KEPT * KEPT for mode in modes))
    return max(suited, key=lambda modes: sum(mode.mean for mode in modes), default=[])


@np.errstate(all="ignore")
def draw_sample(
    question: Question, quantity: Quantity, key: int, budget: float, is_for_a_test: bool
) -> RareSample | None:
    """Split paths for the quantity as it was asked. Return None if that would be too dear.

    A few looks, spread from the first to the last, have splittings of their own. One in between
    may be served by a neighbour's paths, unless its event seems clearly the commoner.
    """
    plain = replace(question.on_host(), quantity=quantity, tilt=None, gradient={})
    if not (space := _space_for(plain, may_step_over_decay=is_for_a_test)):
        return None
    splitting = Splitting(space, key, budget)
    steps = space.grid.searchsorted(question.grid[question.looks]).tolist()
    outputs = [quantity.outputs.select([k]) for k in range(quantity.size)]
    targets = [Target(output, last) for last, output in product(steps, outputs)]
    spread = np.linspace(len(steps) - 1, 0, max(MOST_SPLITTINGS // 3 // len(outputs), 2))
    anchors = {steps[k] for k in spread.round().astype(int)}
    # From the last time back, so that margins take their units from where they vary most.
    rarities = {each: _rarity(splitting, each) for each in targets[::-1]}
    found: dict[Target, list[Mode]] = {}
    drawn: dict[Target, list[Mode]] = {}
    for target in sorted(rarities, key=lambda each: (each.last not in anchors, rarities[each])):
        own = sorted((k for k in drawn if k.output == target.output), key=lambda k: k.last)
        place = sum(each.last < target.last for each in own)
        beside = [] if target.last in anchors else own[max(place - 1, 0) : place + 1]
        neighbours = [drawn[k] for k in beside if rarities[k] < rarities[target] + 1 / 2]
        is_hopeless = any(not drawn[k] and rarities[k] <= rarities[target] for k in own)
        climbs = sum(not (modes and modes[0].is_common) for modes in drawn.values())
        if served := _served_by(splitting, neighbours, target):
            found[target] = served
        elif climbs < MOST_SPLITTINGS and not is_hopeless:
            found[target] = drawn[target] = splitting.modes(target)
    modes = [found.get(each, []) for each in targets]
    return RareSample(space, modes, [*filter(None, drawn.values())])

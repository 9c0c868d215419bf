"""Paths drawn given a rare event, by subset simulation (Au and Beck, 2001).

A population climbs towards the event. Its nearest quarter is resampled, and the copies then take
Markov moves that may not fall back. No tilt is involved, so they can teach one, and test it.

Paths that end nearest may not lead to the likeliest mode. A magnet fails to switch by lingering at
its pole, which leaves no sign at the end unless it lingers to the last. So a second population
climbs by how near it stays all along.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._analysis.structure.rates import slopes_of
from ..._base.caching import cached_property
from ..._base.types import Array, Floats
from ..scouting import FEW
from .populations import PathSpace, Population, Scores, Target

PATHS = 2048
KEPT = 1 / 4
_MOVES = 6  # after each resampling, and three times as many at the end. Every third is a shift.
_ACCEPTED = 0.35  # the share of moves that mixes a population fastest
_MOST_MODES = 4  # of one population; more are taken as one wide mode
_RAREST = 1e-9  # of the event's chance, for an alternative that is sought. Its cube is the least.
ROUGHNESS = 8  # the factor by which a splitting's chance may be off


class Mode(NamedTuple):
    """Paths that carry a quantity in one way, and the rough chance of that."""

    target: Target
    population: Population
    scores: Scores
    chance: float

    @property
    def mean(self) -> float:
        return float(self.chance * self.scores.size.mean())

    @property
    def is_common(self) -> bool:
        """True if these are plain paths, of which enough carry the quantity."""
        return self.chance == 1 and self.carrying > FEW

    @property
    def carrying(self) -> float:
        """The share of its paths that carry the quantity."""
        return float((self.scores.nearness > 0).mean())


class Splitting:
    """Subset simulation in one space of paths, within a budget of path-steps."""

    def __init__(self, space: PathSpace, key: int, budget: float) -> None:
        self.space, self._budget = space, budget
        self._rng = np.random.default_rng([key, 1])
        self._step_size = 1.0

    @cached_property
    def plain(self) -> Population:
        """Independent paths, from which every climb starts."""
        shape = (len(self.space.grid) - 1, self.space.question.equation.dim, PATHS)
        noise = self._rng.standard_normal(shape)
        return self.space.population(noise, self._rng.integers(self.space.origins, size=PATHS))

    def _pcn_move(self, noise: Floats) -> Floats:
        """Propose noise by the preconditioned Crank-Nicolson rule (Cotter and others, 2013)."""
        fresh = self._rng.standard_normal(noise.shape, np.float32)
        return math.sqrt(1 - self._step_size**2) * noise + self._step_size * fresh

    def _cyclic_shift(self, noise: Floats) -> Floats:
        """Turn each path's noise round in time, since other moves hardly change when it hops."""
        steps = len(noise)
        shifts = self._rng.standard_normal(PATHS) * steps ** self._rng.random(PATHS)
        order = (np.arange(steps)[:, None] + shifts.round().astype(int)) % steps
        return np.take_along_axis(noise, order[:, None], axis=0)

    def _resample(self, mode: Mode, kept: Array, level: float | None) -> Mode:
        """Copy the kept paths, and move them above a height, or else within the event."""
        space, chance = self.space, mode.chance * kept.mean()
        copies = np.resize(np.flatnonzero(kept), PATHS)
        paths = Population(*(each[..., copies] for each in mode.population))
        scores = Scores(*(each[copies] for each in mode.scores))
        for turn in range(0 if chance > KEPT else _MOVES * (3 if level is None else 1)):
            shifts = turn % 3 == 2
            noise = (self._cyclic_shift if shifts else self._pcn_move)(paths.noise)
            tried = space.scores(proposed := space.population(noise, paths.origins), mode.target)
            accepted = tried.nearness > 0 if level is None else tried.height > level
            either: Callable[[Array, Array], Array] = partial(np.where, accepted)
            paths = Population(*map(either, proposed, paths))
            scores = Scores(*map(either, tried, scores))
            if not shifts:
                self._step_size = min(self._step_size * math.exp(accepted.mean() - _ACCEPTED), 1)
        return Mode(mode.target, paths, scores, chance)

    def _climb(self, target: Target, least: float) -> tuple[Mode, float] | None:
        """Climb until the event is common, unless that is rarer than ``least``. Give the height."""
        noise, origins, rows = self.plain
        so_far = Population(noise[: target.last], origins, rows[: target.last + 1])
        mode = Mode(target, so_far, self.space.scores(so_far, target), 1.0)
        self._step_size, level = 0.6, -np.inf
        while mode.carrying <= KEPT / (1 + target.lingers):
            before, level = level, np.sort(mode.scores.height)[int((1 - KEPT) * PATHS)]
            kept = mode.scores.height > level
            is_too_rare = mode.chance * kept.mean() <= least
            if is_too_rare or level <= before or self.space.path_steps > self._budget:
                return None
            mode = self._resample(mode, kept, level)
        return mode, level

    def _cluster_modes(self, mode: Mode) -> list[Mode]:
        """Part the paths that carry the quantity, by the side from which they meet the event."""
        space = self.space
        guide, slopes = space.guide(mode.target)
        program = space.graph.program([guide, space.graph.literal(0), *slopes.values()])
        near, *along = space.evaluate(program, space.along(mode.population))
        steps = np.arange(len(near))[:, None]
        met = (steps * ((near > 0) & (steps <= mode.scores.ends))).argmax(axis=0)
        there = np.array([each[met, np.arange(PATHS)] for each in along])
        sides = np.where(mode.scores.nearness > 0, np.vstack([there, -there]).argmax(axis=0), -1)
        if len(found := np.unique(sides[sides >= 0])) > _MOST_MODES:
            return [self._resample(mode, sides >= 0, None)]
        return [self._resample(mode, sides == side, None) for side in found]

    def seen_for(self, modes: list[Mode], target: Target) -> list[Mode]:
        """Return the same paths as they serve another target."""
        space = self.space
        return [
            Mode(target, k.population, space.scores(k.population, target), k.chance) for k in modes
        ]

    def _continued(self, mode: Mode) -> Mode:
        """Return a mode with its paths taken on to the last time, by noise that is new."""
        noise, origins, _ = mode.population
        if not (steps := len(self.plain.noise) - len(noise)):
            return mode
        noise = np.concatenate([noise, self._rng.standard_normal((steps, *noise.shape[1:]))])
        return mode._replace(population=self.space.population(noise, origins))

    @np.errstate(all="ignore")
    def modes(self, target: Target) -> list[Mode]:
        """Return the modes that are found in which paths carry a quantity."""
        return [*map(self._continued, self._modes_so_far(target))]

    def _modes_so_far(self, target: Target) -> list[Mode]:
        space = self.space
        modes = [Mode(target, self.plain, space.scores(self.plain, target), 1.0)]
        if not (is_common := modes[0].is_common):
            climbed = self._climb(target, _RAREST**3)
            if not (modes := self._cluster_modes(climbed[0]) if climbed else []):
                return []
        chance = sum(mode.chance * mode.carrying for mode in modes)
        count = len(space.alternatives(target.output))
        for one in (target._replace(only=k) for k in range(count if count > 1 else 0)):
            # An alternative that the climb passed over is rarer, but the quantity may be larger.
            met = max(each.carrying for each in self.seen_for(modes, one))
            if met < FEW and (climbed := self._climb(one, chance * _RAREST)):
                modes += self._cluster_modes(climbed[0])
        if slopes_of(space.question.equation).are_constant or is_common:
            return modes
        if climbed := self._climb(target._replace(lingers=True), chance / ROUGHNESS**2):
            new, level = climbed
            heights = (space.mean_nearness(mode.population, target) for mode in modes)
            seen = sum(k.chance * (h > level).mean() for k, h in zip(modes, heights, strict=True))
            if new.chance * new.carrying > ROUGHNESS * seen:
                modes += self._cluster_modes(new)
        return modes

"""Paths drawn given a rare event, by subset simulation (Au and Beck, 2001).

A population climbs towards the event. The nearest quarter is copied, and the copies' noise is then
shaken without letting them fall back. No tilt is involved, so they can teach one, and test it.

Paths that end nearest may not lead to the likeliest way. A magnet fails to switch by lingering at
its pole, which leaves no sign at the end unless it lingers to the last. So a second population
climbs by how near it stays all along.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._analysis.nearness import alternatives, nearness, nearness_to_stop
from ..._analysis.structure.rates import slopes_of
from ..._base.arrays import FLOAT64
from ..._base.rounding import rounded
from ..._base.types import Array, Floats
from ..._equations.tilt import roots_of
from ..._estimation.problem import Batch, Term
from ..._loops.choice import simulate
from ..._programs import derivative
from ..._programs.graph import Graph, Value
from ..._programs.program import Place, Program
from ..._sampling.increments import Increments
from ..._steps.solve_step import solve_step
from ..question import Question

PATHS = 2048
_KEPT = 1 / 4
_SHAKES = 6  # after each copying, and three times as many at the end. Every third is a slide.
_ACCEPTED = 0.35  # the share of shakes that mixes a population fastest
_MOST_CLIMBS = 48  # which reach a chance of 1e-29
_MOST_WAYS = 4  # of one population; more are taken as one wide way
_MET = 0.02  # the share of a way's paths from which it stands for an alternative too
_RAREST = 1e-9  # of the event's chance, for an alternative that is still sought
ROUGHNESS = 8  # the factor by which a splitting's chance may be off


class Paths(NamedTuple):
    """Paths on a grid. The last axis of each array is theirs."""

    nearness: Floats
    height: Floats  # by which they climb: their nearness at the end, or its mean over time
    size: Floats  # of the quantity
    ends: Array  # the step at which each stopped, or else that of the saved time
    noise: Floats  # (steps, dim, paths), standard normals
    states: Floats  # (steps + 1, n, paths)


class Target(NamedTuple):
    """One of a question's quantities, at one step of the grid."""

    output: Program
    last: int
    lingers: bool = False  # whether paths climb by their mean nearness
    only: int | None = None  # the alternative that they climb to, or None for any


class Way(NamedTuple):
    """Paths that carry a quantity in one way, and the rough chance of that."""

    target: Target
    paths: Paths
    chance: float

    @property
    def mean(self) -> float:
        return float(self.chance * self.paths.size.mean())


class Splitting:
    """Subset simulation of one question, on one grid and on this process's CPU."""

    def __init__(
        self, question: Question, grid: Floats, scheme: str, key: int, budget: float
    ) -> None:
        self.question, self.grid, self._budget = question, grid, budget
        self.graph = Graph(math.inf)
        self.path_steps = 0
        self._rng = np.random.default_rng([key, 1])
        self._recipe = replace(question.recipe(scheme, False), quantity=None, stop=None, tilt=None)
        self._recipe = replace(self._recipe, dtype=FLOAT64, inset=0.0)
        self.step = solve_step(self._recipe)
        self._root = roots_of(question.cov, question.equation.dim)[0]
        self._units: dict[Value, float] = {}
        self._shake = 1.0

    def read(self, array: str, index: int) -> Value:
        """Read an input, with the parameters as numbers so that whatever they decide folds."""
        if array == "parameter":
            return self.graph.literal(self.question.parameters.shared[index])
        return self.graph.input(array, index)

    def evaluate(self, program: Program, known: dict[Place, Array]) -> list[Floats]:
        shape = np.broadcast_shapes(*map(np.shape, known.values()))
        found = self.question.ranges.evaluate_at_start(program, known)
        return [np.broadcast_to(each, shape) for each in found]

    def _states(self, noise: Floats) -> Floats:
        question, h = self.question, np.diff(self.grid)[:, None]
        steps, dim, paths = noise.shape
        dW = (self._root @ noise if question.cov else noise) * np.sqrt(h)[..., None]
        no_areas = np.broadcast_to(0.0, (steps, paths, dim * (dim - 1) // 2))
        given = Increments(
            dW.transpose(0, 2, 1), no_areas, h, cov=question.cov and question.cov.matrix
        )
        batch = Batch(self._recipe.scheme.name, Term(0, False), range(paths))
        run = question.run(self.grid, batch, np.arange(steps + 1))
        run = replace(run, noise=given, sobol=False, dtype=FLOAT64)
        self.path_steps += steps * paths
        results = simulate(run, run.job(dim), question.equation, self.step, question.parameters)
        return results.outputs[0].transpose(0, 2, 1)

    def along(self, states: Floats) -> dict[Place, Array]:
        """Return the inputs of programs at these first states of paths, functionals included."""
        grid = self.grid[: len(states)]
        known: dict[Place, Array] = {("state", i): states[:, i] for i in range(states.shape[1])}
        known["time", 0] = grid[:, None]
        shared, h = self.question.parameters.shared, np.diff(grid, prepend=grid[0])[:, None]
        for k, (kind, program, dates) in enumerate(self.question.quantity.tracked):
            x: Array = self.evaluate(program, known)[0]
            if kind == "at":
                steps = np.arange(len(x))
                x = sum(
                    w * x[np.minimum(steps, self.grid.searchsorted(shared[d]))] for d, w in dates
                )
            elif kind == "integral":
                x = (h * (x + np.roll(x, 1, axis=0)) / 2).cumsum(axis=0)
            else:
                x = x[:1] if kind == "start" else getattr(np, kind).accumulate(x)
            known["tracked", k] = x
        return known

    def unit(self, margin: Value, known: dict[Place, Array] | None = None) -> Value:
        """Return a margin in units of its deviation on the first paths that were seen."""
        if margin not in self._units and known:
            (values,) = self.evaluate(self.graph.program([margin]), known)
            self._units[margin] = rounded(np.nanstd(values))
        deviation = self._units.get(margin, 1.0)
        return margin * (1 / deviation if 0 < deviation < math.inf else 1)

    def now(self, array: str, index: int) -> Value:
        """Read an input, with each functional as the present value of what it is taken of."""
        if array == "tracked":
            return self.question.quantity.tracked[index].program.run(self.graph, self.now)[0]
        return self.read(array, index)

    def guide(self, target: Target) -> tuple[Value, dict[int, Value]]:
        """Return how near to the event a state is at any time, and the slopes of that."""
        graph, stop = self.graph, self.question.stop
        to_stop = nearness_to_stop(stop, graph, self.now, self.unit) if stop else None
        guide = nearness(
            alternatives(target.output, graph, self.now, to_stop, self.unit), target.only
        )
        return guide, derivative.gradient(graph.program([guide]), graph, graph.input, "state")

    def _lingering(self, target: Target, known: dict[Place, Array]) -> Floats:
        (along,) = self.evaluate(self.graph.program(self.guide(target)[:1]), known)
        return np.nan_to_num(along[: target.last + 1].mean(axis=0), nan=-np.inf)

    def _alternatives(self, output: Program, known: dict[Place, Array] | None) -> list[Value]:
        to_stop = self.graph.input("to stop", 0) if self.question.stop else None
        return alternatives(output, self.graph, self.read, to_stop, lambda x: self.unit(x, known))

    def _paths(self, noise: Floats, target: Target) -> Paths:
        graph, stop = self.graph, self.question.stop
        output, last, lingers, only = target
        known = self.along(states := self._states(noise))
        ends, nearest = np.full(PATHS, last), np.full(PATHS, -np.inf)
        if stop:
            value = nearness_to_stop(stop, graph, self.read, lambda each: self.unit(each, known))
            (along,) = (each[: last + 1] for each in self.evaluate(graph.program([value]), known))
            # The start is left out, as it would tie all the paths that move away.
            nearest = np.fmax.reduce(along[1:], initial=-np.inf)
            ends = np.where(nearest > 0, (along > 0).argmax(axis=0), last)
        shape, each = (len(self.grid), PATHS), np.arange(PATHS)
        there = {place: np.broadcast_to(x, shape)[ends, each] for place, x in known.items()}
        there |= {("to stop", 0): nearest, ("stopped", 0): 1.0 * (nearest > 0)}
        value = nearness(self._alternatives(output, there), only)
        near, size = (self.evaluate(each, there)[0] for each in (graph.program([value]), output))
        near = np.where(np.isnan(near + 0 * size), -np.inf, near)
        height = self._lingering(target, known) if lingers else near
        return Paths(near, height, abs(size), ends, noise, states)

    def _shaken(self, noise: Floats) -> Floats:
        fresh = self._rng.standard_normal(noise.shape, np.float32)
        return math.sqrt(1 - self._shake**2) * noise + self._shake * fresh

    def _slid(self, noise: Floats) -> Floats:
        """Turn each path's noise round in time, since shaking hardly moves the time of a hop."""
        steps = len(noise)
        shifts = self._rng.standard_normal(PATHS) * steps ** self._rng.random(PATHS)
        order = (np.arange(steps)[:, None] + shifts.round().astype(int)) % steps
        return np.take_along_axis(noise, order[:, None], axis=0)

    def _renewed(self, way: Way, kept: Array, level: float | None) -> Way:
        """Copy the kept paths, and shake them above a height, or else within the event."""
        chance = way.chance * kept.mean()
        paths = Paths(*(each[..., np.resize(np.flatnonzero(kept), PATHS)] for each in way.paths))
        for turn in range(0 if chance > _KEPT else _SHAKES * (3 if level is None else 1)):
            slides = turn % 3 == 2
            tried = self._paths((self._slid if slides else self._shaken)(paths.noise), way.target)
            stays_up = tried.nearness > 0 if level is None else tried.height > level
            paths = Paths(*(np.where(stays_up, *pair) for pair in zip(tried, paths, strict=True)))
            if not slides:
                self._shake = min(self._shake * math.exp(stays_up.mean() - _ACCEPTED), 1)
        return Way(way.target, paths, chance)

    def _climb(self, target: Target, least: float) -> tuple[Way, float] | None:
        """Climb until the event is common, unless that is rarer than ``least``. Give the height."""
        shape = (len(self.grid) - 1, self.question.equation.dim, PATHS)
        way = Way(target, self._paths(self._rng.standard_normal(shape), target), 1.0)
        self._shake, level = 0.6, -np.inf
        for _ in range(_MOST_CLIMBS):
            if (way.paths.nearness > 0).mean() > _KEPT / (1 + target.lingers):
                return way, level
            before, level = level, np.sort(way.paths.height)[int((1 - _KEPT) * PATHS)]
            kept = way.paths.height > level
            if (
                way.chance * kept.mean() <= least
                or level <= before
                or self.path_steps > self._budget
            ):
                break
            way = self._renewed(way, kept, level)
        return None

    def _parted(self, way: Way) -> list[Way]:
        """Part the paths that carry the quantity, by the side from which they meet the event."""
        guide, slopes = self.guide(way.target)
        program = self.graph.program([guide, self.graph.literal(0), *slopes.values()])
        near, *along = self.evaluate(program, self.along(way.paths.states))
        steps = np.arange(len(near))[:, None]
        met = (steps * ((near > 0) & (steps <= way.paths.ends))).argmax(axis=0)
        there = np.array([each[met, np.arange(PATHS)] for each in along])
        sides = np.where(way.paths.nearness > 0, np.vstack([there, -there]).argmax(axis=0), -1)
        if len(found := np.unique(sides[sides >= 0])) > _MOST_WAYS:
            return [self._renewed(way, sides >= 0, None)]
        return [self._renewed(way, sides == side, None) for side in found]

    @np.errstate(all="ignore")
    def ways(self, target: Target) -> list[Way]:
        """Return the ways that are found in which paths carry a quantity."""
        climbed = self._climb(target, 0)
        ways = self._parted(climbed[0]) if climbed else []
        chance = sum(way.chance for way in ways)
        count = len(self._alternatives(target.output, None))
        for one in (target._replace(only=k) for k in range(count if ways and count > 1 else 0)):
            # An alternative that the climb passed over is rarer, but the quantity may be larger.
            met = ((self._paths(way.paths.noise, one).nearness > 0).mean() for way in ways)
            if max(met) < _MET and (climbed := self._climb(one, chance * _RAREST)):
                ways += self._parted(climbed[0])
        if slopes_of(self.question.equation).are_constant or chance > _KEPT:
            return ways
        if climbed := self._climb(target._replace(lingers=True), chance / ROUGHNESS**2):
            new, level = climbed
            heights = (self._lingering(target, self.along(way.paths.states)) for way in ways)
            seen = sum(k.chance * (h > level).mean() for k, h in zip(ways, heights, strict=True))
            if new.chance * (new.paths.nearness > 0).mean() > ROUGHNESS * seen:
                ways += self._parted(new)
        return ways

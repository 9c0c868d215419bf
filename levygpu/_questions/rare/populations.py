"""Paths that are made from given noise, and how near each comes to carrying a quantity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._analysis.nearness import alternatives, nearness, nearness_to_stop
from ..._base.arrays import FLOAT64, to_host
from ..._base.rounding import rounded
from ..._base.types import Array, Floats
from ..._equations.tilt import roots_of
from ..._estimation.problem import Batch, Term
from ..._loops.choice import loop_for
from ..._programs import derivative
from ..._programs.graph import Graph, Value
from ..._programs.program import Place, Program
from ..._sampling.increments import Increments
from ..._steps.parts import functionals_of
from ..._steps.parts.diffusion import Diffusion
from ..._steps.solve_step import solve_step
from ..question import Question
from ..scouting import scout


class Population(NamedTuple):
    """Paths on a grid, which neither stop nor are tilted. The last axis of each array is theirs."""

    noise: Floats  # (steps, dim, paths), standard normals
    origins: Array  # whose start and parameters each has, where those differ from path to path
    rows: Floats  # (steps + 1, states and functionals, paths)


class Target(NamedTuple):
    """One of a question's quantities, at one step of the grid."""

    output: Program
    last: int
    lingers: bool = False  # whether paths climb by their mean nearness
    only: int | None = None  # the alternative that they climb to, or None for any


class Scores(NamedTuple):
    """What each path of a population is worth to a target."""

    nearness: Floats  # positive if it carries the quantity
    height: Floats  # by which it climbs: its nearness at the end, or the mean of that over time
    size: Floats  # of the quantity
    ends: Array  # the step at which it stopped, or else that of the target


class PathSpace:
    """One question's paths on one grid, on this process's CPU."""

    def __init__(self, question: Question, grid: Floats, scheme: str) -> None:
        self.question, self.grid, self._scheme = question, grid, scheme
        self.graph = Graph(math.inf)
        self.path_steps = 0
        functionals = functionals_of(question.quantity)
        recipe = replace(
            question.recipe(scheme, coupled=False),
            parts=(Diffusion(), *functionals),
            outputs=self.graph.program(self.graph.input("tracked", k.index) for k in functionals),
            reports_early=True,
            sees_between=False,  # so that a path is a function of its noise
            dtype=FLOAT64,
            inset=0.0,
        )
        self.step = solve_step(recipe)
        self._root = roots_of(question.cov, question.equation.dim)[0]
        self._own = {i: to_host(values) for i, values in question.parameters.by_path.items()}
        self._units: dict[Value, float] = {}

    @property
    def origins(self) -> int:
        """The number of paths that have a start or parameters of their own, or 1."""
        return max([len(self.question.y0), *map(len, self._own.values())])

    def population(self, noise: Floats, origins: Array) -> Population:
        """Return the paths that this noise drives, over as many of the grid's steps as it has."""
        assert self.step
        steps, dim, paths = noise.shape
        question, grid = self.question, self.grid[: steps + 1]
        h = np.diff(grid)[:, None]
        dW = (self._root @ noise if question.cov else noise) * np.sqrt(h)[..., None]
        no_areas = np.broadcast_to(0.0, (steps, paths, dim * (dim - 1) // 2))
        cov = question.cov and question.cov.matrix
        given = Increments(dW.transpose(0, 2, 1), no_areas, h, cov=cov)
        own = replace(question.parameters, by_path={i: k[origins] for i, k in self._own.items()})
        question = replace(question, y0=question.y0[origins % len(question.y0)], parameters=own)
        batch = Batch(self._scheme, Term(0, coupled=False), range(paths))
        run = question.run(grid, batch, np.arange(steps + 1))
        run = replace(run, noise=given, sobol=False, dtype=FLOAT64)
        rows = np.empty((steps + 1, paths, self.step.n))
        next(scout(loop_for(run, run.job(dim), self.step, own), [steps], [rows]))
        self.path_steps += steps * paths
        return Population(noise, origins, rows.transpose(0, 2, 1))

    def along(self, population: Population, times: slice = slice(None)) -> dict[Place, Array]:
        """Return the inputs of programs on a population's paths, each as (times, paths)."""
        rows, n = population.rows[times], self.question.equation.n
        known: dict[Place, Array] = {("state", i): rows[:, i] for i in range(n)}
        known |= {("tracked", k): rows[:, n + k] for k in range(rows.shape[1] - n)}
        known |= {("parameter", i): values[population.origins] for i, values in self._own.items()}
        return known | {("time", 0): self.grid[: len(population.rows)][times, None]}

    def read(self, array: str, index: int) -> Value:
        """Read an input, with shared parameters as numbers so that whatever they decide folds."""
        if array == "parameter" and index not in self._own:
            return self.graph.literal(self.question.parameters.shared[index])
        return self.graph.input(array, index)

    def evaluate(self, program: Program, known: dict[Place, Array]) -> list[Floats]:
        """Return a program's outputs, each in the shape of all the inputs together."""
        shape = np.broadcast_shapes(*map(np.shape, known.values()))
        found = self.question.ranges.evaluate_at_start(program, known)
        return [np.broadcast_to(each, shape) for each in found]

    def _unit(self, margin: Value, known: dict[Place, Array] | None = None) -> Value:
        """Return a margin in units of its deviation on the first paths that were seen."""
        if margin not in self._units and known:
            (values,) = self.evaluate(self.graph.program([margin]), known)
            self._units[margin] = rounded(np.nanstd(values))
        deviation = self._units.get(margin, 1.0)
        return margin * (1 / deviation if 0 < deviation < math.inf else 1)

    def _now(self, array: str, index: int) -> Value:
        """Read an input, with each functional as the present value of what it is taken of."""
        if array == "tracked":
            return self.question.quantity.tracked[index].program.run(self.graph, self._now)[0]
        return self.read(array, index)

    def guide(self, target: Target) -> tuple[Value, dict[int, Value]]:
        """Return how near to the event a state is at any time, and the slopes of that."""
        graph, stop = self.graph, self.question.stop
        to_stop = nearness_to_stop(stop, graph, self._now, self._unit) if stop else None
        among = alternatives(target.output, graph, self._now, to_stop, self._unit)
        guide = nearness(among, target.only)
        return guide, derivative.gradient(graph.program([guide]), graph, graph.input, "state")

    def mean_nearness(self, population: Population, target: Target) -> Floats:
        """Return how near to the event each path stays, on average over time."""
        known = self.along(population, slice(target.last + 1))
        (along,) = self.evaluate(self.graph.program(self.guide(target)[:1]), known)
        return np.nan_to_num(along.mean(axis=0), nan=-np.inf)

    def alternatives(self, output: Program, known: dict[Place, Array] | None = None) -> list[Value]:
        """Return a nearness for each alternative by which paths carry an output."""
        graph, unit = self.graph, partial(self._unit, known=known)
        to_stop = graph.input("to stop", 0) if self.question.stop else None
        return alternatives(output, graph, self.read, to_stop, unit, self._read_unstopped)

    def _read_unstopped(self, array: str, index: int) -> Value:
        return self.read(array if array == "parameter" else f"unstopped {array}", index)

    def scores(self, population: Population, target: Target) -> Scores:
        """Return what each path is worth to a target, where it stops or at the target's time."""
        graph, stop, paths = self.graph, self.question.stop, population.origins.size
        known = self.along(population, slice(target.last + 1))
        ends, nearest = np.full(paths, target.last), np.full(paths, -np.inf)
        if stop:
            value = nearness_to_stop(stop, graph, self.read, lambda each: self._unit(each, known))
            (along,) = self.evaluate(graph.program([value]), known)
            # The start is left out, as it would tie all the paths that move away.
            nearest = np.fmax.reduce(along[1:], initial=-np.inf)
            ends = np.where(nearest > 0, (along > 0).argmax(axis=0), target.last)
        shape, each = (target.last + 1, paths), np.arange(paths)
        there = {place: np.broadcast_to(x, shape)[ends, each] for place, x in known.items()}
        there |= {(f"unstopped {array}", i): x[-1] for (array, i), x in known.items()}
        there |= {("to stop", 0): nearest, ("stopped", 0): 1.0 * (nearest > 0)}
        value = nearness(self.alternatives(target.output, there), target.only)
        near, size = (self.evaluate(k, there)[0] for k in (graph.program([value]), target.output))
        near = np.where(np.isnan(near + 0 * size), -np.inf, near)
        height = self.mean_nearness(population, target) if target.lingers else near
        return Scores(near, height, np.nan_to_num(abs(size), nan=0), ends)

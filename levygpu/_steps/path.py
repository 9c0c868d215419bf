"""One discrete path as a list of parts, each of which writes its own lines of a step.

A coarse path's bridges may look at the fine path's noise, as in Giles (2008), provided that their
law given the coarse path stays the same. Two things follow. Only one bridge of a step may look, or
the shared noise would tie them together. And none may in a step that reads an area or draws
a square root, since those are not independent of that noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

from .._base.caching import cached_property
from .._equations.guarantees import Keeps
from .._programs.graph import Value
from .._programs.program import Place, Program
from .bridge import Bridge
from .step import Role
from .symbolic import SymbolicNoise
from .writer import Point, StepWriter

_Found = TypeVar("_Found")


class Draws(NamedTuple):
    """A step's noise, and the logarithms of the uniforms that its parts draw."""

    noise: SymbolicNoise
    log_uniform: Callable[[int], Value]


class Watcher(Protocol):
    """Something that a step's bridge may reach, such as a boundary or a record."""

    @property
    def remoteness(self) -> Value:
        """Minus the logarithm of the chance of that, while it is in doubt."""


class Part:
    """A part of a path. It is a frozen dataclass, so that equal parts share a compiled step.

    A step calls each of the methods from `arrive` to `finish` on all parts, before the next.
    """

    keeps: ClassVar[Keeps] = Keeps.NOTHING
    uniforms: ClassVar[int] = 0  # that it draws in each step
    is_bridged: ClassVar[bool] = False  # whether it reads the Brownian bridge between a step's ends

    def rows(self, path: Path) -> dict[Place, Role]:
        """Return the rows that the part carries from step to step."""
        return {}

    def start(self, path: Path) -> None:
        """Set the part's rows at the first time. Those that are left start at zero."""

    def arrive(self, path: Path, t: Value) -> None:
        """Act at one of the grid's times, before the step from there or a report."""

    def steer(self, move: Move) -> None:
        """Change the noise of a step."""

    def displace(self, move: Move) -> None:
        """Change the state in which a step ends."""

    def finish(self, move: Move) -> None:
        """Set the part's rows at the end of a step."""

    def watchers(self, move: Move) -> Sequence[Watcher]:
        """Return what the part looks for on a step's bridge."""
        return ()

    def merge_draws(self, move: Move) -> dict[Place, Value]:
        """Return rows that gather a fine step's uniforms, for a coarse step that spans many."""
        return {}

    def report(self, path: Path, values: list[Value]) -> list[Value]:
        """Return the quantities with whatever the part adds to them."""
        return values


@dataclass(frozen=True)
class Functional(Part):
    """A number that a path keeps of its past, and that quantities read as ``("tracked", index)``.

    A new kind needs `first` and `between`. Its ``program`` gives the argument at any point.
    """

    is_dated: ClassVar[bool] = False  # then it is not known all along the path

    index: int
    program: Program
    dates: tuple[tuple[int, float], ...] = ()  # as in a `Tracked`

    def first(self, path: Path, point: Point) -> Value:
        """Return the functional at the start."""
        raise NotImplementedError

    def between(self, path: Path, old: Value, before: Point, after: Point) -> Value:
        """Return the functional at a later point, where a path may end, from its ``old`` value."""
        raise NotImplementedError

    def over(self, move: Move, old: Value) -> Value:
        """Return the functional after a whole step."""
        return self.between(move.path, old, move.before, move.after)

    def so_far(self, path: Path, old: Value, point: Point) -> Value:
        """Return the functional as it is reported before the last time."""
        return old

    def argument(self, path: Path, point: Point) -> Value:
        """Return the value at a point of the expression that the functional is taken of."""
        return path.writer.value(self.program, point)

    def rows(self, path: Path) -> dict[Place, Role]:
        return {path.names.tracked(self.index): Role.PLAIN}

    def start(self, path: Path) -> None:
        path.carried[path.names.tracked(self.index)] = self.first(path, path.at(path.writer.start))

    def finish(self, move: Move) -> None:
        move.path.carried[move.path.names.tracked(self.index)] = move.after.tracked(self.index)


class RowNames(NamedTuple):
    """The places of the rows that any path may have. A step can take several paths at once."""

    number: int
    state_array: str
    is_coarse: bool = False

    def state(self, i: int) -> Place:
        return self.state_array, i

    def tracked(self, k: int) -> Place:
        return f"tracked {self.number}", k

    @property
    def weight(self) -> Place:
        """The chance of not having stopped, times the weight that undoes a tilt."""
        return "alive", self.number


FINE, COARSE = RowNames(0, "fine"), RowNames(1, "coarse", is_coarse=True)


@dataclass
class Move:
    """One step of one path, as its parts write it."""

    path: Path
    before: Point
    end: Value
    noise: SymbolicNoise
    y: Sequence[Value]  # the state at the end
    draws: Draws
    halves: Sequence[Draws]  # the fine path's draws, if a bridge may look at them
    _kept: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def after(self) -> Point:
        """The end of the step, with each functional written when it is first read."""

        @cache
        def tracked(k: int) -> Value:
            return self.path.functionals[k].over(self, self.before.tracked(k))

        return Point(self.end, self.y, tracked, self.before.step)

    @cached_property
    def bridge(self) -> Bridge:
        return Bridge(self.path.writer, self.before, self.after)

    def once(self, write: Callable[[Move], _Found]) -> _Found:
        """Return what a part's method gives for this step, calling it only the first time."""
        if write not in self._kept:
            self._kept[write] = write(self)
        return self._kept[write]

    def uniform_index(self, part: Part) -> int:
        """Return the number of a part's first uniform, among those of the step."""
        parts = self.path.parts
        return sum(each.uniforms for each in parts[: parts.index(part)])

    def may_look(self, watcher: Watcher) -> Value:
        """Return whether this is the one watcher that may look at the fine path's draws."""
        return self._nearest[id(watcher)]

    @cached_property
    def _nearest(self) -> dict[int, Value]:
        """For each watcher, whether it is the first of the least remote."""
        graph = self.end.graph
        watchers = [each for part in self.path.parts for each in part.watchers(self)]
        if len(watchers) == 1:
            return {id(watchers[0]): graph.literal(True)}
        least = graph.combine("minimum", [each.remoteness for each in watchers])
        taken, flags = graph.literal(False), {}
        for each in watchers:
            flags[id(each)] = each.remoteness.equals(least) & taken.to("logical_not")
            taken |= flags[id(each)]
        return flags


class Path:
    """One path as it is written. `carried` holds its rows after the steps so far."""

    def __init__(self, writer: StepWriter, names: RowNames) -> None:
        self.writer, self.names = writer, names
        self.parts: Sequence[Part] = writer.recipe.parts
        self.functionals = [each for each in self.parts if isinstance(each, Functional)]
        self.states = [*map(names.state, range(writer.equation.n))]
        roles = dict.fromkeys(self.states, Role.PLAIN)
        for part in self.parts:
            roles |= part.rows(self)
        writer.roles |= {array: role for (array, _), role in roles.items()}
        self.carried = {place: writer.graph.input(*place) for place in roles}

    def at(self, t: Value) -> Point:
        """Return the path as its rows now have it."""
        tracked = [self.carried[self.names.tracked(each.index)] for each in self.functionals]
        return Point(t, [self.carried[place] for place in self.states], tracked.__getitem__)

    def start(self) -> None:
        """Put the path at the writer's start, in the state that the array "y0" holds."""
        self.carried = dict.fromkeys(self.carried, self.writer.graph.literal(0))
        self.carried |= zip(self.states, self.writer.state_in("y0"), strict=True)
        # The functionals come first, since other parts may read them.
        for part in sorted(self.parts, key=lambda each: not isinstance(each, Functional)):
            part.start(self)

    def advance(self, start: Value, end: Value, draws: Draws, halves: Sequence[Draws] = ()) -> Move:
        """Write one step. ``halves`` are the fine path's draws, if bridges may look at them."""
        for part in self.parts:
            part.arrive(self, start)
        before = self.at(start)._replace(step=(start, end))
        move = Move(self, before, end, draws.noise, before.y, draws, halves)
        for part in self.parts:
            part.steer(move)
        for part in self.parts:
            part.displace(move)
        self.carried |= zip(self.states, move.y, strict=True)
        for part in self.parts:
            part.finish(move)
        return move

    def ended_at(self, before: Point, there: Point) -> Point:
        """Return a later point with the functionals of a path that goes straight there and ends."""

        @cache
        def tracked(k: int) -> Value:
            return self.functionals[k].between(self, before.tracked(k), before, ended)

        ended = there._replace(tracked=tracked)
        return ended

    def outputs(self, point: Point, stopped: float) -> list[Value]:
        """Return the quantities of a path that ends at a point."""
        graph, outputs = self.writer.graph, self.writer.recipe.outputs
        read = self.writer.reader(point._replace(step=None))
        return outputs.run(
            graph, lambda array, i: graph.literal(stopped) if array == "stopped" else read(array, i)
        )

    def values(self, t: Value, guarded: bool = True) -> list[Value]:
        """Return the quantities at the path's present time. If ``guarded``, a lost one has NaN."""
        for part in self.parts:
            part.arrive(self, t)
        held = point = self.at(t)
        if self.writer.recipe.reports_early:
            point = held._replace(
                tracked=lambda k: self.functionals[k].so_far(self, held.tracked(k), held)
            )
        values = self.outputs(point, stopped=0)
        if guarded:
            sizes = map(abs, [*held.y, *map(held.tracked, range(len(self.functionals)))])
            finite = self.writer.graph.combine("add", sizes) < math.inf
            values = [finite.choose(value, math.nan) for value in values]
        if self.names.weight in self.carried:
            values = [value.to("chain", self.carried[self.names.weight]) for value in values]
        for part in self.parts:
            values = part.report(self, values)
        return values

"""The step of one level: a fine path, and for a correction the coarse path on the same noise."""

from __future__ import annotations

import math
from functools import lru_cache, partial

from .._programs.graph import Graph, TooLargeError, Value
from .._programs.program import Place, Program
from .parts.stop import Stopping
from .path import COARSE, FINE, Draws, Path, RowNames
from .schemes.base import Reads
from .sensitivities import KINDS, places_reached, with_derivatives
from .step import MOST_KEPT, SHARED, VARIATES, Role, Step, Written, assemble_step
from .writer import Recipe, StepWriter

# What a level reports of each quantity, in its first rows: by kind, then derivative, then quantity.
# Without a coarse path, only the first kind. With a stop, the steps that a path lived follow.
_LIVED = ("steps lived", 0)
LIVED_SO_FAR = ("lived", 0)
# An antithetic twin of each path. The coarse one has the same states, with the twin's bridges.
_FINE_TWIN, _COARSE_TWIN = RowNames(2, "twin"), COARSE._replace(number=3)
_MOST_PATHS = 4


def _stops(recipe: Recipe) -> bool:
    return any(isinstance(part, Stopping) for part in recipe.parts)


class _LevelWriter:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self.writer = StepWriter(recipe)
        self.writer.roles |= dict.fromkeys(KINDS, Role.REPORTED)
        self._antithetic = recipe.scheme.reads == Reads.HALVES
        self.writer.graph.allowance *= _MOST_PATHS
        self._names = [FINE]

    def _paths(self) -> list[Path]:
        return [Path(self.writer, names) for names in self._names]

    def _first_rows(self) -> dict[Place, Value]:
        for path in (paths := self._paths()):
            path.start()
        return {
            k: value for path in paths for k, value in path.carried.items() if value.number != 0
        }

    def _draws(self, prefix: str, h: Value) -> Draws:
        graph = self.writer.graph
        read = self.writer.noise_in(prefix)
        area = (lambda j, k: graph.literal(0)) if self._antithetic else read.area
        noise = self.writer.noise(read.dW.__getitem__, area, h, prefix)
        return Draws(noise, partial(graph.input, f"{prefix}log uniform"))

    def _fine(self, path: Path) -> dict[Place, Value]:
        writer = self.writer
        lived = {}
        if _stops(self._recipe):
            is_alive = path.carried[path.names.weight] > 0
            lived[LIVED_SO_FAR] = writer.graph.input(*LIVED_SO_FAR) + is_alive
        path.advance(writer.start, writer.end, self._draws("", writer.end - writer.start))
        return path.carried | lived

    def _coarse(self, may_look: bool) -> dict[Place, Value]:
        writer = self.writer
        start = writer.start
        end = writer.end
        h = writer.end - writer.start
        self._names += [COARSE, _FINE_TWIN] if self._antithetic else [COARSE]
        if self._antithetic and self._recipe.bridged:
            self._names.append(_COARSE_TWIN)
        halves = [self._draws(prefix, 0.5 * h) for prefix in ("held ", "")]
        first, second = (half.noise for half in halves)
        area = first.area if self._antithetic else partial(first.area_with, second)
        whole = writer.noise(lambda j: first.dW[j] + second.dW[j], area, h)
        whole.halves = (first, second)
        whole.fine_states = [writer.state_in(array) for array in ("last fine", "fine")]
        _, coarse, *twins = self._paths()
        for path, order in zip((coarse, *twins[1:]), (halves, halves[::-1]), strict=False):
            path.advance(start, end, Draws(whole, order[0].log_uniform), order if may_look else ())
        if twins:
            twins[0].advance(start, start + 0.5 * h, halves[1])
            twins[0].advance(start + 0.5 * h, end, halves[0])
        rows = {place: value for path in (coarse, *twins) for place, value in path.carried.items()}
        return rows | {("kept", index): value for index, value in whole.kept.items()}

    def _report(self) -> dict[Place, Value]:
        values = [path.values(self.writer.end) for path in self._paths()]
        rows = values
        if len(values) > 1:
            fine, coarse = (
                [sum(pair[1:], pair[0]) * (1 / len(pair)) for pair in zip(*side, strict=True)]
                for side in (values[::2], values[1::2])
            )
            rows = [[a - b for a, b in zip(fine, coarse, strict=True)], *values[:2]]
        lived = {_LIVED: self.writer.graph.input(*LIVED_SO_FAR)} if _stops(self._recipe) else {}
        return lived | {
            (kind, k): value
            for kind, row in zip(KINDS, rows, strict=False)
            for k, value in enumerate(row)
        }

    def noisy_changes(self) -> dict[Place, Program]:
        graph = self.writer.graph
        (path,) = self._paths()
        before = path.values(self.writer.end, guarded=False)
        fine = self._fine(path)
        after = path.values(self.writer.end, guarded=False)
        updates = {
            "start": self._first_rows(),
            "fine": fine,
            "report": {(KINDS[0], k): value for k, value in enumerate(before)},
            "change": {(KINDS[0], k): value - before[k] for k, value in enumerate(after)},
        }
        plain = {name: Written.of(graph, values) for name, values in updates.items()}
        written = with_derivatives(plain, self._recipe, self.writer.roles, ("report", "change"))
        noises = [place for place in written["fine"].program.places if place[0] in VARIATES]
        moved = places_reached([written["fine"], written["report"]], self.writer.roles, noises)
        change = written["change"]
        return {p: change.program.select([k]) for k, p in enumerate(change.places) if p in moved}

    def written(self) -> dict[str, Written]:
        graph = self.writer.graph
        updates = {"fine": self._fine(*self._paths())}
        if self._recipe.coupled:
            fine = graph.program(updates["fine"].values())
            updates["coarse"] = self._coarse(not (fine.inputs("area") or fine.inputs("root")))
            # The coarse step comes after the second fine one, so the first's noise waits two turns.
            needs = graph.program(updates["coarse"].values())
            for array in VARIATES:
                for index in needs.inputs(f"held {array}"):
                    updates["fine"][f"held {array}", index] = graph.input(f"last {array}", index)
                    updates["fine"][f"last {array}", index] = graph.input(array, index)
            for index in needs.inputs("last fine"):
                updates["fine"]["last fine", index] = graph.input("fine", index)
        updates["report"] = self._report()
        updates["start"] = self._first_rows()
        return {name: Written.of(graph, values) for name, values in updates.items()}


def reported_places(recipe: Recipe) -> list[Place]:
    columns = range(len(recipe.derivatives) * len(recipe.outputs.outputs))
    places = [(kind, k) for kind in KINDS[: 3 if recipe.coupled else 1] for k in columns]
    return places + ([_LIVED] if _stops(recipe) else [])


@lru_cache(maxsize=MOST_KEPT)
def level_step(recipe: Recipe) -> Step | None:
    """Return a level's step, or None if it would take more operations than a program may."""
    roles = (level := _LevelWriter(recipe)).writer.roles
    try:
        written = with_derivatives(level.written(), recipe, roles, ("report",))
    except TooLargeError:
        return None
    return assemble_step(
        written, reported_places(recipe), roles, recipe.by_path, recipe.equation.dim
    )


@lru_cache(maxsize=MOST_KEPT)
def noisy_changes(recipe: Recipe) -> dict[Place, Program]:
    """Return, for each reported place that noise can reach, what a step adds to it."""
    return _LevelWriter(recipe).noisy_changes()


@lru_cache(maxsize=MOST_KEPT)
def between_two_paths(program: Program) -> Program:
    """Return a program for the difference in an output between two paths."""
    graph = Graph(math.inf)

    def other(array: str, index: int) -> Value:
        return graph.input(array if array in SHARED else f"other {array}", index)

    return graph.program([program.run(graph, graph.input)[0] - program.run(graph, other)[0]])

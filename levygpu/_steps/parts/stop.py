"""The end of a path, where a condition first holds."""

from __future__ import annotations

from dataclasses import dataclass

from ..._equations.guarantees import Keeps
from ..._equations.stop import Stop
from ..._programs.graph import Value
from ..._programs.program import Place
from ..crossing import Boundary, Crossing, Event
from ..path import Move, Part, Path
from ..step import END_TIME, Role
from ..writer import Point


@dataclass(frozen=True)
class Stopping(Part):
    """A stop that is weighed, as an estimate's is.

    Each step adds the quantities where the path would have stopped, times the chance that it did.
    That has the mean of a stop that is drawn, and varies far less from level to level.
    """

    keeps = Keeps.SIGNS | Keeps.SLOPES
    is_bridged = True

    stop: Stop

    def _totals(self, path: Path) -> list[Place]:
        count = len(path.writer.recipe.outputs.outputs)
        return [(f"total {path.names.number}", k) for k in range(count)]

    def rows(self, path: Path) -> dict[Place, Role]:
        return dict.fromkeys(self._totals(path), Role.PLAIN) | {path.names.weight: Role.LIVE}

    def start(self, path: Path) -> None:
        path.carried[path.names.weight] = path.writer.graph.literal(1)

    def _crossing(self, move: Move) -> Crossing:
        return Crossing(move.bridge, self.stop)

    def watchers(self, move: Move) -> list[Boundary]:
        return move.once(self._crossing).boundaries

    def event(self, move: Move) -> Event:
        """Return the chance, time and place at which a step stops."""
        if not move.halves:
            return move.once(self._crossing).event()
        difference = move.halves[0].noise.dW - move.halves[1].noise.dW
        weights = [
            move.may_look(each).choose(each.chance_given(difference), each.chance)
            for each in self.watchers(move)
        ]
        return move.once(self._crossing).event(weights)

    def _add_stopped(self, path: Path, before: Point, event: Event) -> None:
        ended = path.ended_at(before, Point(event.t, event.y, step=before.step))
        # By `chain`, so that whatever becomes of a path after its end counts for nothing.
        alive = path.carried[path.names.weight]
        share = event.weight.to("chain", alive)
        for place, value in zip(self._totals(path), path.outputs(ended, stopped=1), strict=True):
            path.carried[place] += value.to("chain", share)
        path.carried[path.names.weight] = alive - share

    def arrive(self, path: Path, t: Value) -> None:
        """Stop at a grid time itself, where the condition may hold though no inset step sees it."""
        writer, point = path.writer, path.at(t)
        if writer.recipe.inset and self.stop.condition.inputs("time"):
            holds = writer.graph.number(self.stop.where(writer.graph, writer.reader(point)))
            self._add_stopped(path, point, Event(holds, holds, t, point.y))

    def finish(self, move: Move) -> None:
        self._add_stopped(move.path, move.before, move.once(self.event))

    def report(self, path: Path, values: list[Value]) -> list[Value]:
        totals = map(path.carried.__getitem__, self._totals(path))
        return [total + value for total, value in zip(totals, values, strict=True)]


class DrawnStop(Stopping):
    """A stop that a uniform decides, as in `solve`. The path then keeps the state that it had."""

    uniforms = 1

    def rows(self, path: Path) -> dict[Place, Role]:
        return super().rows(path) | {(END_TIME, path.names.number): Role.PLAIN}

    def _uniform(self, move: Move) -> Value:
        if move.path.names.is_coarse:
            return move.end.graph.input("nested", 0)
        return move.draws.log_uniform(move.uniform_index(self)).to("exp")

    def _was_alive(self, move: Move) -> Value:
        return move.end.graph.input(*move.path.names.weight) > 0

    def finish(self, move: Move) -> None:
        path, event, alive = move.path, move.once(self.event), self._was_alive(move)
        hit = (self._uniform(move) <= event.chance) & (event.chance > 0)
        self._add_stopped(path, move.before, event._replace(weight=hit.graph.number(hit)))
        path.carried[path.names.weight] = hit.graph.number(alive & hit.to("logical_not"))
        clock = (END_TIME, path.names.number)
        for place, earlier, later, stopped in (
            *zip(path.states, move.before.y, move.y, event.y, strict=True),
            (clock, path.carried[clock], move.end, event.t),
        ):
            path.carried[place] = alive.choose(hit.choose(stopped, later), earlier)

    def merge_draws(self, move: Move) -> dict[Place, Value]:
        """Merge the fine steps' uniforms into one, below their joint chance just if the path stops.

        The coarse step is decided by that one, so the two paths nearly always stop together.
        """
        chance = self._was_alive(move).choose(move.once(self.event).chance, 0)
        drawn, spent = (move.end.graph.input("nested", k) for k in (0, 1))
        decided = (spent > 0) & (drawn <= spent)
        return {
            ("nested", k): decided.choose(old, spent + (1 - spent) * new)
            for k, (old, new) in enumerate(((drawn, self._uniform(move)), (spent, chance)))
        }

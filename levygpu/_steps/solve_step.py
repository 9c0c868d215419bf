"""The step of `Model.solve` and `Model.solve_coupled`."""

from __future__ import annotations

from functools import lru_cache

from .._programs.graph import Graph, TooLargeError, Value
from .._programs.program import Place
from .bridge import Bridge
from .crossing import Crossing
from .step import MOST_KEPT, Step, Written, assembled
from .symbolic import SymbolicNoise
from .writer import Point, Recipe, Writer

_BANKS = ("state", "coarse")  # of the fine path and the coarse one


def _advanced(
    writer: Writer, which: int, noise: SymbolicNoise, uniform: Value
) -> tuple[dict[Place, Value], Value]:
    """One path's rows, its state first. Also its chance to stop, which ``uniform`` decides."""
    graph, bank, stop = writer.graph, _BANKS[which], writer.recipe.stop
    before = Point(writer.start, writer.state_in(bank))
    after = writer.stepped(before, writer.end, noise)
    if not stop:
        return {(bank, i): value for i, value in enumerate(after.y)}, graph.literal(0)
    event = Crossing(Bridge(writer, before, after), stop).event()
    alive, time = graph.input("alive", which) > 0, graph.input("time so far", which)
    hit = (uniform <= event.chance) & (event.chance > 0)
    values = {
        (bank, i): alive.choose(hit.choose(stopped, later), earlier)
        for i, (earlier, later, stopped) in enumerate(zip(before.y, after.y, event.y, strict=True))
    }
    values["alive", which] = graph.number(alive & hit.to("logical_not"))
    values["time so far", which] = alive.choose(hit.choose(event.t, writer.end), time)
    return values, alive.choose(event.chance, 0)


def _nested(graph: Graph, uniform: Value, chance: Value) -> dict[Place, Value]:
    """The fine steps' uniforms as one, which is under their joint chance just if the path stops.

    The coarse step is decided by that one, so the two paths nearly always stop together.
    """
    drawn, spent = (graph.input("nested", k) for k in (0, 1))
    decided = (spent > 0) & (drawn <= spent)
    return {
        ("nested", k): decided.choose(old, spent + (1 - spent) * new)
        for k, (old, new) in enumerate(((drawn, uniform), (spent, chance)))
    }


def _updates(writer: Writer) -> dict[str, dict[Place, Value]]:
    graph, dim = writer.graph, writer.equation.dim
    noise, uniform = writer.noise_in(""), graph.input("log uniform", 0).to("exp")
    fine, chance = _advanced(writer, 0, noise, uniform)
    if not writer.recipe.coupled:
        return {"fine": fine}
    graph.allowance *= 2  # so that a model which runs alone runs coupled too
    merged = writer.noise_in("merged ")
    merged.fine_states = [writer.state_in(_BANKS[0])]
    coarse, _ = _advanced(writer, 1, merged, graph.input("nested", 0))
    # The noise so far, of what the coarse step reads.
    needs = graph.program(coarse.values())
    pairs = [divmod(index, dim) for index in needs.inputs("merged area")]
    sums = {("merged area", j * dim + k): merged.area_with(noise, j, k) for j, k in pairs}
    for j in sorted({*needs.inputs("merged dW"), *(j for pair in pairs for j in pair)}):
        sums["merged dW", j] = merged.dW[j] + noise.dW[j]
    sums |= _nested(graph, uniform, chance) if writer.recipe.stop else {}
    return {"fine": fine | sums, "coarse": coarse | dict.fromkeys(sums, graph.literal(0))}


@lru_cache(maxsize=MOST_KEPT)
def solve_step(recipe: Recipe) -> Step | None:
    """``None`` if it would take more operations than a program may."""
    writer, n = Writer(recipe), recipe.equation.n
    try:
        updates = _updates(writer)
    except TooLargeError:
        return None
    states = [place for values in updates.values() for place in list(values)[:n]]
    updates["start"] = {
        ("alive", k): writer.graph.literal(1) for k in range(len(updates)) if recipe.stop
    }
    written = {name: Written.of(writer.graph, values) for name, values in updates.items()}
    return assembled(written, states, recipe.by_path, n, recipe.equation.dim)

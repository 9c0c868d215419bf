"""The step of `Model.solve` and `Model.solve_coupled`."""

from __future__ import annotations

from functools import lru_cache

from .._programs.graph import Graph, TooLargeError, Value
from .._programs.program import Place
from .bridge import Bridge
from .crossing import Crossing
from .step import MOST_KEPT, Step, Written, assemble_step
from .symbolic import SymbolicNoise
from .writer import Point, Recipe, StepWriter

_STATE_ARRAYS = ("state", "coarse")  # of the fine path and the coarse one


def _advance_path(
    writer: StepWriter, which: int, noise: SymbolicNoise, uniform: Value
) -> tuple[dict[Place, Value], Value]:
    """Return one path's rows, state first, and its chance to stop, which ``uniform`` decides."""
    graph = writer.graph
    array = _STATE_ARRAYS[which]
    stop = writer.recipe.stop
    before = Point(writer.start, writer.state_in(array))
    after = writer.take_step(before, writer.end, noise)
    if not stop:
        return {(array, i): value for i, value in enumerate(after.y)}, graph.literal(0)
    event = Crossing(Bridge(writer, before, after), stop).event()
    alive = graph.input("alive", which) > 0
    time = graph.input("time so far", which)
    hit = (uniform <= event.chance) & (event.chance > 0)
    values = {
        (array, i): alive.choose(hit.choose(stopped, later), earlier)
        for i, (earlier, later, stopped) in enumerate(zip(before.y, after.y, event.y, strict=True))
    }
    values["alive", which] = graph.number(alive & hit.to("logical_not"))
    values["time so far", which] = alive.choose(hit.choose(event.t, writer.end), time)
    return values, alive.choose(event.chance, 0)


def _nest_uniforms(graph: Graph, uniform: Value, chance: Value) -> dict[Place, Value]:
    """Merge the fine steps' uniforms into one, below their joint chance just if the path stops.

    The coarse step is decided by that one, so the two paths nearly always stop together.
    """
    drawn, spent = (graph.input("nested", k) for k in (0, 1))
    decided = (spent > 0) & (drawn <= spent)
    return {
        ("nested", k): decided.choose(old, spent + (1 - spent) * new)
        for k, (old, new) in enumerate(((drawn, uniform), (spent, chance)))
    }


def _updates(writer: StepWriter) -> dict[str, dict[Place, Value]]:
    graph = writer.graph
    dim = writer.equation.dim
    noise = writer.noise_in("")
    uniform = graph.input("log uniform", 0).to("exp")
    fine, chance = _advance_path(writer, 0, noise, uniform)
    if not writer.recipe.coupled:
        return {"fine": fine}
    graph.allowance *= 2  # so that a model which runs alone runs coupled too
    merged = writer.noise_in("merged ")
    merged.fine_states = [writer.state_in(_STATE_ARRAYS[0])]
    coarse, _ = _advance_path(writer, 1, merged, graph.input("nested", 0))
    # The noise so far, of what the coarse step reads.
    needs = graph.program(coarse.values())
    pairs = [divmod(index, dim) for index in needs.inputs("merged area")]
    sums = {("merged area", j * dim + k): merged.area_with(noise, j, k) for j, k in pairs}
    for j in sorted({*needs.inputs("merged dW"), *(j for pair in pairs for j in pair)}):
        sums["merged dW", j] = merged.dW[j] + noise.dW[j]
    sums |= _nest_uniforms(graph, uniform, chance) if writer.recipe.stop else {}
    return {"fine": fine | sums, "coarse": coarse | dict.fromkeys(sums, graph.literal(0))}


@lru_cache(maxsize=MOST_KEPT)
def solve_step(recipe: Recipe) -> Step | None:
    """Return the step, or None if it would take more operations than a program may."""
    writer = StepWriter(recipe)
    n = recipe.equation.n
    try:
        updates = _updates(writer)
    except TooLargeError:
        return None
    states = [place for values in updates.values() for place in list(values)[:n]]
    updates["start"] = {
        ("alive", k): writer.graph.literal(1) for k in range(len(updates)) if recipe.stop
    }
    written = {name: Written.of(writer.graph, values) for name, values in updates.items()}
    return assemble_step(written, states, recipe.by_path, n, recipe.equation.dim)

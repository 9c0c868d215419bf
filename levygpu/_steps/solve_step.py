"""The step of `Model.solve` and `Model.solve_coupled`."""

from __future__ import annotations

from functools import lru_cache

from .._equations.stop import Stop
from .._programs.graph import TooLargeError, Value
from .bridge import Bridge
from .crossing import Crossing
from .step import MOST_KEPT, Place, Step, Written, assembled
from .symbolic import SymbolicNoise
from .writer import Point, Recipe, Writer


def _stepped(writer: Writer, bank: str, noise: SymbolicNoise) -> dict[Place, Value]:
    after = writer.stepped(Point(writer.start, writer.state_in(bank)), writer.end, noise)
    return {(bank, i): value for i, value in enumerate(after.y)}


def _coupled(writer: Writer) -> dict[str, dict[Place, Value]]:
    graph, dim = writer.graph, writer.equation.dim
    noise, merged = writer.noise_in(""), writer.noise_in("merged ")
    fine = _stepped(writer, "state", noise)
    graph.allowance *= 2  # so that a model which runs alone runs coupled too
    coarse = _stepped(writer, "coarse", merged)
    # The noise so far, of what the coarse step reads.
    needs = graph.program(coarse.values())
    pairs = [divmod(index, dim) for index in needs.inputs("merged area")]
    sums = {("merged area", j * dim + k): merged.area_with(noise, j, k) for j, k in pairs}
    for j in sorted({*needs.inputs("merged dW"), *(j for pair in pairs for j in pair)}):
        sums["merged dW", j] = merged.dW[j] + noise.dW[j]
    return {"fine": fine | sums, "coarse": coarse | dict.fromkeys(sums, graph.literal(0))}


def _stopping(writer: Writer, stop: Stop) -> dict[Place, Value]:
    graph, before = writer.graph, Point(writer.start, writer.state_in("state"))
    after = writer.stepped(before, writer.end, writer.noise_in(""))
    event = Crossing(Bridge(writer, before, after), stop).event()
    alive, time = graph.input("alive", 0) > 0, graph.input("time so far", 0)
    hit = graph.input("log uniform", 0).to("exp") <= event.chance
    hit &= event.chance > 0
    values = {
        ("state", i): alive.choose(hit.choose(stopped, later), earlier)
        for i, (earlier, later, stopped) in enumerate(zip(before.y, after.y, event.y, strict=True))
    }
    values["alive", 0] = graph.number(alive & hit.to("logical_not"))
    values["time so far", 0] = alive.choose(hit.choose(event.t, writer.end), time)
    return values


@lru_cache(maxsize=MOST_KEPT)
def solve_step(recipe: Recipe) -> Step | None:
    """``None`` if it would take more operations than a program may."""
    writer, n = Writer(recipe), recipe.equation.n
    try:
        if recipe.coupled:
            updates = _coupled(writer)
        elif recipe.stop:
            updates = {"fine": _stopping(writer, recipe.stop)}
        else:
            updates = {"fine": _stepped(writer, "state", writer.noise_in(""))}
    except TooLargeError:
        return None
    states = [place for values in updates.values() for place in list(values)[:n]]
    updates["start"] = {("alive", 0): writer.graph.literal(1)} if recipe.stop else {}
    written = {name: Written.of(writer.graph, values) for name, values in updates.items()}
    return assembled(written, states, recipe.by_path, n, recipe.equation.dim)

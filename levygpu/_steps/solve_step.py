"""The step of `Model.solve` and `Model.solve_coupled`, which saves states and records."""

from __future__ import annotations

from functools import lru_cache, partial

from .._programs.graph import TooLargeError, Value
from .._programs.program import Place
from .path import COARSE, FINE, Draws, Path, RowNames
from .step import MOST_KEPT, Step, Written, assemble_step
from .writer import Recipe, StepWriter


def _record_places(recipe: Recipe, names: RowNames) -> list[Place]:
    return [(f"record {names.number}", k) for k in range(len(recipe.outputs.outputs))]


def _with_records(path: Path, t: Value) -> dict[Place, Value]:
    """Return a path's rows, and its quantities at its present time."""
    places = _record_places(path.writer.recipe, path.names)
    return path.carried | dict(zip(places, path.values(t, guarded=False), strict=True))


def _first_rows(writer: StepWriter, names: RowNames) -> dict[Place, Value]:
    """Return the rows that start at neither zero nor ``y0``, where the loop puts them."""
    (path := Path(writer, names)).start()
    rows = dict(path.carried)
    # Or else a zero would be folded into its products, and hide that 0 / 0 is undefined.
    path.carried = {place: value + writer.graph.input("zero", 0) for place, value in rows.items()}
    rows = _with_records(path, writer.start) | rows
    return {k: value for k, value in rows.items() if value.number != 0 and k not in path.states}


def _updates(writer: StepWriter) -> dict[str, dict[Place, Value]]:
    graph, dim = writer.graph, writer.equation.dim
    draws = Draws(noise := writer.noise_in(""), partial(graph.input, "log uniform"))
    move = Path(writer, FINE).advance(writer.start, writer.end, draws)
    fine = _with_records(move.path, writer.end)
    if not writer.recipe.coupled:
        return {"fine": fine}
    graph.allowance *= 2  # so that a model which runs alone runs coupled too
    merged = writer.noise_in("merged ")
    merged.fine_states = [writer.state_in(FINE.state_array)]
    (path := Path(writer, COARSE)).advance(writer.start, writer.end, draws._replace(noise=merged))
    coarse = _with_records(path, writer.end)
    # The noise so far, of what the coarse step reads.
    needs = graph.program(coarse.values())
    pairs = [divmod(index, dim) for index in needs.inputs("merged area")]
    sums = {("merged area", j * dim + k): merged.area_with(noise, j, k) for j, k in pairs}
    for j in sorted({*needs.inputs("merged dW"), *(j for pair in pairs for j in pair)}):
        sums["merged dW", j] = merged.dW[j] + noise.dW[j]
    for part in path.parts:
        sums |= part.merge_draws(move)
    return {"fine": fine | sums, "coarse": coarse | dict.fromkeys(sums, graph.literal(0))}


@lru_cache(maxsize=MOST_KEPT)
def solve_step(recipe: Recipe) -> Step | None:
    """Return the step, or None if it would take more operations than a program may."""
    writer = StepWriter(recipe)
    n, paths = recipe.equation.n, (FINE, COARSE) if recipe.coupled else (FINE,)
    try:
        updates = _updates(writer)
        updates["start"] = {k: v for names in paths for k, v in _first_rows(writer, names).items()}
    except TooLargeError:
        return None
    saved = [
        k for each in paths for k in (*map(each.state, range(n)), *_record_places(recipe, each))
    ]
    written = {name: Written.of(writer.graph, values) for name, values in updates.items()}
    records = len(recipe.outputs.outputs)
    dim = recipe.equation.dim
    return assemble_step(written, saved, writer.roles, recipe.by_path, dim, n + records, records)

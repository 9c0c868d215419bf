"""Derivatives of a level's reports, as more rows and more lines of its programs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .._base.groups import reached_from
from .._programs import derivative
from .._programs.graph import MOST_OPERATIONS, Graph, Value
from .._programs.program import INPUT, Place
from .step import Role, Written
from .writer import Recipe

_MOST_OPERATIONS = 10 * MOST_OPERATIONS  # each direction counts the step's own lines again
_SHIFTS = (-2, -1, 1, 2)  # in bumps
KINDS = ("correction", "fine value", "coarse value")  # the arrays of a level's reports
Roles = dict[str, Role]  # of the arrays of rows. A slope or a copy is given that of its original.


def _slope_place(place: Place, *directions: Place) -> Place:
    return (place[0] + "".join(f", slope in {each}" for each in directions), place[1])


def _copy_place(place: Place, source: Place, shift: int) -> Place:
    return f"{place[0]}, {source} moved by {shift}", place[1]


def _readers(updates: Iterable[Written], roles: Roles) -> dict[Place, list[Place]]:
    held = {array for array, role in roles.items() if role in (Role.HELD, Role.DRIFT)}
    readers: dict[Place, list[Place]] = {}
    for program, places in updates:
        for array in {arguments[0] for operation, arguments in program.lines if operation == INPUT}:
            for index, outputs in program.outputs_reading(array).items():
                moved = (places[k] for k in outputs if places[k][0] not in held)
                readers.setdefault((array, index), []).extend(moved)
    return readers


def places_reached(
    updates: Iterable[Written], roles: Roles, sources: Iterable[Place]
) -> set[Place]:
    """Return the places that come to depend on the sources, over any number of steps."""
    return reached_from(sources, _readers(updates, roles))


def _tangents(
    graph: Graph, update: Written, source: Place, moved: set[Place]
) -> dict[Place, Value]:
    def speed(*place: Any) -> Value | float:
        return (
            graph.input(*_slope_place(place, source)) if place in moved else float(place == source)
        )

    slopes = derivative.tangents(update.program, graph, graph.input, speed)
    return {
        _slope_place(p, source): s for p, s in zip(update.places, slopes, strict=True) if p in moved
    }


def _differences(
    recipe: Recipe, roles: Roles, graph: Graph, update: Written, source: Place, moved: set[Place]
) -> dict[Place, Value]:
    """Run copies with an input bumped each way. The quantities that check take twice the bump."""
    bump = graph.input("parameter", dict(recipe.bumps)[source])

    def read(shift: int, *place: Any) -> Value:
        value = graph.input(*(_copy_place(place, source, shift) if place in moved else place))
        return value + shift * bump if place == source else value

    copies = {
        _copy_place(place, source, shift): value
        for shift in _SHIFTS
        for place, value in zip(
            update.places, update.program.run(graph, partial(read, shift)), strict=True
        )
        if place in moved
    }
    for place in moved.intersection(update.places):
        if roles.get(place[0]) == Role.REPORTED:
            shift = 1 if place[1] < recipe.checked else 2
            rise = (
                copies[_copy_place(place, source, shift)]
                - copies[_copy_place(place, source, -shift)]
            )
            copies[_slope_place(place, source)] = rise * (0.5 / shift / bump)
    return dict(sorted(copies.items()))


def _with_slopes(
    recipe: Recipe, roles: Roles, written: dict[str, Written], sources: Iterable[Place]
) -> dict[str, Written]:
    graph = Graph(_MOST_OPERATIONS)
    readers = _readers(written.values(), roles)
    moving = {source: reached_from([source], readers) for source in sources}
    for source, moved in moving.items():
        for place in (each for each in moved if each[0] in roles):
            made = [_slope_place(place, source), *(_copy_place(place, source, k) for k in _SHIFTS)]
            roles |= {array: roles[place[0]] for array, _ in made}

    def extended(update: Written) -> Written:
        values = dict(zip(update.places, update.program.run(graph, graph.input), strict=True))
        for source, moved in moving.items():
            is_bumped = source in dict(recipe.bumps)
            slopes = partial(_differences, recipe, roles) if is_bumped else _tangents
            values |= slopes(graph, update, source, moved)
        return Written.of(graph, values)

    return {name: extended(update) for name, update in written.items()}


def _in_columns(recipe: Recipe, update: Written, others: Collection[Place]) -> Written:
    """Put reports in order: by derivative, then quantity. A check is a copy less the one before."""
    graph = Graph(_MOST_OPERATIONS)
    values = dict(zip(update.places, update.program.run(graph, graph.input), strict=True))
    found = {place: value for place, value in values.items() if place in others}
    size = len(recipe.outputs.outputs)
    for kind in (kind for kind in KINDS if (kind, 0) in values):
        for column, directions in enumerate(recipe.derivatives):
            row = [
                values.get(_slope_place((kind, k), *directions), graph.literal(0))
                for k in range(size)
            ]
            if own := recipe.checked:
                row[own:] = [b - a for a, b in zip(row, row[own:], strict=False)]
            found |= {(kind, column * size + k): value for k, value in enumerate(row)}
    return Written.of(graph, found)


def with_derivatives(
    written: Mapping[str, Written], recipe: Recipe, roles: Roles, reports: Sequence[str]
) -> dict[str, Written]:
    """Return updates whose ``reports`` have the recipe's derivatives, and what those need."""
    found = dict(written)
    if recipe.derivatives == ((),) and not recipe.checked:
        return found
    plain = {place for update in found.values() for place in update.places}
    for order in range(max(map(len, recipe.derivatives))):
        sources = dict.fromkeys(each[order] for each in recipe.derivatives if each[order:])
        found = _with_slopes(recipe, roles, found, sources)
    kept = {place for place in plain if place[0] not in KINDS}
    found |= {name: _in_columns(recipe, found[name], kept) for name in reports}
    read: dict[Place, list[Place]] = {}
    for place, readers in _readers(found.values(), roles).items():
        for reader in readers:
            read.setdefault(reader, []).append(place)
    kept.update(place for name in reports for place in found[name].places)
    kept |= reached_from(kept, read)
    for name, (program, places) in found.items():
        chosen = [k for k, place in enumerate(places) if place in kept]
        found[name] = Written(program.select(chosen), [places[k] for k in chosen])
    return found

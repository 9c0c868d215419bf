"""Pathwise derivatives, as more rows and more lines of a level's programs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .._base.groups import reached_from
from .._programs import derivative
from .._programs.graph import MOST_OPERATIONS, Graph, Value
from .._programs.program import INPUT, Place
from .step import Written

_MOST_OPERATIONS = 10 * MOST_OPERATIONS  # each direction counts the step's own lines again


def tangent_place(place: Place, direction: int | None) -> Place:
    return place if direction is None else (f"{place[0]}, slope {direction}", place[1])


def places_reached(updates: Iterable[Written], sources: Iterable[Place]) -> set[Place]:
    """Return the places that come to depend on the sources, over any number of steps."""
    readers: dict[Place, list[Place]] = {}
    for program, places in updates:
        for array in {arguments[0] for operation, arguments in program.lines if operation == INPUT}:
            for index, outputs in program.outputs_reading(array).items():
                readers.setdefault((array, index), []).extend(places[k] for k in outputs)
    return reached_from(sources, readers)


def with_tangents(
    written: Mapping[str, Written], directions: Sequence[Place]
) -> dict[str, Written]:
    """Return updates that also carry the slopes of their places in these inputs."""
    if not directions:
        return dict(written)
    graph = Graph(_MOST_OPERATIONS)
    moving = [places_reached(written.values(), [source]) for source in directions]

    def speed(direction: int, *place: Any) -> Value | float:
        if place in moving[direction]:
            return graph.input(*tangent_place(place, direction))
        return float(place == directions[direction])

    def add_slopes(update: Written) -> Written:
        values = dict(zip(update.places, update.program.run(graph, graph.input), strict=True))
        for direction, moved in enumerate(moving):
            slopes = derivative.tangents(
                update.program, graph, graph.input, partial(speed, direction)
            )
            for place, slope in zip(update.places, slopes, strict=True):
                if place in moved:
                    values[tangent_place(place, direction)] = slope
        return Written.of(graph, values)

    return {name: add_slopes(update) for name, update in written.items()}

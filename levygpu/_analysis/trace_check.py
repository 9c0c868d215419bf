"""Checking a trace against the function that it was taken of, on each side of every switch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._base.types import Floats
from .._equations.from_functions import OTHER_PATH, TRIAL_TIMES, UserFunction
from .._programs.on_arrays import evaluate_at
from .._programs.program import Place, Program
from .switches.floats import evaluate_with_errors
from .switches.sides import is_near_a_switch, on_each_side
from .switches.trials import Range

# Wide enough for a function that works in float32 inside.
_RELATIVE, _OF_THE_LARGEST = 1e-6, 1e-12


def _difference(
    function: UserFunction, program: Program, points: dict[Place, Floats], found: Floats
) -> str | None:
    """Describe where a function's results, ``found``, differ from its trace, or return None."""
    entries = found.reshape(len(found), -1)
    zeros = np.zeros(len(found))
    traced = np.array([output + zeros for output in evaluate_at(program, points)]).T
    # The trace has 0 for 0 * NaN, so only finite results are compared.
    known = np.isfinite(entries)
    y = [v for (array_name, _), v in points.items() if array_name == "state"]
    largest = np.abs([*np.where(known, entries, 0).T, *y]).max(axis=0)[:, None]
    wrong = known & ~np.isclose(traced, entries, _RELATIVE, _OF_THE_LARGEST * largest)
    if wrong.any():  # the same arithmetic in another order may cancel, or switch, otherwise
        errors = np.array(
            [each.error + zeros for each in evaluate_with_errors(program, points, _RELATIVE)]
        ).T
        wrong &= ~(abs(traced - entries) <= errors)
        wrong &= ~is_near_a_switch(program, points, _RELATIVE).reshape(-1, 1)
    if not wrong.any():
        return None
    k, entry = np.argwhere(wrong)[0]
    place = [int(index) for index in np.unravel_index(entry, found.shape[1:])]
    values = {
        name: float(points["parameter", i][k]) for i, name in enumerate(function.defaults or ())
    }
    return (
        f"gives {entries[k, entry]} in entry {place} at t = {points['time', 0][k]} and y = "
        f"{np.array(y)[:, k]}{f' with {values}' if values else ''}, where its trace gives "
        f"{traced[k, entry]}"
    )


def _differences(function: UserFunction, program: Program, y: Floats) -> Iterator[str | None]:
    """Yield `_difference` at a few usual points, and then on each side of every switch."""
    ranges = {("time", 0): Range(TRIAL_TIMES[0])} | {
        ("state", i): Range(1.0) for i in range(y.shape[1])
    }
    for i, value in enumerate((function.defaults or {}).values()):
        ranges["parameter", i] = Range(value, scattered=False)
    for t in TRIAL_TIMES:
        found, again = (function.call_on_numbers(t, y) for _ in range(2))
        if found[0].size != len(program.outputs) or not np.array_equal(found, again, True):
            yield "gave two results for the same arguments"
        points = {place: np.full(len(y), each.usual) for place, each in ranges.items()}
        points |= {("time", 0): np.full(len(y), t)} | {("state", i): v for i, v in enumerate(y.T)}
        yield _difference(function, program, points, found)
    if points := on_each_side(program, ranges):
        results = np.full((len(points["time", 0]), *found.shape[1:]), np.nan)
        for k, (t, *rest) in enumerate(np.transpose([*points.values()]).tolist()):
            state = np.asfortranarray(np.broadcast_to(rest[: y.shape[1]], y.shape))
            with suppress(Exception):  # it need not take every time and state
                results[k] = function.call_on_numbers(t, state, rest[y.shape[1] :])[0]
        yield _difference(function, program, points, results)


def check_trace(function: UserFunction, program: Program, y: Floats) -> None:
    """Refuse a function that its trace does not stand for."""
    if program.inputs(OTHER_PATH):
        raise ValueError(
            f"{function.name} mixes different paths, as y[0] or y.mean(axis=0) would. A model's "
            "paths are independent: coordinate i is y[:, i], and sums over the state take axis=1"
        )
    with np.errstate(all="ignore"):
        if problem := next(filter(None, _differences(function, program, y)), None):
            raise ValueError(
                f"{function.name} {problem}. It is traced once, so a path's result must depend on "
                "t, that path's y and the parameters alone: no random numbers, no state kept "
                "between calls, and nothing that depends on the number or order of the paths. "
                "Turn conditions into numbers, as by 1.0 * (t > 1), before adding them up"
            )

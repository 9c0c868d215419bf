"""Cutting a program that updates rows into stages, which hand values on through spare rows.

A compiler's time grows faster than a function's length.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

from .graph import TRUTHS
from .program import INPUT, LITERAL, Line, Program, operands

SHARED_ARRAYS = ("constant", "clock")
_STAGE_LINES = 1500


class Stage(Protocol):
    """One function, as it is written."""

    def write(self, line: Line, value_of: Callable[[int], Any]) -> Any: ...

    def load_spare(self, row: int, truth: bool) -> Any:
        """Load a number, or a condition, from a spare row."""

    def store(self, value: Any, array: str, index: int) -> None: ...

    def finish(self) -> str: ...


def _is_free(line: Line) -> bool:
    """Return whether a stage can make this line again, instead of being handed it."""
    return line[0] == LITERAL or (line[0] == INPUT and line[1][0] != "row")


def _spare_rows(program: Program, targets: Sequence[int]) -> dict[int, int]:
    """Return the row for each line that a later stage needs."""
    stored = _stores(program, targets)
    free = []
    rows = {}
    last_uses = list(range(len(program.lines)))
    for index, line in enumerate(program.lines):
        for earlier in (*operands(line), *(value for value, _ in stored.get(index, ()))):
            last_uses[earlier] = index
    released: dict[int, list[int]] = {}
    count = 0
    for index, line in enumerate(program.lines):
        stage = index // _STAGE_LINES
        last_stage = last_uses[index] // _STAGE_LINES
        free += released.pop(stage - 1, [])
        if last_stage > stage and not _is_free(line):
            rows[index], count = (free.pop(), count) if free else (count, count + 1)
            released.setdefault(last_stage, []).append(rows[index])
    return rows


def _stores(program: Program, targets: Sequence[int]) -> dict[int, list[tuple[int, int]]]:
    """Return the values and rows to write after each line, once each row has been read."""
    read_at = {
        line[1][1]: index
        for index, line in enumerate(program.lines)
        if line[0] == INPUT and line[1][0] == "row"
    }
    stores: dict[int, list[tuple[int, int]]] = {}
    for value, row in zip(program.outputs, targets, strict=True):
        stores.setdefault(max(value, read_at.get(row, 0)), []).append((value, row))
    return stores


def count_spare_rows(updates: Iterable[tuple[Program, Sequence[int]]]) -> int:
    return 1 + max(max(_spare_rows(*update).values(), default=-1) for update in updates)


def in_stages(
    program: Program, targets: Sequence[int], new_stage: Callable[[], Stage]
) -> Iterator[str]:
    """Yield functions that, in order, write a lowered program's outputs to those rows."""
    lines = program.lines
    stores = _stores(program, targets)
    spare = _spare_rows(program, targets)

    def written(indices: range) -> str:
        stage = new_stage()
        values = dict[int, Any]()

        def value_of(index: int) -> Any:
            if index not in values:
                if index in indices or _is_free(lines[index]):
                    values[index] = stage.write(lines[index], value_of)
                else:
                    values[index] = stage.load_spare(spare[index], lines[index][0] in TRUTHS)
            return values[index]

        for index in indices:
            value = value_of(index)
            if index in spare:
                stage.store(value, "spare", spare[index])
            for output, row in stores.get(index, ()):
                stage.store(value_of(output), "row", row)
        return stage.finish()

    everything = range(len(lines))
    return (written(everything[first:][:_STAGE_LINES]) for first in everything[::_STAGE_LINES])

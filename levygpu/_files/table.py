"""Reading a text table's numbers, as spreadsheets, R, MATLAB and pandas save them."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from .._base.arrays import FLOAT64
from .._base.types import Array
from . import text
from .layout import Choices, FileLayout, find_columns, find_rows
from .spool import PIECE_BYTES, spooled

_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Numbers:
    """A parser of a table's numbers. The first that has a decimal mark sets it for all."""

    def __init__(self, layout: FileLayout, columns: list[int], mark: str | None) -> None:
        self._layout = layout
        self._columns = columns
        self._mark = mark
        self._certain = mark is not None
        self._doubt: ValueError | None = None

    def _error(self, line: text.Line, column: int, cause: str) -> ValueError:
        return self._layout.error(
            line, f"{line.fields[column][:40]!r} in column {column + 1} {cause}"
        )

    def _one(self, line: text.Line, column: int) -> float:
        field = line.fields[column]
        if not field:
            raise self._layout.error(line, f"column {column + 1} is empty")
        if not text.is_number(field):
            raise self._error(line, column, "is not a number")
        if mark := "," if "," in field else "." if "." in field else None:
            self._mark = self._mark or mark
            if mark != self._mark:
                raise self._error(
                    line, column, f"has {mark!r}, but the decimal mark is {self._mark!r}"
                )
            if not _MAY_BE_THOUSANDS.fullmatch(field):
                self._certain = True
            elif not (self._certain or self._doubt):
                self._doubt = self._error(
                    line,
                    column,
                    "could have a decimal comma or a thousands mark. Pass --decimal , or save "
                    "it without such marks",
                )
        return float(field.replace(",", "."))

    def packed(self, lines: Iterable[text.Line]) -> Iterator[bytes]:
        values = array("d")
        width = self._layout.width
        for line in lines:
            if not width - self._layout.spare <= len(line.fields) <= width:
                raise self._layout.error(
                    line, f"it has {len(line.fields)} columns, and the table has {width}"
                )
            values.extend([self._one(line, column) for column in self._columns])
            if len(values) * values.itemsize >= PIECE_BYTES:
                yield values.tobytes()
                del values[:]
        if self._doubt and not self._certain:
            raise self._doubt
        yield values.tobytes()


def read_table(path: Path, choices: Choices, whole: bool = False) -> tuple[Array, list[str]]:
    """Return a table's numbers, and notes of what was taken for granted."""
    with text.opened(path) as file:
        sample, rest, separator = text.lines(file, path)
        layout = find_rows(path, sample, choices.column_names)
        columns = find_columns(layout, choices, separator, whole)
        content = _Numbers(layout, columns, choices.decimal).packed(chain(layout.rows, rest))
        return spooled(content, FLOAT64).reshape(-1, len(columns)), layout.notes

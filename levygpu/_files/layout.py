"""Finding the lines and columns of a text table that hold the increments."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .text import Line, is_number

_INDEX_NAME = re.compile(
    r"(unnamed: ?\d+|index|idx|id|row|rows|step|sample|no\.?|n|i|#|t|time)?", re.I
)
_LABEL = re.compile(r"([^\W\d_].*|\d{4}-\d\d-\d\d.*)?")
_MISSING = re.compile(r"na|n/a|#n/a|null|none", re.I)
_WHOLE = re.compile(r"[-+]?\d+")
_OURS = re.compile(r"dW\d+|A\d+_\d+|H\d+")
_PAST_CHANCE = 6  # rows; in fewer, numbers that were typed by hand may well rise evenly
_TWO_USES = "commas seem to mark both decimals and columns. Save it with semicolons"
_CHOOSE = "Say which columns are increments, as in --columns 2,3"


@dataclass(frozen=True)
class Choices:
    """The user's word on a file, where the file does not speak for itself."""

    dim: int | None = None
    variable: str | None = None
    columns: Sequence[str] | None = None  # names, or numbers from 1
    column_names: bool | None = None
    decimal: str | None = None


@dataclass
class FileLayout:
    path: Path
    rows: list[Line]  # the first of those that hold data
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of what was taken for granted
    spare: int = 0  # columns of words at the end, which a row may lack

    @property
    def width(self) -> int:
        return len(self.names) or len(self.rows[0].fields)

    def error(self, line: Line, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {line.number}: {cause}")

    def column(self, index: int) -> list[str]:
        return [row.fields[index] for row in self.rows if index < len(row.fields)]


def column_names(dim: int, arrays: Sequence[str]) -> list[str]:
    """Return the column names of a table that levygpu writes."""
    pairs = [f"A{i}_{j}" for i in range(dim) for j in range(i + 1, dim)]
    names = {
        "dW": [f"dW{i}" for i in range(dim)],
        "area": pairs,
        "space_time": [f"H{i}" for i in range(dim)],
    }
    return [name for array in arrays for name in names[array]]


def _is_value(text: str) -> bool:
    return is_number(text) or bool(_MISSING.fullmatch(text))


def _all_whole(rows: Sequence[Line], first: int = 0) -> bool:
    return all(_WHOLE.fullmatch(text) for row in rows for text in row.fields[first:])


def _has_numbers_for_names(layout: FileLayout) -> bool:
    """Return whether the first row is 0, 1, 2, as pandas names columns that have no names."""
    first, *rest = layout.rows
    numbers = first.fields[not first.fields[0] :]
    if numbers != [str(n) for n in range(len(numbers))] or len(first.fields) < 2 or not rest:
        return False
    if first.fields[0] or not rest[0].fields[0]:
        if any(_WHOLE.fullmatch(text) for row in rest for text in row.fields):
            raise layout.error(
                first, "it could be column names or increments. Pass --column-names yes or no"
            )
        layout.notes.append(f"line {first.number} is taken for column names")
    return True


def find_rows(path: Path, sample: list[Line], named: bool | None) -> FileLayout:
    """Find a table's rows of numbers, past any title and any column names."""
    with_values = [line for line in sample if any(map(_is_value, line.fields))]
    if not with_values:
        if sample and all(map(_OURS.fullmatch, sample[-1].fields)):
            return FileLayout(path, [], sample[-1].fields)
        seen = f": line {sample[-1].number} has {sample[-1].fields[0][:40]!r}" if sample else ""
        raise ValueError(f"{path} has no rows of numbers{seen}")
    ((width, _),) = Counter(len(line.fields) for line in with_values).most_common(1)

    def is_data(line: Line) -> bool:
        """Return whether a line looks like data, so that a damaged one is not taken for a title."""
        numeric = [_is_value(text) for text in line.fields]
        begins_so = re.match(r"[-+]?\d*[.,]\d", line.fields[0]) is not None
        mostly = 2 * sum(numeric) > len(numeric)
        return begins_so or mostly or (len(numeric) == width and any(numeric))

    start = next(n for n, line in enumerate(sample) if is_data(line))
    layout = FileLayout(path, sample[start:])
    above = sample[start - 1].fields if start else []
    if len(above) != width and (_has_numbers_for_names(layout) if named is None else named):
        above = layout.rows[0].fields
        layout.rows = layout.rows[1:]
    if len(above) == width:
        layout.names = above
    elif len(above) == width - 1 > 1:  # R names no column of row names
        layout.names = ["", *above]
    elif above and 2 * len(above) == width > 2 and _all_whole(layout.rows):
        raise layout.error(layout.rows[0], _TWO_USES)
    if not layout.rows:
        raise ValueError(f"{path} has no rows of numbers")
    return layout


def _counts_rows(layout: FileLayout, index: int) -> bool:
    """Return whether a column of numbers rises evenly, as no increments do."""
    cells = layout.column(index)
    if len(cells) < 3 or not all(map(is_number, cells)):
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
        return bool(steps[0] > 0 and np.ptp(steps) < 1e-6 * steps[0])


def _holds_words(layout: FileLayout, index: int) -> bool:
    return all(_LABEL.fullmatch(cell) and not _is_value(cell) for cell in layout.column(index))


def _is_index(layout: FileLayout, index: int) -> bool:
    name = layout.names[index] if layout.names else None
    cells = layout.column(index)
    if name is not None and _INDEX_NAME.fullmatch(name):
        plain = not all(map(is_number, cells)) or all(map(_WHOLE.fullmatch, cells))
        if plain or _counts_rows(layout, index):
            return True
        raise layout.error(
            layout.rows[0], f"column {index + 1}, {name!r}, could be an index or a time. {_CHOOSE}"
        )
    if _holds_words(layout, index):
        return True
    counted = cells in (["0", "1"], ["1", "2"]) and layout.width > 2
    if not (counted or _counts_rows(layout, index)):
        return False
    if not counted and all(map(_WHOLE.fullmatch, cells)) and not _all_whole(layout.rows, index + 1):
        return True
    doubt = f"column {index + 1} rises evenly, like an index or a time. {_CHOOSE}"
    if len(cells) >= _PAST_CHANCE:
        raise layout.error(layout.rows[0], doubt)
    layout.notes.append(f"every column is read, though {doubt}")
    return False


def _asked_for(layout: FileLayout, column: str) -> int:
    if column.isdecimal() and 1 <= int(column) <= layout.width:
        return int(column) - 1
    if layout.names.count(column) != 1:
        names = f", named {', '.join(layout.names[:20])}" if layout.names else ""
        raise ValueError(
            f"{layout.path} has no one column {column!r}; it has {layout.width}{names}"
        )
    return layout.names.index(column)


def find_columns(layout: FileLayout, choices: Choices, separator: str, whole: bool) -> list[int]:
    """Return the columns of the increments, or with ``whole`` all those of a table of ours."""
    if choices.columns:
        return [_asked_for(layout, column) for column in choices.columns]
    if separator == "," and layout.rows and _all_whole(layout.rows):
        for row in layout.rows:
            if any(re.fullmatch(r"-0|0\d+", text) for text in row.fields):
                raise layout.error(row, _TWO_USES)
    first = 0
    while first < layout.width - 1 and layout.rows and _is_index(layout, first):
        first += 1
        if any(layout.column(first - 1)):
            layout.notes.append(f"column {first} is taken for an index, and left out")
    columns = list(range(first, layout.width))
    names = layout.names[first:]
    while names and len(layout.rows) > 1 and len(columns) > 1 and _holds_words(layout, columns[-1]):
        layout.notes.append(
            f"column {columns.pop() + 1}, {names.pop()!r}, has no numbers, and is left out"
        )
        layout.spare += 1
    if names and all(map(_OURS.fullmatch, names)) and not whole:
        columns = [column for column in columns if layout.names[column].startswith("dW")]
        if not columns and names[0].startswith("A"):
            raise ValueError(f"{layout.path} holds areas, and no increments")
    return columns or list(range(first, layout.width))

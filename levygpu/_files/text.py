"""A text table's lines: its encoding, its separator, and what counts as a number."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import IO, NamedTuple

SAMPLE_LINES = 200  # from which a table's form is judged
_SAMPLE_CHARACTERS = _LONGEST_LINE = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;,| "  # the first wins a tie
# But not a spreadsheet's error, such as #DIV/0!, which stands where a number should.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z#][^a-z\s,;|]))")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I | re.ASCII)


class Line(NamedTuple):
    number: int
    fields: list[str]  # trimmed, and without any empty ones at the end


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def opened(path: Path) -> IO[str]:
    """Open a text file in its likely encoding. A wrong 8-bit one can only spoil names."""
    with path.open("rb") as file:
        start = file.read(256)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) // 4 or min(even, odd) > len(start) // 16:
            raise ValueError(f"{path} is not a .npy, .npz, .mat or text file")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    return path.open(encoding=encoding, errors="replace")


def _numbered_lines(file: IO[str], path: Path) -> Iterator[tuple[int, str]]:
    for number in count(1):
        if not (text := file.readline(_LONGEST_LINE)):
            return
        if len(text) == _LONGEST_LINE:
            raise ValueError(f"{path}, line {number}: it has over {_LONGEST_LINE} characters")
        text = text.replace("\u2212", "-").replace("\ufeff", "").rstrip("\x1a\n")
        if text.strip() and not _COMMENT.match(text):
            yield number, text


def _split(text: str, separator: str) -> list[str]:
    if '"' in text:
        text = text.strip() if separator == " " else text
        fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        fields = text.split(None if separator == " " else separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _separator(sample: Iterable[str]) -> str:
    """Return the separator that cuts the most lines into numbers."""

    def cuts_well(text: str, separator: str) -> float:
        fields = [field for field in _split(text[:4096], separator) if field]
        return sum(map(is_number, fields)) / len(fields) if len(fields) > 1 else 0

    texts = list(sample)
    scores = {each: sum(cuts_well(text, each) for text in texts) for each in _SEPARATORS}
    if not any(scores.values()) and not any(is_number(text.strip()) for text in texts):
        return ","  # names alone
    return max(scores, key=scores.__getitem__)


def lines(file: IO[str], path: Path) -> tuple[list[Line], Iterator[Line], str]:
    """Return the first lines that are not blank or comments, the rest, and the separator."""
    numbered = _numbered_lines(file, path)
    sample = []
    size = 0
    for number, text in islice(numbered, SAMPLE_LINES):
        sample.append((number, text))
        if (size := size + len(text)) > _SAMPLE_CHARACTERS and len(sample) > 4:
            break
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?', sample[0][1], re.I)):  # Excel's hint
        separator = declared[1]
        sample = sample[1:]
    else:
        separator = _separator(text for _, text in sample)

    def cut(texts: Iterable[tuple[int, str]]) -> Iterator[Line]:
        for number, text in texts:
            try:
                if fields := _split(text, separator):
                    yield Line(number, fields)
            except csv.Error as error:
                raise ValueError(f"{path}, line {number}: {error}") from None

    return list(cut(sample)), cut(numbered), separator

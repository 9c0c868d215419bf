"""Streaming arrays to a file or to standard output, with a record of how they were made."""

from __future__ import annotations

import math
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from .._base.arrays import to_host
from .._base.blocks import Rows
from .._base.types import Array, DType
from .._loops.progress import Progress
from . import matlab
from .atomic import PendingFile, check_destination
from .layout import column_names
from .record import Record, as_text, record_path

STANDARD_OUTPUT = Path("-")
_CHUNK_BYTES = 1 << 25
_TEXT_SHARE = 64  # of a chunk, since numbers take far more room on their way to text
_OVERHEAD_BYTES = 1 << 12
_CHARACTERS_A_NUMBER = 18  # few take less


@dataclass(frozen=True)
class Member:
    """An array of shape ``batch + (width,)`` whose rows come from ``make(start, stop)``.

    It holds the named ``arrays`` side by side.
    """

    arrays: tuple[str, ...]
    batch: tuple[int, ...]
    width: int
    dtype: DType
    make: Callable[[int, int], Array]

    @property
    def size(self) -> int:
        return math.prod(self.batch) * self.width * self.dtype.itemsize


class _Writer:
    def __init__(self, members: Sequence[Member], record: Record, progress: Progress) -> None:
        self._members = members
        self._record = record
        self._progress = progress
        self._width = sum(member.width for member in members)

    def _chunks(self, member: Member, share: int = 1) -> Iterator[tuple[int, Array]]:
        count = math.prod(member.batch) if member.width else 0
        rows = max(_CHUNK_BYTES // max(share * self._width * member.dtype.itemsize, 1), 1)
        for start in range(0, count, rows):
            chunk = np.ascontiguousarray(to_host(member.make(start, min(start + rows, count))))
            yield start, chunk
            self._progress.advance(chunk.size / self._width)

    def _npy(self, file: IO[bytes], member: Member) -> None:
        shape = (*member.batch, member.width)
        header = {"descr": member.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for _, chunk in self._chunks(member):
            file.write(chunk.data.cast("B"))

    def npy(self, file: IO[bytes]) -> None:
        self._npy(file, *self._members)

    def npz(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for member in self._members:
                with archive.open(f"{member.arrays[0]}.npy", "w", force_zip64=True) as part:
                    self._npy(part, member)
            with archive.open("record.npy", "w") as part:
                np.save(part, np.array(as_text(self._record)))

    def mat(self, file: IO[bytes]) -> None:
        file.write(matlab.HEADER)
        matlab.write_text(file, "record", as_text(self._record))
        for member in self._members:
            file.seek(0, 2)
            shape = (*member.batch, member.width)
            mapped = matlab.reserve(file, member.arrays[0], shape, member.dtype)
            for start, chunk in self._chunks(member):
                # Mapped anew, so that the pages already written leave this process.
                rows = Rows(np, mapped(), len(member.batch), member.dtype)
                block = rows.blank(start, start + len(chunk))
                block[...] = chunk
                rows.write(start, start + len(chunk), block)

    def csv(self, file: IO[bytes]) -> None:
        (member,) = self._members
        file.write(f"{','.join(column_names(self._record['dim'], member.arrays))}\n".encode())
        for _, chunk in self._chunks(member, _TEXT_SHARE):
            file.write("".join(f"{','.join(map(repr, row))}\n" for row in chunk.tolist()).encode())


def kind_of(path: Path) -> str:
    kind = "csv" if path == STANDARD_OUTPUT else path.suffix.lower()[1:]
    if kind not in ("npz", "npy", "csv", "mat"):
        raise ValueError(
            f"the output must end in .npz, .npy, .csv or .mat, or be -, not {path.name!r}"
        )
    return kind


def holds_one_array(path: Path) -> bool:
    return kind_of(path) in ("npy", "csv")


def _check_room(path: Path, members: Sequence[Member], overwrite: bool) -> None:
    size = sum(member.size for member in members)
    if kind_of(path) == "csv":
        size = size // members[0].dtype.itemsize * _CHARACTERS_A_NUMBER
    if kind_of(path) == "mat" and any(
        max(member.size, *member.batch, 0) > matlab.LARGEST_VARIABLE for member in members
    ):
        raise ValueError(f"{path} would have an array of over 2 GiB, the most for .mat; use .npz")
    check_destination(path, size + _OVERHEAD_BYTES, overwrite)
    if holds_one_array(path):
        check_destination(record_path(path), 0, overwrite)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Add the file's name to the system's errors, which do not always give it."""
    try:
        yield
    except OSError as error:
        if not error.strerror or isinstance(error, BrokenPipeError):
            raise
        raise OSError(f"{path}: {error.strerror}") from error


def write(
    path: Path, members: Sequence[Member], record: Record, *, overwrite: bool, quiet: bool
) -> None:
    to_file = path != STANDARD_OUTPUT
    count = math.prod(members[0].batch)
    if to_file:
        _check_room(path, members, overwrite)
    shown = not quiet and sys.stderr.isatty() and (to_file or not sys.stdout.isatty())
    with naming(path), ExitStack() as stack:
        bar = Progress(shown, count, "samples")
        fill = getattr(_Writer(members, record, stack.enter_context(bar)), kind_of(path))
        if not to_file:
            fill(sys.stdout.buffer)
            return
        files = [stack.enter_context(PendingFile(path, overwrite))]
        fill(files[0].file)
        if holds_one_array(path):
            files.append(stack.enter_context(PendingFile(record_path(path), overwrite)))
            files[1].file.write(f"{as_text(record)}\n".encode())
        for pending in files:
            pending.finish()
        if overwrite and len(files) > 1:  # so that no moment pairs new values with an old record
            record_path(path).unlink(missing_ok=True)
        for pending in files:
            pending.publish()

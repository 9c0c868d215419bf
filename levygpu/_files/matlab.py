"""MATLAB's .mat files of level 5, which ``save -v7`` and ``-v6`` write.

SciPy holds a whole variable in memory, to read it or to write it. This does not.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .._base.types import Array, DType
from .spool import PIECE_BYTES, pieces, spooled, spooled_array

HEADER = b"MATLAB 5.0 MAT-file, written by levygpu".ljust(116) + bytes(8) + b"\x00\x01IM"
LARGEST_VARIABLE = 2**31 - 256  # bytes
_MATRIX = 14
_COMPRESSED = 15
_COMPLEX = 0x800
_CHAR = 4
_DOUBLE = 6
_SINGLE = 7
_LAST_NUMERIC = 15  # classes
_STORED_AS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",
    17: "u2",
    18: "u4",
}
_TYPE_CODES = {name: code for code, name in reversed(_STORED_AS.items())}


class _Inflated(io.RawIOBase):
    def __init__(self, compressed: Iterator[bytes]) -> None:
        self._compressed = compressed
        self._inflater = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            given = self._inflater.unconsumed_tail or next(self._compressed, b"")
            if data := self._inflater.decompress(given, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
            if not given:
                raise EOFError("it ends too soon")
        return 0


def _tag(file: IO[bytes], order: str) -> tuple[int, int, IO[bytes]]:
    """Return an element's type and size, and what to read its data from."""
    tag = b"".join(pieces(file, 8))
    kind, size = struct.unpack(f"{order}II", tag)
    return (kind & 0xFFFF, kind >> 16, io.BytesIO(tag[4:])) if kind >> 16 else (kind, size, file)


def _short_element(file: IO[bytes], order: str) -> bytes:
    _, size, source = _tag(file, order)
    if size > PIECE_BYTES:
        raise ValueError("a variable's header is damaged")
    return b"".join(pieces(source, size + (-size % 8 if source is file else 0)))[:size]


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    flags: int
    file: IO[bytes]  # at its data, until the next variable is read
    order: str

    @property
    def is_text(self) -> bool:
        return self.flags & 0xFF == _CHAR

    @property
    def is_real(self) -> bool:
        return _DOUBLE <= self.flags & 0xFF <= _LAST_NUMERIC and not self.flags & _COMPLEX

    def values(self) -> Array:
        """Read the values in their stored type, which for whole numbers may be a narrow one."""
        kind, size, source = _tag(self.file, self.order)
        dtype = np.dtype(self.order + _STORED_AS[kind])
        if self.is_text:
            return spooled(pieces(source, size), dtype)
        if size != math.prod(self.shape) * dtype.itemsize:
            raise ValueError(f"the size of {self.name} is not that of its shape")
        values = spooled_array(source, self.shape, dtype, "F")
        if isinstance(self.file, io.BufferedReader) and isinstance(self.file.raw, _Inflated):
            self.file.read(PIECE_BYTES)  # reaching the end tests the checksum
        return values


def variables(file: IO[bytes]) -> Iterator[Variable]:
    end = file.seek(0, io.SEEK_END)
    file.seek(len(HEADER) - 2)
    order = {b"IM": "<", b"MI": ">"}[file.read(2)]
    start = len(HEADER)
    while start < end:
        file.seek(start)
        kind, size, source = _tag(file, order)
        start += 8 + size
        if kind == _COMPRESSED:
            source = io.BufferedReader(_Inflated(pieces(file, size)))
            kind, size, _ = _tag(source, order)
        if kind == _MATRIX and size:
            flags = struct.unpack(f"{order}I", _short_element(source, order)[:4])[0]
            if flags & 0xFF <= _LAST_NUMERIC:  # objects have headers of other forms
                shape = np.frombuffer(_short_element(source, order), f"{order}i4").tolist()
                name = _short_element(source, order).decode("latin-1")
                yield Variable(name, tuple(shape), flags, source, order)


def _element(kind: str, data: bytes) -> bytes:
    return struct.pack("<II", _TYPE_CODES[kind], len(data)) + data + bytes(-len(data) % 8)


def _start_variable(
    file: IO[bytes], name: str, shape: tuple[int, ...], kind: int, stored: str
) -> int:
    """Write a variable's header, and return the padded size of the data that must follow."""
    size = math.prod(shape) * np.dtype(stored).itemsize
    head = (
        _element("u4", struct.pack("<II", kind, 0))
        + _element("i4", np.array(shape, "<i4").tobytes())
        + _element("i1", name.encode())
        + struct.pack("<II", _TYPE_CODES[stored], size)
    )
    size += -size % 8
    file.write(struct.pack("<II", _MATRIX, len(head) + size) + head)
    return size


def write_text(file: IO[bytes], name: str, text: str) -> None:
    size = _start_variable(file, name, (1, len(text)), _CHAR, "u2")
    file.write(text.encode("utf-16-le").ljust(size, b"\0"))


def reserve(
    file: IO[bytes], name: str, shape: tuple[int, ...], dtype: DType
) -> Callable[[], Array]:
    """Write a variable of zeros, and give what maps it. Its columns are contiguous."""
    kind = _DOUBLE if dtype.itemsize == 8 else _SINGLE
    size = _start_variable(file, name, (1,) * (2 - len(shape)) + shape, kind, dtype.str[1:])
    start = file.tell()
    for done in range(0, size, PIECE_BYTES):  # a full disk is an error here, but a crash in a map
        file.write(bytes(min(PIECE_BYTES, size - done)))
    file.flush()
    return lambda: np.memmap(file, dtype.newbyteorder("<"), "r+", start, shape, "F")

"""Arrays that wait in an unnamed temporary file, so that they may be larger than memory."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Literal

import numpy as np

from .._base.types import Array, DType

PIECE_BYTES = 1 << 20


def pieces(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Yield the next ``size`` bytes of a file, in pieces."""
    while size > 0:
        piece = file.read(min(size, PIECE_BYTES))
        if not piece:
            raise EOFError("it ends too soon")
        size -= len(piece)
        yield piece


def spooled(content: Iterable[bytes], dtype: DType) -> Array:
    """Write bytes to a temporary file, and return them as a flat array that maps it."""
    with tempfile.TemporaryFile() as file:
        file.writelines(content)
        file.flush()
        return np.memmap(file, dtype, "r") if file.tell() else np.empty(0, dtype)


def spooled_array(
    file: IO[bytes], shape: tuple[int, ...], dtype: DType, order: Literal["C", "F"]
) -> Array:
    size = math.prod(shape) * dtype.itemsize
    return spooled(pieces(file, size), dtype).reshape(shape, order=order)

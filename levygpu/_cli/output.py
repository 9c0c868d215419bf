"""Streaming arrays to .npy and .npz files, with a record of how they were made."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from tqdm import tqdm

from .._base.arrays import to_host
from .._base.types import Array, DType
from .atomic import PendingFile, check_destination

FORMAT_VERSION = 1
_CHUNK_BYTES = 1 << 25
_OVERHEAD_BYTES = 1 << 12


@dataclass(frozen=True)
class Member:
    """An array of shape ``batch + (width,)`` whose rows come from ``make(start, stop)``."""

    name: str
    batch: tuple[int, ...]
    width: int
    dtype: DType
    make: Callable[[int, int], Array]

    @property
    def size(self) -> int:
        return math.prod(self.batch) * self.width * self.dtype.itemsize

    def write(self, file: IO[bytes], rows: int, progress: tqdm[Any]) -> None:
        shape = (*self.batch, self.width)
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        count = math.prod(self.batch) if self.width else 0
        for start in range(0, count, rows):
            chunk = np.ascontiguousarray(to_host(self.make(start, min(start + rows, count))))
            file.write(chunk.data.cast("B"))
            progress.update(chunk.nbytes)


def check_suffix(path: Path) -> str:
    if path.suffix not in (".npy", ".npz"):
        raise ValueError(f"the output must end in .npz or .npy, not {path.name!r}")
    return path.suffix


def record_path(path: Path) -> Path:
    """A .npy file has no room for the record, so it lies alongside."""
    return path.with_name(f"{path.name}.json")


def write(
    path: Path, members: Sequence[Member], record: dict[str, Any], *, overwrite: bool, quiet: bool
) -> None:
    zipped = check_suffix(path) == ".npz"
    size = sum(member.size for member in members)
    check_destination(path, size + _OVERHEAD_BYTES, overwrite)
    if not zipped:
        check_destination(record_path(path), 0, overwrite)
    text = json.dumps({"format": FORMAT_VERSION, **record}, indent=1)
    row_bytes = sum(member.width * member.dtype.itemsize for member in members)
    rows = max(_CHUNK_BYTES // max(row_bytes, 1), 1)

    with ExitStack() as stack:
        progress = stack.enter_context(tqdm(total=size, unit="B", unit_scale=True, disable=quiet))
        files = [stack.enter_context(PendingFile(path, overwrite))]
        if zipped:
            with zipfile.ZipFile(files[0].file, "w") as archive:
                for member in members:
                    with archive.open(f"{member.name}.npy", "w", force_zip64=True) as file:
                        member.write(file, rows, progress)
                with archive.open("record.npy", "w") as file:
                    np.save(file, np.array(text))
        else:
            (member,) = members
            member.write(files[0].file, rows, progress)
            files.append(stack.enter_context(PendingFile(record_path(path), overwrite)))
            files[1].file.write(f"{text}\n".encode())
        for pending in files:
            pending.finish()
        if overwrite and not zipped:  # so that no moment pairs new values with an old record
            record_path(path).unlink(missing_ok=True)
        for pending in files:
            pending.publish()

"""Any file that the commands read, as named arrays and a record. Nothing is ever unpickled."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arrays import as_real
from .._base.types import Array
from .._sampling.plan import LARGEST_DIM
from . import matlab, record
from .layout import Choices
from .record import Record
from .spool import spooled_array
from .table import read_table


@dataclass
class Contents:
    """A file's arrays by name. A file that levygpu did not write has one, named ``dW``."""

    arrays: dict[str, Array]
    record: Record | None = None
    notes: list[str] = field(default_factory=list)


class _Refusal(ValueError):
    """An error that refuses a sound file, as opposed to a damaged one."""


@contextmanager
def _report_damage(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError, _Refusal):
        raise
    except Exception as error:  # a damaged header raises whatever its parser does
        raise ValueError(f"{path} is not a whole {kind} file of numbers ({error})") from None


def _wanted_names(
    path: Path, shapes: Mapping[str, Any], made: Record | None, choices: Choices, whole: bool
) -> dict[str, str]:
    """Return what to call each array that is to be read, by its name in the file."""
    if made and not choices.variable:
        names = record.widths(0, made["space_time"]) if whole else ["dW"]
        return {name: name for name in (names if made["command"] == "sample" else ["area"])}
    likely = [name for name in shapes if math.prod(shapes[name]) != 1]
    name = choices.variable or ("dW" if "dW" in shapes else likely[0] if len(likely) == 1 else None)
    if name is None or name not in shapes:
        found = ", ".join(f"{each} {shape}" for each, shape in list(shapes.items())[:20])
        raise _Refusal(
            f"{path} has no real array {name or 'dW'!r}. It has {found or 'none'}; choose "
            "with --variable"
        )
    return {name: "dW"}


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any], Any]:
    first_form = np.lib.format.read_magic(file) == (1, 0)
    read = (
        np.lib.format.read_array_header_1_0 if first_form else np.lib.format.read_array_header_2_0
    )
    shape, fortran, dtype = read(file)
    return shape, dtype, "F" if fortran else "C"


def _read_npz(path: Path, choices: Choices, whole: bool) -> Contents:
    with _report_damage(path, ".npz"), zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
            raise _Refusal(f"{path} is a spreadsheet; save it as CSV")
        shapes = {}
        text = None
        for name in (name[:-4] for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(f"{name}.npy") as file:
                shape, dtype, _ = _npy_header(file)
                if dtype.kind in "iuf":
                    shapes[name] = shape
                elif (name, shape, dtype.kind) == ("record", (), "U"):
                    text = str(np.frombuffer(file.read(4 * record.LARGEST_RECORD), dtype)[0])
    made = record.parse(text, path) if text and text.startswith("{") else None
    arrays = {}
    with _report_damage(path, ".npz"), zipfile.ZipFile(path) as archive:
        for name, meaning in _wanted_names(path, shapes, made, choices, whole).items():
            with archive.open(f"{name}.npy") as file:
                arrays[meaning] = spooled_array(file, *_npy_header(file))
    return Contents(arrays, None if choices.variable else made)


def _read_mat(path: Path, choices: Choices, whole: bool) -> Contents:
    shapes = {}
    text = None
    with _report_damage(path, ".mat"), path.open("rb") as file:
        for variable in matlab.variables(file):
            if variable.is_real:
                shapes[variable.name] = variable.shape
            elif variable.is_text and variable.name == "record":
                text = "".join(map(chr, variable.values()[: record.LARGEST_RECORD].tolist()))
    made = record.parse(text, path) if text and text.startswith("{") else None
    wanted = _wanted_names(path, shapes, made, choices, whole)
    with _report_damage(path, ".mat"), path.open("rb") as file:
        found = {each.name: each.values() for each in matlab.variables(file) if each.name in wanted}
        arrays = {meaning: found[name] for name, meaning in wanted.items()}
    return Contents(arrays, None if choices.variable else made)


def _read_by_record(path: Path, values: Array, made: Record | None, notes: list[str]) -> Contents:
    """Name the parts of a file's one array, as its record describes them."""
    if made is None:
        return Contents({"dW": values}, None, notes)
    if made["command"] != "sample":
        return Contents({"area": values}, made)
    widths = record.widths(made["dim"], made["space_time"])
    if values.shape != (shape := (made["count"], sum(widths.values()))):
        raise ValueError(
            f"{path} has shape {values.shape}, but {record.record_path(path)} describes one of "
            f"{shape}. Remove that record if it is another file's"
        )
    parts = np.split(values, list(accumulate(widths.values()))[:-1], axis=1)
    return Contents(dict(zip(widths, parts, strict=True)), made)


def read(path: Path, choices: Choices, whole: bool = False) -> Contents:
    """Read a file, whose first bytes tell its kind. ``whole`` asks for all of our arrays."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    with path.open("rb") as file:
        start = file.read(16)
        suffix = path.suffix.lower()
    if start.startswith(b"MATLAB 7.3") or (suffix == ".mat" and not start.startswith(b"MATLAB")):
        raise ValueError(f"{path} is not a .mat file that levygpu reads; save it with save -v7")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is a spreadsheet; save it as CSV")
    kinds = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"MATLAB 5.0 MAT": ".mat"}
    kind = next((kind for mark, kind in kinds.items() if start.startswith(mark)), suffix)
    if choices.variable and kind not in (".npz", ".mat"):
        raise ValueError(f"--variable is for .npz and .mat files, and {path} is neither")
    if (choices.columns or choices.decimal) and kind in kinds.values():
        raise ValueError(f"--columns and --decimal are for text tables, and {path} is not one")
    if kind in (".npz", ".mat"):
        return (_read_npz if kind == ".npz" else _read_mat)(path, choices, whole)
    made = None if choices.columns else record.beside(path)
    if kind == ".npy":
        with _report_damage(path, ".npy"):
            values = np.lib.format.open_memmap(path, mode="r")
        return _read_by_record(path, values, made, [])
    if made and made["command"] == "area" and made["dim"] == 1:  # a table of no columns
        return Contents({"area": np.empty(0)}, made)
    values, notes = read_table(path, choices, whole=made is not None)
    return _read_by_record(path, values, made, notes)


def _with_noises_last(path: Path, values: Array, dim: int) -> Array:
    if values.shape[-1:] == (dim,):
        return values
    if values.ndim > 1 and values.shape[0] == dim:
        return np.moveaxis(values, 0, -1)
    if values.size == max(values.shape, default=0) and values.size % dim == 0:
        return values.reshape(-1, dim)
    raise ValueError(f"{path} has shape {values.shape}, which does not fit --dim {dim}")


def read_increments(path: Path, choices: Choices) -> Contents:
    """Read a file's increments, as ``dW`` of shape ``(..., d)``."""
    contents = read(path, choices)
    if "dW" not in contents.arrays:
        raise ValueError(f"{path} holds areas, and no increments")
    dW = as_real(str(path), contents.arrays["dW"])
    dim = choices.dim
    if contents.record and dim not in (None, contents.record["dim"]):
        raise ValueError(f"{path} has d = {contents.record['dim']} by its record, not --dim {dim}")
    dW = dW if dim is None else _with_noises_last(path, dW, dim)
    other_way = "If it is transposed or flat, give the number of noises with --dim"
    if not dW.ndim or not 1 <= dW.shape[-1] <= LARGEST_DIM:
        raise ValueError(
            f"{path} has shape {dW.shape}, but its last axis must be the 1 to {LARGEST_DIM} "
            f"coordinates. {other_way}"
        )
    doubtful = dW.shape[-1] > max(math.prod(dW.shape[:-1]), 3) or dW.shape[-1] == 1
    if doubtful and dW.size and dim is None and not contents.record:
        contents.notes.append(f"its shape is {dW.shape}, so d = {dW.shape[-1]}. {other_way}")
    contents.arrays["dW"] = dW
    return contents

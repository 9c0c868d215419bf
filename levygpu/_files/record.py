"""The record of how a file was made. docs/command-line.md lists its fields."""

from __future__ import annotations

import hashlib
import json
import math
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._base.blocks import Rows
from .._base.types import Array, DType

Record: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1
LARGEST_RECORD = 1 << 20  # bytes
_NEEDED = {"command": str, "h": (int, float), "dim": int, "dtype": str}
_NUMBERS_AT_ONCE = 1 << 20


def record_path(path: Path) -> Path:
    """Return the path of the record that lies beside a .npy or CSV file."""
    return path.with_name(f"{path.name}.json")


def as_text(record: Record) -> str:
    return json.dumps({"format": FORMAT_VERSION, **record}, indent=1)


def parse(text: str | bytes, source: Path) -> Record | None:
    """Parse and check a record. Return None for JSON that levygpu did not write."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the record in {source} is damaged: {error}") from None
    if not (isinstance(record, dict) and {"format", "command"} <= record.keys()):
        return None
    if record["format"] != FORMAT_VERSION:
        raise ValueError(
            f"{source} has format {record['format']!r}, and this levygpu reads format "
            f"{FORMAT_VERSION}; upgrade levygpu"
        )
    sampled = {"count": int, "columns": dict} if record["command"] == "sample" else {"input": str}
    for name, kind in (_NEEDED | sampled).items():
        if not isinstance(record.get(name), kind):  # type: ignore[arg-type]
            raise ValueError(f"the record in {source} is damaged: it has no usable {name!r}")
    return {"space_time": "space_time" in record.get("columns", ()), **record}


def beside(path: Path) -> Record | None:
    source = record_path(path)
    if not source.is_file() or source.stat().st_size > LARGEST_RECORD:
        return None
    return parse(source.read_bytes(), source)


def widths(dim: int, space_time: bool) -> dict[str, int]:
    """Return the width of each array that `sample` writes, in order."""
    return {"dW": dim, "area": dim * (dim - 1) // 2} | ({"space_time": dim} if space_time else {})


def digest(dW: Array, dtype: DType) -> str:
    """Return a hash of the values in C order, however they are stored."""
    total = hashlib.sha256()
    count = math.prod(dW.shape[:-1])
    rows = Rows(np, dW, dW.ndim - 1, dtype.newbyteorder("<"))
    step = max(_NUMBERS_AT_ONCE // dW.shape[-1], 1)
    for start in range(0, count, step):
        total.update(rows.read(start, min(start + step, count)).data)
    return total.hexdigest()

"""The function `levygpu.load`, which reads what the commands write."""

from __future__ import annotations

import math
import os
from pathlib import Path

import numpy as np

from .._base.arrays import as_real, to_host
from .._base.types import Array
from .._sampling.increments import Increments
from .._sampling.options import Options
from . import record
from .layout import Choices
from .reading import read, read_increments

_ROWS_DRAWN_AGAIN = 16


def _gave_these_areas(dW: Array, area: Array, made: record.Record) -> bool:
    if "input_sha256" in made:
        return record.digest(dW, dW.dtype) == made["input_sha256"]
    # An older record has no digest, so the first areas are drawn again.
    count = min(math.prod(dW.shape[:-1]), _ROWS_DRAWN_AGAIN)
    first = dW[np.unravel_index(range(count), dW.shape[:-1])] if dW.ndim > 1 else dW[None]
    options = Options(
        made["seed"], made["method"], None, made["terms"], made["tail"], made["offset"]
    )
    job = options.job((count,), made["dim"], area.dtype, made["h"])
    job.sample(options.plan(job.dim, job.dtype), options.rng, first, again := job.empty(job.pairs))
    stored = area.reshape(-1)[: again.size]
    return np.allclose(again.ravel(), stored, rtol=1e-3, atol=1e-4 * made["h"], equal_nan=True)


def _with_input(path: Path, area: Array, made: record.Record, dW: Array | None) -> Increments:
    source = path.with_name(Path(made["input"]).name)
    dim = made["dim"]
    dtype = np.dtype(made["dtype"])
    if dW is None and not source.is_file():
        raise FileNotFoundError(
            f"{path} holds areas alone, and their increments, {source}, are not beside it. Give "
            "them as dW"
        )
    if dW is None:
        choices = Choices(**made.get("read_with", {}))
        given = read_increments(source, choices).arrays["dW"]
    else:
        given = to_host(as_real("dW", dW))
    given, shape = np.array(given, dtype, order="C"), (*given.shape[:-1], dim * (dim - 1) // 2)
    fits = given.shape[-1:] == (dim,) and area.size == math.prod(shape)
    if not (fits and _gave_these_areas(given, area, made)):
        raise ValueError(
            f"{source if dW is None else 'dW'} is not what the areas in {path} were drawn for"
        )
    return Increments(given, area.reshape(shape), made["h"])


def load(path: str | os.PathLike[str], *, dW: Array | None = None) -> Increments:
    """Read a file that ``levygpu sample`` or ``levygpu area`` wrote, in any of their formats.

    Parameters
    ----------
    path : str or path
        A .npz or .mat file, or a .npy or CSV file with its record beside it.
    dW : array, optional
        A file from ``levygpu area`` holds no increments. They are read from that command's input,
        if it lies in the same folder; otherwise give them here. Either way they are checked.

    Returns
    -------
    Increments
        In memory, as NumPy arrays.
    """
    path = Path(path)
    contents = read(path, Choices(), whole=True)
    if (made := contents.record) is None:
        raise ValueError(
            f"{path} has no record of levygpu's, within it or as {record.record_path(path).name}"
        )
    arrays = {
        name: np.array(each, made["dtype"], order="C") for name, each in contents.arrays.items()
    }
    if made["command"] != "sample":
        return _with_input(path, arrays["area"], made, dW)
    if dW is not None:
        raise ValueError(f"{path} has increments of its own, so dW has no use")
    return Increments(h=made["h"], **arrays)

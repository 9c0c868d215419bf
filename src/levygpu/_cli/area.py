"""Sample the Levy areas of the increments in a .npy file."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from .._arguments import check_offset
from .._arrays import as_real, real_dtype, to_namespace
from .._blocks import Rows
from .._plan import LARGEST_DIM, plan
from .._sampling import checked_job
from .._types import Array
from . import options as shared
from . import output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a .npy file of shape (..., d)")
    shared.add_sampling_options(parser)


def read_increments(path: Path) -> Array:
    """Mapped, so that it may be larger than memory. It can never unpickle."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    try:
        dW = np.lib.format.open_memmap(path, mode="r")
    except OSError:
        raise
    except Exception as error:  # a damaged header raises whatever the tokenizer does
        raise ValueError(
            f"{path} is not a whole .npy file of numbers, as numpy.save writes them ({error})"
        ) from None
    if not dW.ndim or not 1 <= dW.shape[-1] <= LARGEST_DIM:
        raise ValueError(
            f"{path} has shape {dW.shape}, but its last axis must be the 1 to {LARGEST_DIM} "
            "coordinates"
        )
    return as_real(str(path), dW)


def run(options: argparse.Namespace) -> int:
    dW = read_increments(options.input)
    if options.output.exists() and options.output.samefile(options.input):
        raise ValueError("the output is the input, and inputs are never written to")
    batch, dim, dtype = dW.shape[:-1], dW.shape[-1], real_dtype(dW)
    chosen, execution = (
        plan(dim=dim, dtype=dtype, **shared.accuracy(options)),
        shared.execution(options),
    )
    offset, rows = check_offset(options.offset, dW.size // dim), Rows(np, dW, len(batch), dtype)
    where = {"backend": execution["backend"], "threads": execution["threads"]}
    pairs, bad_rows = checked_job(batch, dim, dtype, options.h, **where).pairs, 0

    def areas(start: int, stop: int) -> Array:
        nonlocal bad_rows
        job, block = (
            checked_job((stop - start,), dim, dtype, options.h, offset=offset + start, **where),
            rows.read(start, stop),
        )
        bad_rows += int((~np.isfinite(block).all(axis=1)).sum())
        area = job.empty(pairs)
        job.sample(chosen, execution["rng"], to_namespace(job.backend.xp, block), area)
        return area

    record = shared.record(options, execution, chosen, dim, dtype) | {"input": options.input.name}
    member = output.Member("area", batch, pairs, dtype, areas)
    output.write(options.output, [member], record, overwrite=options.force, quiet=options.quiet)
    if bad_rows:
        print(f"levygpu: {bad_rows} rows are not finite, and their areas are NaN", file=sys.stderr)
    if not options.quiet:
        print(f"{options.output}: areas of shape {(*batch, pairs)} {shared.summary(record)}")
    return 0

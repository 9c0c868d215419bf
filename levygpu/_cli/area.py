"""Sample the Levy areas of the increments in a .npy file."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.arrays import as_real, real_dtype, to_namespace
from .._base.blocks import Rows
from .._base.types import Array
from .._sampling.plan import LARGEST_DIM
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
    sampling = shared.sampling(options)
    chosen, pairs = sampling.plan(dim, dtype), sampling.job(batch, dim, dtype, options.h).pairs
    rows, bad_rows = Rows(np, dW, len(batch), dtype), 0

    def areas(start: int, stop: int) -> Array:
        nonlocal bad_rows
        part = replace(sampling, offset=options.offset + start)
        job, block = part.job((stop - start,), dim, dtype, options.h), rows.read(start, stop)
        bad_rows += int((~np.isfinite(block).all(axis=1)).sum())
        area = job.empty(pairs)
        job.sample(chosen, sampling.rng, to_namespace(job.backend.xp, block), area)
        return area

    record = shared.record(options, sampling, chosen, dim, dtype) | {"input": options.input.name}
    member = output.Member("area", batch, pairs, dtype, areas)
    output.write(options.output, [member], record, overwrite=options.force, quiet=options.quiet)
    if bad_rows:
        print(f"levygpu: {bad_rows} rows are not finite, and their areas are NaN", file=sys.stderr)
    if not options.quiet:
        print(f"{options.output}: areas of shape {(*batch, pairs)} {shared.summary(record)}")
    return 0

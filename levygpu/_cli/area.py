"""Sample the Levy areas of the increments in a file."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import check_integer
from .._base.arrays import real_dtype, to_namespace
from .._base.blocks import Rows
from .._base.types import Array
from .._files import output, record
from .._files.layout import Choices
from .._files.reading import Contents, read_increments
from .._sampling.plan import LARGEST_DIM
from . import options as shared


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a .npy, .npz, .mat or CSV file of shape (..., d)"
    )
    shared.add_sampling_options(parser, needs_step=False)
    add = parser.add_argument_group("where the input does not speak for itself").add_argument
    add("--dim", type=int, help="the number of noises, d, of a transposed or flat array")
    add("--variable", metavar="NAME", help="which array of a .npz or .mat file (default: dW)")
    add("--columns", metavar="LIST", help="which columns of a table, by name or from 1, as in 2,3")
    add("--column-names", choices=("yes", "no"), help="whether a first row of numbers names them")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a table's decimal mark: . or ,")


def _choices(options: argparse.Namespace) -> Choices:
    return Choices(
        None if options.dim is None else check_integer("--dim", options.dim, 1, LARGEST_DIM),
        options.variable,
        options.columns and [name.strip() for name in options.columns.split(",")],
        None if options.column_names is None else options.column_names == "yes",
        options.decimal,
    )


def _step(options: argparse.Namespace, contents: Contents) -> float:
    recorded: Any = contents.record["h"] if contents.record else None
    if options.h is None and recorded is None:
        options.parser.error(
            f"--h is required, since {options.input} does not record its time step"
        )
    if None not in (options.h, recorded) and options.h != recorded:
        contents.notes.append(f"it was drawn with h = {recorded}, and not with --h {options.h}")
    return recorded if options.h is None else options.h


def run(options: argparse.Namespace) -> int:
    source = options.input
    target = options.output
    choices = _choices(options)
    output.kind_of(target)
    with output.naming(source):
        contents = read_increments(source, choices)
    if target.exists() and target.samefile(source):
        raise ValueError(f"the output is the input, {source}, and inputs are never written to")
    dW = contents.arrays["dW"]
    options.h = _step(options, contents)
    for note in contents.notes:
        print(f"levygpu: warning: {source}: {note}", file=sys.stderr)
    dtype = np.dtype(contents.record["dtype"]) if contents.record else real_dtype(dW)
    batch = dW.shape[:-1]
    dim = dW.shape[-1]
    sampling = shared.sampling(options)
    chosen = sampling.plan(dim, dtype)
    pairs = sampling.job(batch, dim, dtype, options.h).pairs
    rows = Rows(np, dW, len(batch), dtype)
    bad_rows = 0

    def areas(start: int, stop: int) -> Array:
        nonlocal bad_rows
        part = replace(sampling, offset=options.offset + start)
        job = part.job((stop - start,), dim, dtype, options.h)
        block = rows.read(start, stop)
        bad_rows += int((~np.isfinite(block).all(axis=1)).sum())
        area = job.empty(pairs)
        job.sample(chosen, sampling.rng, to_namespace(job.backend.xp, block), area)
        return area

    made = shared.record(options, sampling, chosen, dim, dtype) | {
        "input": source.name,
        "input_sha256": record.digest(dW, dtype),
        "read_with": {name: value for name, value in asdict(choices).items() if value is not None},
    }
    member = output.Member(("area",), batch, pairs, dtype, areas)
    output.write(target, [member], made, overwrite=options.force, quiet=options.quiet)
    if bad_rows:
        print(f"levygpu: {bad_rows} rows are not finite, and their areas are NaN", file=sys.stderr)
    shared.summarise(
        options, f"areas of shape {(*batch, pairs)} for {math.prod(batch)} increments", made
    )
    return 0

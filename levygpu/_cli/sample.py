"""Sample Wiener increments and their Levy areas into a file."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from .._base.arguments import check_offset
from .._base.types import Array
from .._files import output, record
from .._sampling.increments import Increments, pack_columns
from .._sampling.samplers import draw_increments
from . import options as shared
from .moments import AreaMoments


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("count", type=shared.count, metavar="N", help="how many, such as 1e9")
    shared.add_sampling_options(parser)
    parser.add_argument("--dim", type=int, default=2, help="the number of noises (default: 2)")
    parser.add_argument("--space-time", action="store_true", help="add the space-time area H")
    parser.add_argument("--dtype", choices=("float64", "float32"), default="float64")


def run(options: argparse.Namespace) -> int:
    h = options.h
    dim = options.dim
    dtype = np.dtype(options.dtype)
    sampling = shared.sampling(options)
    chosen = sampling.plan(dim, dtype, options.space_time)
    offset = check_offset(options.offset, options.count)
    moments = AreaMoments(0 if options.quiet else h)

    def draw(start: int, stop: int) -> Increments:
        part = replace(sampling, offset=offset + start)
        return draw_increments(stop - start, h, part, dim, dtype, options.space_time)

    def wiener(start: int, stop: int) -> Array:
        job = replace(sampling, offset=offset + start).job((stop - start,), dim, dtype, h)
        return job.draw_wiener(sampling.rng)

    def areas(start: int, stop: int) -> Array:
        area = draw(start, stop).area
        moments.add(area)
        return area

    def all_columns(start: int, stop: int) -> Array:
        drawn = draw(start, stop)
        moments.add(drawn.area)
        return pack_columns(drawn)

    draw(0, 0)  # refuses a bad step or backend before any file is opened
    widths = record.widths(dim, options.space_time)
    batch = (options.count,)
    if output.holds_one_array(options.output):
        members = [output.Member(tuple(widths), batch, sum(widths.values()), dtype, all_columns)]
    else:
        # These are written one array after another; the keyed stream lets each be drawn alone.
        makers = {"dW": wiener, "area": areas, "space_time": lambda *rows: draw(*rows).space_time}
        members = [
            output.Member((name,), batch, widths[name], dtype, makers[name]) for name in widths
        ]

    made = shared.record(options, sampling, chosen, dim, dtype)
    made |= {"count": options.count, "space_time": options.space_time, "columns": widths}
    output.write(options.output, members, made, overwrite=options.force, quiet=options.quiet)
    shared.summarise(options, f"{options.count} samples", made, *moments.table())
    return 0

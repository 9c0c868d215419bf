"""Sample Wiener increments and their Levy areas into a file."""

from __future__ import annotations

import argparse

import numpy as np

from .._arguments import check_offset
from .._arrays import namespace
from .._increments import Increments
from .._plan import plan
from .._sampling import checked_job, increments
from .._types import Array
from . import options as shared
from . import output
from .moments import Moments


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("count", type=shared.count, metavar="N", help="how many, such as 1e9")
    shared.add_sampling_options(parser)
    parser.add_argument("--dim", type=int, default=2, help="the number of noises (default: 2)")
    parser.add_argument("--space-time", action="store_true", help="add the space-time area H")
    parser.add_argument("--dtype", choices=("float64", "float32"), default="float64")


def run(options: argparse.Namespace) -> int:
    h, dim, dtype = options.h, options.dim, np.dtype(options.dtype)
    law = {"dim": dim, "dtype": dtype, "space_time": options.space_time, **shared.accuracy(options)}
    chosen, execution = plan(**law), shared.execution(options)
    offset = check_offset(options.offset, options.count)
    moments = Moments(0 if options.quiet else h)

    def draw(start: int, stop: int) -> Increments:
        return increments(stop - start, h, offset=offset + start, **law, **execution)

    def wiener(start: int, stop: int) -> Array:
        where = {"backend": execution["backend"], "threads": execution["threads"]}
        job = checked_job((stop - start,), dim, dtype, h, offset=offset + start, **where)
        return job.draw_wiener(execution["rng"])

    def areas(start: int, stop: int) -> Array:
        area = draw(start, stop).area
        moments.add(area)
        return area

    def side_by_side(start: int, stop: int) -> Array:
        drawn = draw(start, stop)
        moments.add(drawn.area)
        return namespace(drawn.dW).concatenate([getattr(drawn, name) for name in widths], axis=1)

    draw(0, 0)  # refuses a bad step or backend before any file is opened
    widths = {"dW": dim, "area": dim * (dim - 1) // 2}
    if options.space_time:
        widths["space_time"] = dim
    batch = (options.count,)
    if output.check_suffix(options.output) == ".npy":
        members = [output.Member("", batch, sum(widths.values()), dtype, side_by_side)]
    else:
        # A zip is written one member after another; the keyed stream lets each be drawn alone.
        makers = {"dW": wiener, "area": areas, "space_time": lambda *rows: draw(*rows).space_time}
        members = [output.Member(name, batch, widths[name], dtype, makers[name]) for name in widths]

    record = shared.record(options, execution, chosen, dim, dtype)
    record |= {"count": options.count, "columns": widths}
    output.write(options.output, members, record, overwrite=options.force, quiet=options.quiet)
    if not options.quiet:
        headline = f"{options.output}: {options.count} samples {shared.summary(record)}"
        print(headline, *moments.table(), sep="\n")
    return 0

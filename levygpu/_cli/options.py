"""The options that `sample` and `area` share."""

from __future__ import annotations

import argparse
import secrets
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from .. import __version__, _backends
from .._base.types import DType
from .._methods import METHODS
from .._sampling.options import Options
from .._sampling.plan import DEFAULT_TOL, Plan


def count(text: str) -> int:
    """A whole number, which may be written as ``1e9`` or ``1_000_000``."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or not 0 <= number < 2**64 or number != int(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2**64 - 1")
    return int(number)


def add_sampling_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--h", type=float, required=True, help="the time step")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="ends in .npz or .npy")
    add("--seed", type=int, help="default: a fresh one, which is recorded")
    add("--offset", type=count, default=0, help="the index of the first sample (default: 0)")
    add("--method", choices=("auto", *METHODS), default="auto", metavar="NAME", help="%(choices)s")
    add("--tol", type=float, help="the distance in law (default: 1e-12; 1e-6 in float32)")
    add("--terms", type=count, help="the truncation of a named method, in place of --tol")
    add("--no-tail", dest="tail", action="store_false", help="drop the normal tail term")
    add(
        "--backend",
        choices=("auto", *_backends.NAMES),
        default="auto",
        help="default: the GPU if there is one",
    )
    add("--threads", type=int, help="default: every usable core")
    add("-f", "--force", action="store_true", help="replace FILE if it exists")
    add("-q", "--quiet", action="store_true", help="no progress bar or summary")


def sampling(flags: argparse.Namespace) -> Options:
    if flags.seed is not None and flags.seed < 0:
        raise ValueError(f"--seed must not be negative, but is {flags.seed}")
    seed = secrets.randbits(53) if flags.seed is None else flags.seed  # exact in any JSON
    backend = _backends.best_backend() if flags.backend == "auto" else flags.backend
    return Options.among(vars(flags) | {"rng": seed, "backend": backend, "cov": None})


def record(
    options: argparse.Namespace, used: Options, chosen: Plan, dim: int, dtype: DType
) -> dict[str, Any]:
    return {
        "version": __version__,
        "command": options.command,
        "seed": used.rng,
        "offset": options.offset,
        "h": options.h,
        "dim": dim,
        "dtype": dtype.name,
        "method": chosen.method,
        "tol": options.tol or (DEFAULT_TOL[dtype] if options.terms is None else None),
        "terms": chosen.terms,
        "tail": chosen.tail,
        "distance": chosen.distance,
        "backend": used.backend,
    }


def summary(made: dict[str, Any]) -> str:
    return "by {method} on {backend}, seed {seed}, distance {distance:.1e}".format(**made)

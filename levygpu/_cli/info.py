"""Show versions, which backends can run here, and why the others cannot."""

from __future__ import annotations

import argparse

from .. import _backends
from .._diagnostics import report


def configure(parser: argparse.ArgumentParser) -> None:
    """Add no options, since ``levygpu info`` takes none."""


def run(options: argparse.Namespace) -> int:
    choices = {
        "host arrays": _backends.choose("auto", False).name,
        "best": _backends.best_backend(),
    }
    print(report.lines(report.environment() | choices))
    return 0

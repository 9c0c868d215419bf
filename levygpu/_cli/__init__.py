"""The ``levygpu`` command. Each subcommand is a module with ``configure`` and ``run``."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from .._backends import BackendUnavailableError
from . import area, bench, check, info, sample

_COMMANDS = {"sample": sample, "area": area, "check": check, "bench": bench, "info": info}
# Errors whose messages tell the user what to do. Any other is a fault of ours, and shows its trace.
_EXPLAINED = (ValueError, TypeError, OSError, MemoryError, ImportError, BackendUnavailableError)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="levygpu", description="Almost-exact Levy areas of Brownian motion, in bulk."
    )
    parser.add_argument("--version", action="version", version=f"levygpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    options = parser.parse_args(arguments)
    try:
        return _COMMANDS[options.command].run(options)
    except _EXPLAINED as error:
        print(f"levygpu: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("levygpu: interrupted", file=sys.stderr)
        return 130

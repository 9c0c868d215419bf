"""The ``levygpu`` command. Each subcommand is a module with ``configure`` and ``run``."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence

from .. import __version__, _early_interrupt
from .._backends import BackendUnavailableError
from . import area, bench, check, info, sample
from .options import mistaken_step

_CLOSED_PIPE = 141  # as a shell reports it
_COMMANDS = {"sample": sample, "area": area, "check": check, "bench": bench, "info": info}
# Errors whose messages tell the user what to do. Any other is a fault of ours, and shows its trace.
_EXPLAINED = (ValueError, TypeError, OSError, MemoryError, ImportError, BackendUnavailableError)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="levygpu", description="Almost-exact Levy areas of Brownian motion, in bulk."
    )
    parser.add_argument("--version", action="version", version=f"levygpu {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        own = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        own.set_defaults(parser=own)
        module.configure(own)
    if arguments and arguments[0] in ("sample", "area") and (flag := mistaken_step(arguments)):
        commands.choices[arguments[0]].error(f"the time step is --h, and not {flag}")
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        _early_interrupt.release()
        try:
            options = _parse(sys.argv[1:] if arguments is None else arguments)
            return _COMMANDS[options.command].run(options)
        finally:
            sys.stdout.flush()  # a closed pipe may show only now
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it again
        return _CLOSED_PIPE
    except _EXPLAINED as error:
        print(f"levygpu: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("levygpu: interrupted", file=sys.stderr)
        return _early_interrupt.INTERRUPTED

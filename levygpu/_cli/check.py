"""Check this install on each backend, and print a report fit for a bug report."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

from .. import _backends
from .._diagnostics import models, peers, report, selfcheck


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        action="append",
        choices=_backends.NAMES,
        help="check this one, and fail if it cannot run (default: each that can)",
    )


def _passes(where: str, name: str, check: Callable[[], selfcheck.Outcome]) -> bool:
    try:
        passed, detail = check()
    except Exception as error:  # the report must go on, whatever a driver or a damaged file raises
        passed, detail = False, f"{type(error).__name__}: {error}"
    print(f"{'ok' if passed else 'FAIL':<6}{where:<8}{name:<19}{detail}", flush=True)
    return passed


def run(options: argparse.Namespace) -> int:
    print(report.lines(report.environment()), end="\n\n", flush=True)
    backends = [_backends.get(name) for name in options.backend or _backends.available_backends()]
    results = [_passes("tables", "intact", selfcheck.tables_are_intact)]
    has_models = bool(peers.installed("sympy"))
    checks = selfcheck.CHECKS | (selfcheck.MODEL_CHECKS if has_models else {})
    for backend in backends:
        for name, check in checks.items():
            if backend.compiled or check is not selfcheck.agrees_with_numpy:
                results.append(_passes(backend.name, name, partial(check, backend)))
    gpu = "" if any(backend.on_device for backend in backends) else " No GPU was checked."
    print(
        f"\n{sum(results)} of {len(results)} checks passed.{gpu}"
        + (f" {models.MISSING}" if not has_models else "")
    )
    return 0 if all(results) else 1

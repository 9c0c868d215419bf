"""A report on this machine and this install, for `info`, `check` and `bench`."""

from __future__ import annotations

import platform
import re
from importlib import metadata
from pathlib import Path

from .. import _backends
from .._base.blocks import usable_cpus
from .._programs import jit


def processor() -> str:
    try:
        listing = Path("/proc/cpuinfo").read_text(errors="replace")
    except OSError:
        listing = ""
    found = re.search(r"^model name\s*:\s*(.+)$", listing, re.MULTILINE)
    return found[1] if found else platform.processor() or platform.machine()


def environment() -> dict[str, str]:
    facts = {name: metadata.version(name) for name in ("levygpu", "numpy", "scipy")}
    facts["python"] = f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    facts["cpu"] = f"{processor()}, {usable_cpus()} usable cores"
    for name in _backends.NAMES:
        try:
            facts[f"{name} backend"] = f"available: {_backends.get(name).describe()}"
        except _backends.BackendUnavailableError as error:
            facts[f"{name} backend"] = f"unavailable: {str(error).split(': ', 1)[-1]}"
    return facts | {"models on a cpu": jit.describe()}


def lines(facts: dict[str, str]) -> str:
    return "\n".join(f"{name:<16}{value}" for name, value in facts.items())

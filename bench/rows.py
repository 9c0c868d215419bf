"""A measured figure beside its target."""

from __future__ import annotations

import math
import subprocess
import sys
from dataclasses import dataclass

HEADER = "| figure | measured | target | from |\n| --- | --- | --- | --- |"


@dataclass(frozen=True)
class Row:
    name: str
    value: float
    least: float = -math.inf
    most: float = math.inf
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        target = f"≥ {self.least:g}" if self.most == math.inf else f"≤ {self.most:g}"
        value = f"{self.value:.3g}" if self.value < 1000 else f"{self.value:.0f}"
        return (
            f"| {self.name} | {value} | {target}{'' if self.met else ', missed'} | {self.detail} |"
        )


def duration(seconds: float) -> str:
    unit, size = next(
        pair
        for pair in (("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3), ("s", 1))
        if seconds < 999.5 * pair[1] or pair[1] == 1
    )
    return f"{seconds / size:.3g} {unit}"


def peak_megabytes(setup: str, call: str, *, whole: bool = False) -> float:
    """How far ``call`` raises a fresh process's resident memory, or its whole peak. Linux only."""
    program = f"""
import re, numpy as np, levygpu
def resident(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
{setup}
open("/proc/self/clear_refs", "w").write("5")
before = 0 if {whole} else resident("VmRSS")
{call}
print(resident("VmHWM") - before)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    return int(done.stdout.split()[-1]) / 1024

"""A measured figure beside its target."""

from __future__ import annotations

import math
import operator
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from levygpu._diagnostics.timing import Case, Timing, compare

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
        target = "" if (self.least, self.most) == (-math.inf, math.inf) else target
        value = f"{self.value:.3g}" if self.value < 1000 else f"{self.value:.0f}"
        return (
            f"| {self.name} | {value} | {target}{'' if self.met else ', missed'} | {self.detail} |"
        )


def duration(seconds: float) -> str:
    unit, size = next(
        pair
        for pair in (("ps", 1e-12), ("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3), ("s", 1))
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


def faster(name: str, ours: Timing, theirs: Timing, least: float) -> Row:
    detail = f"{duration(ours.median)} against {duration(theirs.median)}"
    return Row(name, theirs.over(ours), least=least, detail=detail)


def slower(name: str, ours: Timing, yardstick: Timing, most: float = math.inf) -> Row:
    detail = f"{duration(ours.median)} against {duration(yardstick.median)}"
    return Row(name, ours.over(yardstick), most=most, detail=detail)


def two_threads(name: str, call: Callable[..., object], count: int, least: float = 1.8) -> Row:
    """Beside what this machine gives two threads that share nothing, which is the ceiling."""
    draws = [
        partial(generator.standard_normal, out=np.empty(2_000_000))
        for generator in np.random.default_rng(0).spawn(2)
    ]
    with ThreadPoolExecutor(2) as pool:
        cases = {str(n): Case(partial(call, threads=n), count) for n in (1, 2)}
        cases["in turn"] = Case(lambda: [draw() for draw in draws], 1)
        cases["at once"] = Case(lambda: list(pool.map(operator.call, draws)), 1)
        one, two, in_turn, at_once = compare(cases, 31).values()
    row = faster(f"{name}: speed-up from two threads", two, one, least)
    return replace(row, detail=f"{row.detail}; NumPy's normals gain {in_turn.over(at_once):.2f}")


def forced(instruction_set: str, call: Callable[[], object]) -> None:
    os.environ["LEVYGPU_ISA"] = instruction_set
    call()
    del os.environ["LEVYGPU_ISA"]

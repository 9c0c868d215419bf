"""A forecast of each kernel's time on an H200, from counts on the emulator. It needs no GPU.

A multiprocessor's parts work side by side, so the forecast is the time of the busiest. It has no
fitted constant, and allows nothing for latency or for launches. To show how far it can be trusted,
it is made for release 0.4.0 too, beside the times that were measured then.
"""

from __future__ import annotations

import argparse
import json
import subprocess
from typing import Any, NamedTuple

from levygpu import _backends
from tests import emulator

from .gpu_cases import CASES, DTYPES, STEPS
from .release import ROOT, python_with

# An H200's multiprocessors, their clock, and its memory's bytes in a second.
_MULTIPROCESSORS, _HERTZ, _BANDWIDTH = 132, 1.98e9, 4.8e12
_WARP = 32
_SIZE = 1 << 16  # for bench/gpu_cases.py, which leaves each thread one sample on such a card
RELEASE = "0.4.0"
NORMAL_DRAW = {"float64": 5.3, "float32": 2.2}  # picoseconds, by CuPy on that card
# As measured with that release, in normal draws: docs/performance.md, "On a GPU".
MEASURED: dict[str, tuple[float, ...]] = {
    "a planar area": (5.0, 4.0),
    "two increments and their area": (5.5, 6.5),
    "3 noises by quantile": (40, 31),
    "3 noises": (59, 57),
    "10 noises": (710, 470),
    "11 noises": (3400, 1500),
    "100 noises": (83_000, 70_000),
    "Heston by euler": (13 / 5.3,),
    "Heston by milstein": (32 / 5.3,),
}
_NEW = (
    "2 noises from the fast stream",
    "3 noises from the fast stream",
    "Heston by milstein, fast",
)


class Demand(NamedTuple):
    """What a warp's samples, or its steps, ask of a card."""

    instructions: float
    float64_instructions: float
    slow_instructions: float
    lines: float  # of cache, for loads and stores
    shared_turns: float
    bytes: float  # to and from memory, apart from tables, which the level-2 cache holds

    def cycles(self) -> dict[str, float]:
        """Return the cycles for which each part of a multiprocessor is busy."""
        return {
            "issue": self.instructions / 4,
            "float64": self.float64_instructions * _WARP / 64,
            "conversions": self.slow_instructions * _WARP / 16,
            "cache": self.lines + self.shared_turns,
            "memory": self.bytes / _BANDWIDTH * _MULTIPROCESSORS * _HERTZ,
        }

    def forecast(self) -> tuple[float, str]:
        """Return the picoseconds for one sample or step, and the part that sets them."""
        part, cycles = max(self.cycles().items(), key=lambda item: item[1])
        return 1e12 * cycles / (_WARP * _MULTIPROCESSORS * _HERTZ), part


def demand_of(gpu: Any, name: str, dtype: str) -> Demand:
    from tests.emulator.counters import counting

    size = _SIZE // STEPS * 8 if "Heston" in name else _SIZE * (4 if "100" in name else 1)
    case = CASES[name](gpu, dtype, size)
    case.seconds()  # it uploads its tables
    with counting() as counts:
        case.seconds()
    traffic = counts.traffic.values()
    totals = (
        counts.instructions,
        counts.float64_instructions,
        counts.slow_instructions,
        sum(each.loaded_lines + each.stored_lines for each in traffic),
        counts.shared_turns,
        sum(each.bytes for each in traffic) - sum(counts.of(k).bytes for k in gpu._tables.values()),
    )
    return Demand(*(total * _WARP / case.items for total in totals))


def _print_demands(names: list[str]) -> None:
    if isinstance(machine := emulator.start(), str):
        raise SystemExit(f"this needs {machine}")
    machine.reset([90], emulator.driver.H200)
    gpu = _backends.get("cuda")
    print(json.dumps({k: [demand_of(gpu, k, dtype) for dtype in DTYPES] for k in names}))


def _demands(release: str | None, names: list[str]) -> dict[str, list[Demand]]:
    command, environment = python_with(release, "bench.forecast")
    printed = subprocess.check_output([*command, "--count", *names], env=environment, cwd=ROOT)
    return {name: [Demand(*k) for k in both] for name, both in json.loads(printed).items()}


def _in_draws(demand: Demand, dtype: str) -> str:
    picoseconds, part = demand.forecast()
    return f"{float(f'{picoseconds / NORMAL_DRAW[dtype]:.2g}'):g} ({part})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", nargs="+", help="print these cases' counts alone, as JSON")
    if names := parser.parse_args().count:
        _print_demands(names)
        return
    then, now = _demands(RELEASE, [*MEASURED]), _demands(None, [*MEASURED, *_NEW])
    print(f"| in normal draws | type | {RELEASE}, measured | {RELEASE}, forecast | forecast now |")
    for name, demands in now.items():
        for k, (dtype, demand) in enumerate(zip(DTYPES, demands, strict=True)):
            earlier = ["", ""]
            if k < len(MEASURED.get(name, ())):
                earlier = [f"{round(MEASURED[name][k], 1):g}", _in_draws(then[name][k], dtype)]
            print("|", " | ".join([name, dtype, *earlier, _in_draws(demand, dtype)]), "|")


if __name__ == "__main__":
    main()

"""Registers and instructions of the CUDA kernels, read from their machine code. It needs no GPU."""

from __future__ import annotations

import argparse
import re
import subprocess
import tempfile
from functools import partial
from importlib import metadata
from itertools import product
from pathlib import Path

import numpy as np

from levygpu._backends import cuda_source
from tests import emulator, nvrtc

from . import systems
from .compiling import sources_of

KINDS = {"FP64": r"D(FMA|MUL|ADD|SETP)", "FP32": r"F(FMA|MUL|ADD|SETP)", "loads": "LDG"}


def disassemble(cubin: bytes) -> list[tuple[str, str]]:
    """Each instruction, with the label that leads to it, if any."""
    files = metadata.files("nvidia-cuda-nvdisasm") or []
    program = next(file.locate() for file in files if file.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "kernel.cubin"
        path.write_bytes(cubin)
        text = subprocess.run(
            [program, "-c", path], capture_output=True, text=True, check=True
        ).stdout
    return re.findall(r"(?:^(\.L_\w+):\n)?\s+/\*[0-9a-f]+\*/\s+(.*?) ?;", text, re.MULTILINE)


def _jumps(code: list[tuple[str, str]]) -> dict[int, int]:
    labels = {label: index for index, (label, _) in enumerate(code) if label}
    return {
        index: labels[found[1]]
        for index, (_, text) in enumerate(code)
        if (found := re.search(r"BRA.*\((\.L_\w+)\)", text))
    }


def usual_path(code: list[tuple[str, str]]) -> list[str]:
    """One turn of the grid-stride loop, with a scalar step and no rare branch.

    Rare work (overflow, the slow paths of division) is always branched over, so it is the path that
    takes every forward branch but those over a store. In float32 a turn has two samples.
    """
    jumps = _jumps(code)
    last, index = max(jumps.items(), key=lambda jump: jump[0] - jump[1])
    path = []
    while index <= last:
        path.append(re.sub(r"^@!?U?P\d ", "", code[index][1]))
        skipped = code[index : jumps.get(index, 0)] if jumps.get(index, 0) <= last else []
        is_rare = skipped and not any("STG" in text for _, text in skipped)
        index = jumps[index] if is_rare else index + 1
    return path


def usual_step(code: list[tuple[str, str]]) -> list[str]:
    """One turn of a model's time loop, with no save and no rare call."""
    jumps = _jumps(code)
    own = code[: next(k for k, (_, text) in enumerate(code) if text.startswith(("EXIT", "RET")))]
    loops = [(last - first, last) for last, first in jumps.items() if first < last < len(own)]
    last = sorted(loops)[-2][1]  # the longest is the loop over paths
    index, path = jumps[last], []
    while index <= last:
        text = code[index][1]
        path.append(re.sub(r"^@!?U?P\d ", "", text))
        skipped = code[index : jumps.get(index, 0)]
        is_rare = any(re.search("CALL|STG", each) for _, each in skipped)
        index = jumps[index] if index < last and (is_rare or text.startswith("BRA")) else index + 1
    return path


def _counts(path: list[str]) -> list[int]:
    return [len(path), *(sum(bool(re.match(kind, t)) for t in path) for kind in KINDS.values())]


def heston_step(scheme: str, fast: bool, dtype: str, architecture: int) -> tuple[int, list[str]]:
    """Return the registers of the README's Heston model, and the instructions of one step."""
    model, y0 = systems.heston(systems.README_HESTON), np.array(systems.HESTON_START, dtype)
    (source,) = sources_of(partial(model.solve, y0, [0, 1], scheme=scheme, fast=fast))
    built = nvrtc.build(*source, architecture)
    return built.registers, usual_step(disassemble(built.cubin))


def print_steps(architecture: int) -> None:
    if not isinstance(machine := emulator.start(), str):
        machine.reset([80])
    print(f"\n| Heston's step | stream | type | registers | instructions | {' | '.join(KINDS)} |")
    for scheme, fast, dtype in product(
        ("euler", "milstein"), (False, True), ("float64", "float32")
    ):
        registers, step = heston_step(scheme, fast, dtype, architecture)
        row = [scheme, "fast" if fast else "default", dtype, registers, *_counts(step)]
        print("|", " | ".join(map(str, row)), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--architecture", type=int, default=nvrtc.MEASURED, choices=nvrtc.ARCHITECTURES
    )
    architecture = parser.parse_args().architecture
    print(f"| kernel | type | registers | instructions | {' | '.join(KINDS)} |")
    for name in ("quantile_area", "quantile_increments"):
        for dtype in map(np.dtype, ("float64", "float32")):
            source = cuda_source.inlined(f"cuda/{name}.cu")
            built = nvrtc.build(source, cuda_source.options(dtype), architecture)
            path = usual_path(disassemble(built.cubin))
            each = [count * dtype.itemsize // 8 for count in _counts(path)]
            row = [name, dtype, built.registers, *each]
            print("|", " | ".join(map(str, row)), "|")
    print_steps(architecture)


if __name__ == "__main__":
    main()

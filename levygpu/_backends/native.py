"""The C++ kernels on the CPU."""

from __future__ import annotations

import os
from typing import Any

from .._base.resources import SMALL_DIM_ON_CPU
from .._base.types import DType
from . import extension
from .base import Backend, BackendUnavailableError


class NativeBackend(Backend):
    name = "native"
    compiled = True
    block_work = 1 << 20
    block_rows = 1 << 17
    block_growth = 8  # Python between blocks, from a cold cache, is a twelfth of a small one
    small_dim, lanes = SMALL_DIM_ON_CPU, 32

    def __init__(self) -> None:
        self._module = extension.load()
        self.instruction_sets: list[str] = self._module.instruction_sets()
        self.library: dict[str, int] = dict(self._module.library())

    @property
    def instruction_set(self) -> str:
        forced = os.environ.get("LEVYGPU_ISA")
        if forced and forced not in self.instruction_sets:
            raise BackendUnavailableError(
                f"LEVYGPU_ISA={forced!r}, but this machine runs {', '.join(self.instruction_sets)}"
            )
        return forced or self.instruction_sets[0]

    def describe(self) -> str:
        return f"{self.instruction_set} (this machine runs {', '.join(self.instruction_sets)})"

    def processor(self) -> object:
        return self.instruction_set

    def launch(
        self,
        kernel: str,
        dtype: DType,
        count: int,
        *arguments: Any,
        dim: int = 0,
        terms: int = 0,
        keyed: bool = False,
        fast: bool = False,
        isa: str | None = None,
    ) -> None:
        """Run a kernel. ``isa`` names the instruction set of any compiled code that it calls."""
        self._module.launch(isa or self.instruction_set, kernel, dtype.char, count, arguments)

    @staticmethod
    def register_bytes(instruction_set: str) -> int:
        """Return the size of a vector register, as kernels/cpu/registers.h has it."""
        return {"avx512": 64, "avx2": 32, "portable": 16}[instruction_set]

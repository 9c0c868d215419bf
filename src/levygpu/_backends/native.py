"""The C++ kernels on the CPU."""

from __future__ import annotations

import importlib
import os
from typing import Any

from .._types import DType
from .base import Backend, BackendUnavailableError


class NativeBackend(Backend):
    name = "native"
    compiled = True
    block_work = 1 << 20
    block_rows = 1 << 17
    small_dim, lanes = 16, 32  # kSmallDimOnCpu in kernels/levygpu/series.h

    def __init__(self) -> None:
        try:
            self._module = importlib.import_module("levygpu._native")
        except ModuleNotFoundError:
            raise BackendUnavailableError(
                "levygpu was installed without its extension, as happens when no C++17 compiler "
                "works. Install GCC 11+ or Clang and reinstall, with LEVYGPU_REQUIRE_NATIVE=1 to "
                "see any build error"
            ) from None
        except ImportError as error:
            raise BackendUnavailableError(
                f"levygpu's extension does not load ({error}); reinstall levygpu"
            ) from error
        self.instruction_sets: list[str] = self._module.instruction_sets()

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

    def launch(self, kernel: str, dtype: DType, count: int, *arguments: Any, dim: int = 0) -> None:
        self._module.launch(self.instruction_set, kernel, dtype.char, count, arguments)

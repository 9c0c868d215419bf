"""The C++ kernels on an NVIDIA GPU, as CuPy RawKernels."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.resources import SMALL_DIM, THREADS_PER_BLOCK
from .._base.types import Array, DType
from . import cuda_source
from .base import Backend, BackendUnavailableError
from .compiling import Compilation

PATHS_KERNEL = "paths_kernel"
MOST_BLOCKS = 1 << 15  # past this, each thread takes several items
_MOST_SUMMING_BLOCKS = 1 << 11  # of a model's kernel, each of which gives the host its own sums

_EXTRAS = (
    "cuda12 (driver 525 or later) or cuda13 (driver 580 or later, and a GPU of sm_75 or later)"
)
_INSTALL = f"Install levygpu's extra {_EXTRAS}"
_SWAP = "Uninstall cupy-cuda{}x, and install levygpu's extra cuda{}"
_COMPUTE_CAPABILITY = (75, 76)  # the device attributes for its major and minor numbers
_NULL = np.uint64(0)


def blocks_for(name: str, count: int) -> int:
    most = min(MOST_BLOCKS, _MOST_SUMMING_BLOCKS) if name == PATHS_KERNEL else MOST_BLOCKS
    return min(-(-count // THREADS_PER_BLOCK), most)


def items_by_block(blocks: int, count: int) -> Array:
    """Return how many items each block takes in a grid-stride loop."""
    rounds, left = divmod(count, blocks * THREADS_PER_BLOCK)
    last = np.clip(left - THREADS_PER_BLOCK * np.arange(blocks), 0, THREADS_PER_BLOCK)
    return rounds * THREADS_PER_BLOCK + last


class CudaBackend(Backend):
    name = "cuda"
    compiled = True
    on_device = True
    block_work = 1 << 28
    block_rows = 1 << 26
    small_dim = SMALL_DIM
    lanes = 1 << 16
    scratch_size = 1 << 23

    def __init__(self) -> None:
        try:
            self.xp = importlib.import_module("cupy")
        except Exception as error:  # not only ImportError: an unwritable home raises OSError
            raise BackendUnavailableError(f"CuPy does not import ({error}). {_INSTALL}") from error
        try:
            if self.xp.cuda.runtime.getDeviceCount() < 1:
                raise RuntimeError("no device")
        except Exception as error:
            raise BackendUnavailableError(
                f"CuPy finds no GPU ({error}). It needs an NVIDIA GPU and its driver, and "
                f"levygpu's extra {_EXTRAS}"
            ) from error
        try:
            self.xp.cuda.nvrtc.getVersion()
        except Exception as error:
            raise BackendUnavailableError(f"NVRTC does not load ({error}). {_INSTALL}") from error
        devices = range(self.xp.cuda.runtime.getDeviceCount())
        self._unusable = [self._why_unusable(device) for device in devices]
        if all(self._unusable):
            raise BackendUnavailableError(self._unusable[0])
        self._kernels: dict[tuple[object, ...], Compilation] = {}
        self._lock = threading.Lock()
        self._tables: dict[tuple[object, ...], Array] = {}

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        device = runtime.getDevice()
        nvrtc = ".".join(map(str, self.xp.cuda.nvrtc.getVersion()))
        name = runtime.getDeviceProperties(device)["name"].decode()
        return (
            f"{name} (sm_{self._architecture(device)}), "
            f"{runtime.getDeviceCount()} device(s), CuPy {self.xp.__version__}, NVRTC {nvrtc}"
        )

    def _architecture(self, device: int) -> int:
        runtime = self.xp.cuda.runtime
        major, minor = (runtime.deviceGetAttribute(which, device) for which in _COMPUTE_CAPABILITY)
        return 10 * major + minor

    def _why_unusable(self, device: int) -> str | None:
        nvrtc = self.xp.cuda.nvrtc
        architecture = self._architecture(device)
        major, minor = nvrtc.getVersion()
        supported = nvrtc.getSupportedArchs()
        if architecture in supported:
            return None
        if architecture < min(supported):
            cure = _SWAP.format(13, 12) if major > 12 else "No CuPy 14 supports so old a GPU"
        else:
            cure = _SWAP.format(12, 13) if major < 13 else "Upgrade CuPy and NVRTC"
        compiler = f"NVRTC {major}.{minor}"
        return f"GPU {device} is sm_{architecture}, for which {compiler} cannot compile. {cure}"

    def check_usable(self) -> None:
        if any(self._unusable) and (reason := self._unusable[self.xp.cuda.runtime.getDevice()]):
            raise BackendUnavailableError(f"backend 'cuda' cannot run: {reason}.")

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def table(self, load: Callable[..., Array], *arguments: object) -> Array:
        name = (self.xp.cuda.runtime.getDevice(), load, *arguments)
        if name not in self._tables:
            # Blocking, once: later launches may be on any stream.
            self._tables.setdefault(name, self.xp.asarray(load(*arguments), blocking=True))
        return self._tables[name]

    def launch(
        self,
        kernel: str,
        dtype: DType,
        count: int,
        *arguments: Any,
        dim: int = 0,
        keyed: bool = False,
    ) -> None:
        source = cuda_source.inlined(f"cuda/{kernel}.cu")
        self.launch_source(
            source, f"{kernel}_kernel", cuda_source.options(dtype, dim, keyed), count, arguments
        )

    def launch_source(
        self,
        source: str,
        name: str,
        options: tuple[str, ...],
        count: int,
        arguments: tuple[Any, ...],
    ) -> None:
        if count == 0:  # CuPy would still launch a block
            return
        kernel = self.compile_ahead(source, name, options).finished()
        values = (np.int64(count), *(_NULL if value is None else value for value in arguments))
        kernel((blocks_for(name, count),), (THREADS_PER_BLOCK,), values)

    def compile_ahead(self, source: str, name: str, options: tuple[str, ...]) -> Compilation:
        """Start compiling a kernel for the current device, unless that has begun."""
        key = (source, name, options, device := self.xp.cuda.runtime.getDevice())
        with self._lock:
            if key not in self._kernels or self._kernels[key].has_failed:
                kernel = self.xp.RawKernel(source, name, options=options)
                self._kernels[key] = Compilation(kernel, self.xp.cuda.Device(device))
            return self._kernels[key]

    def compilations(self) -> list[Compilation]:
        return [*self._kernels.values()]

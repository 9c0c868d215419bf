"""The C++ kernels on an NVIDIA GPU, as CuPy RawKernels."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import FLOAT64
from .._base.resources import SMALL_DIM_ON_GPU, THREADS_PER_BLOCK, TILED_DIM
from .._base.types import Array, DType
from . import cuda_source
from .allowance import Allowance
from .base import Backend, BackendUnavailableError, Result
from .card import Card
from .compiling import Compilation

PATHS_KERNEL = "paths_kernel"
_MOST_QUEUED = 0.5  # seconds of work, as estimated, so that the queue does not outrun Ctrl-C
_LONGEST_SAMPLING = 0.5  # seconds in a launch, as estimated. Windows' watchdog allows 2.
_MULTIPLY_ADDS = 30  # in a variate, with its share of the sums
_BYTES_OF_SCRATCH = 32  # of room for each element, since a block may hold several such arrays

_EXTRAS = (
    "cuda12 (driver 525 or later) or cuda13 (driver 580 or later, and a GPU of sm_75 or later)"
)
_INSTALL = f"Install levygpu's extra {_EXTRAS}"
_SWAP = "Uninstall cupy-cuda{}x, and install levygpu's extra cuda{}"
_COMPUTE_CAPABILITY = (75, 76)  # the device attributes for its major and minor numbers
_NULL = np.uint64(0)


class CudaBackend(Backend):
    name = "cuda"
    compiled = True
    on_device = True
    block_rows = 1 << 26
    small_dim = SMALL_DIM_ON_GPU
    tiled_dim = TILED_DIM
    lanes = 1 << 16  # from which a model's blocks are whole warps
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
        self._cards: dict[int, Card] = {}
        self._allowances = [Allowance(self.xp) for _ in devices]
        self._queued = 0.0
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

    @property
    def card(self) -> Card:
        """The current device."""
        if (device := self.xp.cuda.runtime.getDevice()) not in self._cards:
            self._cards[device] = Card.current(self.xp.cuda.runtime)
        return self._cards[device]

    def processor(self) -> object:
        return self.xp.cuda.runtime.getDevice(), self.card

    @property
    def allowance(self) -> Allowance:
        """The current device's scratch memory."""
        return self._allowances[self.xp.cuda.runtime.getDevice()]

    @property
    def scratch_room(self) -> int:
        return min(self.scratch_size, self.allowance.room // _BYTES_OF_SCRATCH)

    def within_memory(self, attempt: Callable[[], Result]) -> Result:
        return self.allowance.spend(attempt)

    def placed(self, values: Sequence[Any]) -> tuple[Any, ...]:
        return self.allowance.uploads.placed(values)

    def rows_for(self, work: float, dim: int, arithmetic: DType, growth: int = 1) -> int:
        variates = _LONGEST_SAMPLING * self.card.multiply_adds(arithmetic) / _MULTIPLY_ADDS
        return min(max(int(variates / work), 1), self.block_rows)

    def for_each_block(
        self,
        count: int,
        work: float,
        dim: int,
        threads: int | None,
        task: Callable[[int, int], None],
        scratch: int = 0,
        arithmetic: DType = FLOAT64,
    ) -> None:
        # Another thread would not have the caller's device and stream.
        walk = partial(super().for_each_block, count, work, dim, 1, task, scratch, arithmetic)
        if scratch or dim > self.tiled_dim:  # above which a series keeps its normals in memory
            self.within_memory(walk)
        else:
            walk()

    def wait(self) -> None:
        self._queued = 0.0
        self.xp.cuda.get_current_stream().synchronize()

    def pace(self, seconds: float) -> None:
        """Note that a launch may take this long, and wait if much is queued."""
        self._queued += seconds
        if self._queued > _MOST_QUEUED:
            self.wait()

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
        terms: int = 0,
        keyed: bool = False,
        fast: bool = False,
    ) -> None:
        source = cuda_source.inlined(f"cuda/{kernel}.cu")
        options = cuda_source.options(dtype, dim, terms, keyed, fast)
        self.launch_source(source, f"{kernel}_kernel", options, count, arguments)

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
        kernel(
            (self.card.blocks_for(count, are_short=name != PATHS_KERNEL),),
            (THREADS_PER_BLOCK,),
            values,
        )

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

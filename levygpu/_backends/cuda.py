"""The C++ kernels on an NVIDIA GPU, as CuPy RawKernels."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._base.resources import SMALL_DIM
from .._base.types import Array, DType
from . import cuda_source
from .base import Backend, BackendUnavailableError

THREADS_PER_BLOCK = 128  # as in kernels/cuda/launch.cuh
MOST_BLOCKS = 1 << 15  # past this, each thread takes several items

_INSTALL = "Install levygpu's extra cuda13 (driver 580 or later) or cuda12 (driver 525 or later)"
_NULL = np.uint64(0)


class CudaBackend(Backend):
    name = "cuda"
    compiled = True
    on_device = True
    block_work = 1 << 28
    block_rows = 1 << 26
    small_dim, lanes = SMALL_DIM, 1 << 16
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
                f"CuPy finds no GPU ({error}). It needs an NVIDIA GPU and its driver: 580 or later "
                "for the extra cuda13, 525 or later for cuda12"
            ) from error
        try:
            self.xp.cuda.nvrtc.getVersion()
        except Exception as error:
            raise BackendUnavailableError(f"NVRTC does not load ({error}). {_INSTALL}") from error
        self._kernels: dict[tuple[str, str, tuple[str, ...]], Any] = {}
        self._tables: dict[tuple[object, ...], Array] = {}

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        device = runtime.getDeviceProperties(runtime.getDevice())
        return (
            f"{device['name'].decode()} (sm_{device['major']}{device['minor']}), "
            f"{runtime.getDeviceCount()} device(s), CuPy {self.xp.__version__}"
        )

    def placed(self, *arrays: Array) -> AbstractContextManager[Any]:
        devices = {array.device.id for array in arrays if isinstance(array, self.xp.ndarray)}
        if len(devices) > 1:
            raise ValueError(f"the arrays are on different GPUs, {sorted(devices)}; use one")
        return self.xp.cuda.Device(devices.pop()) if devices else nullcontext()

    def wait(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def table(self, load: Callable[..., Array], *arguments: object) -> Array:
        name = (self.xp.cuda.runtime.getDevice(), load, *arguments)
        if name not in self._tables:
            # Blocking, once: later launches may be on any stream.
            self._tables.setdefault(name, self.xp.asarray(load(*arguments), blocking=True))
        return self._tables[name]

    def launch(self, kernel: str, dtype: DType, count: int, *arguments: Any, dim: int = 0) -> None:
        source = cuda_source.inlined(f"cuda/{kernel}.cu")
        self.launch_source(
            source, f"{kernel}_kernel", cuda_source.options(dtype, dim), count, arguments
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
        if (source, name, options) not in self._kernels:
            self._kernels[source, name, options] = self.xp.RawKernel(source, name, options=options)
        blocks = min(-(-count // THREADS_PER_BLOCK), MOST_BLOCKS)
        values = (np.int64(count), *(_NULL if value is None else value for value in arguments))
        self._kernels[source, name, options]((blocks,), (THREADS_PER_BLOCK,), values)

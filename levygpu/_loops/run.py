"""A run's arguments, as given and as checked."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _backends
from .._base.arguments import check_memory
from .._base.arrays import placed, to_namespace
from .._base.types import Array, DType
from .._sampling.increments import Increments
from .._sampling.job import Job
from .._sampling.matrices import Form
from .._sampling.options import Options
from .._steps.schemes.base import Scheme
from .grid import first_index


@dataclass
class RunOptions(Options):
    """The options of `levygpu.solve`, as the user gave them."""

    paths: int | None = None
    scheme: str = "sri2"
    calculus: str = "ito"
    save: Array | str | None = None
    noise: Increments | None = None
    keep_noise: bool = False
    progress: bool = False
    first_step: int = 0

    def placed_with(self, *arrays: Array) -> AbstractContextManager[Any]:
        """Return a context for the GPU that these arrays, or the noise, are on."""
        noise = self.noise if isinstance(self.noise, Increments) else None
        return placed(*arrays, *((noise.dW, noise.area) if noise else ()))


@dataclass(frozen=True, kw_only=True)
class Run:
    """A checked run: which paths to take over which grid, and what to keep of them."""

    backend: _backends.Backend
    y0: Array  # (paths, n), perhaps a broadcast view
    dtype: DType
    grid: Array  # or what takes the same indices
    saved: Array  # indices in the grid, increasing
    factor: int | None  # of a coarse run on the same noise
    scheme: Scheme
    form: Form
    offset: int
    first_step: int
    options: Options  # of the sampler
    restore: Callable[[Array], Array]
    noise: Increments | None = None  # if it is given
    keep_noise: bool = False
    progress: bool = False
    sobol: bool = False  # then the offset is a multiple of 64
    needed_areas: bool = False  # whether groups of noises draw their areas apart

    @property
    def paths(self) -> int:
        return self.y0.shape[0]

    @property
    def steps(self) -> int:
        return self.grid.size - 1

    @property
    def ito(self) -> bool:
        return self.form == Form.ITO

    def job(self, dim: int) -> Job:
        """Return the job that draws one step of every path, and check what depends on ``dim``."""
        noise = self.noise
        if noise and noise.dW.shape[2] != dim:
            raise ValueError(
                f"noise has shape {tuple(noise.dW.shape)}, but diffusion has shape "
                f"{(*self.y0.shape, dim)}"
            )
        options = replace(self.options, cov=noise.cov) if noise else self.options
        return options.job((self.paths,), dim, self.dtype, 1.0, self.backend.on_device)

    def check_memory(self, dim: int = 0, records: int = 0) -> None:
        """Refuse results that cannot be held. Given ``dim``, count the noise that is kept."""
        times = len(self.saved) * (2 if self.factor else 1)
        what = f"paths = {self.paths} at {times} saved times"
        numbers = times * (self.y0.shape[1] + records)
        if dim and self.keep_noise and not self.noise:
            what = f"{what}, with keep_noise,"
            numbers = numbers + self.steps * dim * (dim + 1) // 2
        check_memory(self.backend.xp, numbers * self.paths * self.dtype.itemsize, what)

    def slots(self, first: int, last: int) -> Array:
        """Return where each time from ``first`` to ``last`` is saved, or -1 if it is not."""
        slots = np.full(last + 1 - first, -1)
        low, high = self.saved.searchsorted([first, last + 1])
        slots[self.saved[low:high] - first] = np.arange(low, high)
        return slots

    def noise_index(self, step: Array, path: int) -> Array:
        return first_index(step + self.first_step, self.offset + path)

    def start(self, paths: slice) -> Array:
        """Return a new copy of some of ``y0``, with paths last."""
        return to_namespace(self.backend.xp, self.y0[paths]).T.astype(self.dtype, order="C")

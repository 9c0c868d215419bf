"""A checked run of many paths, and its time loop."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from .. import _backends
from .._base.arguments import Key, draw_key
from .._base.arrays import as_real, to_namespace
from .._base.types import Array, DType, Floats
from .._sampling.increments import Increments
from .._sampling.job import Job
from .._sampling.matrices import Form
from .._sampling.options import Options
from .._sampling.plan import Plan
from .grid import first_index
from .schemes import SCHEMES, Noise, System


class BlowUpWarning(RuntimeWarning):
    """Some paths ended as NaN or infinity. The others are unaffected."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Simulated paths.

    Attributes
    ----------
    t : ndarray of shape (saved times,)
    y : array of shape (saved times, paths, n)
    noise : Increments of shape (steps, paths), or None
        The noise that the run used, if it was given or ``keep_noise`` was set.
    """

    t: Floats
    y: Array
    noise: Increments | None = None


@dataclass
class RunOptions(Options):
    """As the user gave them; `levygpu.solve` explains each."""

    paths: int | None = None
    scheme: str = "sri2"
    calculus: str = "ito"
    save: Array | str | None = None
    noise: Increments | None = None
    keep_noise: bool = False
    progress: bool = False


@dataclass(frozen=True)
class Run:
    backend: _backends.Backend
    y0: Array  # (paths, n), perhaps a broadcast view
    dtype: DType
    grid: Floats
    saved: list[int]
    factor: int | None  # of a coarse run on the same noise
    scheme: str
    form: Form
    noise: Increments | None
    keep_noise: bool
    progress: bool
    offset: int
    options: RunOptions
    restore: Callable[[Array], Array]

    @property
    def paths(self) -> int:
        return self.y0.shape[0]

    @property
    def steps(self) -> int:
        return self.grid.size - 1

    def plan(self, dim: int) -> Plan:
        return self.options.plan(dim, self.dtype)

    def job(self, dim: int) -> Job:
        return self.options.job((self.paths,), dim, self.dtype, 1.0, self.backend.on_device)

    def _drawn(self, dim: int, with_areas: bool) -> Iterator[tuple[Job, Array, Array]]:
        job, chosen, key = self.job(dim), self.plan(dim), Key(draw_key(self.options.rng))
        for step, h in enumerate(np.diff(self.grid)):
            job = replace(job, h=float(h), offset=first_index(step, self.offset))
            if with_areas:
                dW, area = job.empty(dim), job.empty(job.pairs)
                job.sample(chosen, key, dW, area, draw=True)
                yield job, dW, area
            else:
                yield job, job.draw_wiener(key), None

    def _given(self, noise: Increments, dim: int) -> Iterator[tuple[Job, Array, Array]]:
        dW, area = as_real("noise.dW", noise.dW), as_real("noise.area", noise.area)
        if dW.shape[2] != dim:
            raise ValueError(
                f"noise has shape {dW.shape}, but diffusion has shape {(*self.y0.shape, dim)}"
            )
        job = replace(self, options=replace(self.options, cov=noise.cov)).job(dim)
        for step, h in enumerate(np.diff(self.grid)):
            step_dW, step_area = (
                to_namespace(self.backend.xp, array[step]).astype(self.dtype, copy=False)
                for array in (dW, area)
            )
            yield replace(job, h=float(h)), step_dW, step_area

    def step_through(self, system: System, dim: int) -> list[Solution]:
        """The time loop in arrays: the fine solution, then the coarse one if there is one."""
        xp, scheme = self.backend.xp, SCHEMES[self.scheme]
        advance = scheme.ito if self.form == Form.ITO else scheme.stratonovich
        keep = self.keep_noise and self.noise is None
        source = (
            self._given(self.noise, dim)
            if self.noise
            else self._drawn(dim, scheme.needs_integrals or keep)
        )
        kept = [
            xp.empty((self.steps, self.paths, w), self.dtype)
            for w in (dim, dim * (dim - 1) // 2)
            if keep
        ]
        states = [self.start()] * (2 if self.factor else 1)
        outputs = [xp.empty((len(self.saved), *self.y0.shape), self.dtype) for _ in states]
        slots = {step: slot for slot, step in enumerate(self.saved)}

        def record(step: int) -> None:
            if step in slots:
                for output, y in zip(outputs, states, strict=True):
                    output[slots[step]] = y.T

        record(0)
        merged, time = None, self.grid.item
        with (
            np.errstate(all="ignore"),
            tqdm(source, total=self.steps, unit="step", disable=not self.progress) as bar,
        ):
            for step, (job, dW, area) in enumerate(bar, 1):
                for whole, part in zip(kept, (dW, area), strict=False):
                    whole[step - 1] = part
                integrals = None
                if scheme.needs_integrals:
                    integrals = job.assemble(dW, area, self.form).transpose(1, 2, 0).copy(order="C")
                noise = Noise(dW.T.copy(order="C"), integrals)
                states[0] = advance(system, time(step - 1), time(step), states[0], noise)
                if self.factor:
                    merged = merged.then(noise) if merged else noise
                    if step % self.factor == 0:
                        states[1] = advance(
                            system, time(step - self.factor), time(step), states[1], merged
                        )
                        merged = None
                record(step)
        used = self.noise
        if keep:
            dW, area = map(self.restore, kept)
            used = Increments(dW, area, np.diff(self.grid)[:, None], cov=job.cov and job.cov.matrix)
        return self.finish(outputs, [y.T for y in states], used)

    def start(self) -> Array:
        """A new copy of ``y0``, with paths last."""
        return to_namespace(self.backend.xp, self.y0).T.astype(self.dtype, order="C")

    def finish(
        self, outputs: list[Array], ends: list[Array], noise: Increments | None = None
    ) -> list[Solution]:
        xp = self.backend.xp
        if failed := int((~xp.isfinite(xp.concatenate(ends, axis=1)).all(axis=1)).sum()):
            message = f"{failed} of {self.paths} paths blew up, and ended as NaN or infinity"
            warnings.warn(message, BlowUpWarning, stacklevel=5)
        noises = [noise, noise.coarsen(self.factor) if noise and self.factor else None]
        return [
            Solution(self.grid[self.saved], self.restore(y), used)
            for y, used in zip(outputs, noises, strict=False)
        ]

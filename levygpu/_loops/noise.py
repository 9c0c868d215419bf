"""Where a run's noise comes from, and where it is kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._base.arguments import Key, draw_key
from .._base.arrays import as_real, to_namespace
from .._base.random import Purpose, Stream, uniform
from .._base.types import Array, Floats
from .._sampling.increments import Increments
from .._sampling.job import Job
from .run import Run


class NoiseSource:
    """Make it last of all: it takes the run's key."""

    def __init__(self, run: Run, job: Job, needs_areas: bool) -> None:
        noise, xp = run.options.noise, run.backend.xp
        self._run, self.cov = run, job.cov
        self.job, self.colours = job, job.placed_cov()  # now, so that each step's job has it
        self.given = noise and (as_real("noise.dW", noise.dW), as_real("noise.area", noise.area))
        self.plan = None if noise else run.options.plan(job.dim, run.dtype)
        run.check_memory(job.dim)
        self.kept: list[Array] = []
        if run.options.keep_noise and not noise:
            shape = (run.steps, run.paths)
            self.kept = [xp.empty((*shape, width), run.dtype) for width in (job.dim, job.pairs)]
        self.has_areas = job.pairs > 0 and (needs_areas or bool(self.kept))
        self.key = Key(draw_key(run.options.rng))

    def job_at(self, step: int, paths: slice) -> Job:
        run, count = self._run, paths.stop - paths.start
        return replace(
            self.job,
            batch=(count,),
            h=float(run.grid[step + 1] - run.grid[step]),
            offset=run.noise_index(step, paths.start),
        )

    def at(self, step: int, paths: slice) -> tuple[Array, Array]:
        """``dW`` and the packed areas, a row for each path. Without areas, rows are empty."""
        if self.given:
            return self.given_at(step, paths)
        job = self.job_at(step, paths)
        if self.has_areas:
            assert self.plan is not None
            dW, area = job.empty(job.dim), job.empty(job.pairs)
            job.sample(self.plan, self.key, dW, area, draw=True)
        else:
            dW, area = job.draw_wiener(self.key), job.empty(0)
        self.keep(step, paths, dW, area)
        return dW, area

    def _uniforms(self, step: int, paths: slice, purpose: Purpose, blocks: int) -> Floats:
        first, size = self._run.noise_index(step, paths.start), paths.stop - paths.start
        stream = Stream.starting_at(self.key.value, first, size)
        return uniform(np.concatenate([stream.block(purpose, slot) for slot in range(blocks)]))

    def log_uniforms(self, step: int, paths: slice, count: int) -> Array:
        """As kernels/levygpu/paths.h draws them for Brownian bridges: ``(count, paths)``."""
        u = self._uniforms(step, paths, Purpose.BRIDGE, -(-count // 2))[:count]
        return self._run.backend.xp.asarray(np.log(u), self._run.dtype)

    def for_roots(self, step: int, paths: slice, count: int) -> Array:
        """Likewise for square roots: ``(2 * count, paths)``."""
        u = self._uniforms(step, paths, Purpose.SQUARE_ROOT, count)
        u[::2], u[1::2] = np.log(u[::2]), ndtri(u[1::2])
        return self._run.backend.xp.asarray(u, self._run.dtype)

    def given_at(self, steps: int | slice, paths: slice) -> tuple[Array, Array]:
        assert self.given
        xp, dtype = self._run.backend.xp, self._run.dtype
        dW, area = (array[steps, paths] for array in self.given)
        dW, area = (
            to_namespace(xp, array).astype(dtype, order="C")
            for array in (dW, area if self.has_areas else area[..., :0])
        )
        return dW, area

    def keep(self, steps: int | slice, paths: slice, dW: Array, area: Array) -> None:
        for whole, part in zip(self.kept, (dW, area), strict=False):
            whole[steps, paths] = part

    def used(self) -> Increments | None:
        if not self.kept:
            return self._run.options.noise
        dW, area = map(self._run.restore, self.kept)
        h = np.diff(self._run.grid)[:, None]
        return Increments(dW, area, h, cov=self.cov and self.cov.matrix)

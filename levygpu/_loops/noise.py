"""Where a run's noise comes from, and where it is kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._base import sobol
from .._base.arguments import Key, draw_key
from .._base.arrays import as_real, to_host, to_namespace
from .._base.random import Purpose, Stream, uniform
from .._base.types import Array, Floats
from .._methods.quantile_table import scaled_quantile
from .._sampling.increments import Increments
from .._sampling.job import Job
from .run import Run
from .skeleton import Skeleton


class NoiseSource:
    """Make it last of all: it takes the run's key. A step has ``others`` beside dW and areas."""

    def __init__(self, run: Run, job: Job, needs_areas: bool, others: int = 0) -> None:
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
        self._planar = bool(self.has_areas and self.plan and self.plan.method == "quantile")
        self.skeleton = Skeleton(run.grid, job.dim, self._planar + others) if run.sobol else None
        self._held: dict[int, Floats] = {}  # by each block's first path, as in skeleton.h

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
        if self.skeleton:
            return self._on_points(self.skeleton, job, step, paths)
        if self.has_areas:
            assert self.plan is not None
            dW, area = job.empty(job.dim), job.empty(job.pairs)
            job.sample(self.plan, self.key, dW, area, draw=True)
        else:
            dW, area = job.draw_wiener(self.key), job.empty(0)
        self.keep(step, paths, dW, area)
        return dW, area

    def _coordinates(self, first: int, count: int, paths: slice) -> Floats:
        assert self.skeleton
        scramblings = sobol.seeds(self.key.value, self.skeleton.coordinates)
        numbers = np.arange(paths.start, paths.stop, dtype=np.uint64) + np.uint64(self._run.offset)
        return uniform(sobol.coordinates(scramblings, range(first, first + count), numbers))

    def _on_points(
        self, skeleton: Skeleton, job: Job, step: int, paths: slice
    ) -> tuple[Array, Array]:
        """Each block must take its steps in order."""
        job, xp, noises = replace(job, cov=None, colours=None), job.backend.xp, skeleton.noises
        ((others, *nodes),), ((share, free, continues, *weights),) = skeleton.bones(step, step + 1)
        held = (
            self._held.pop(paths.start)
            if step
            else np.zeros((skeleton.depth + 1, noises, *job.batch))
        )
        if not continues:
            for normals, first in zip(held[1:], nodes, strict=True):
                if first >= 0:
                    normals[...] = ndtri(self._coordinates(first, noises, paths))
            held[0] = sum(
                weight * normals for weight, normals in zip(weights, held[1:], strict=True)
            )
        dW = to_host(job.draw_wiener(self.key)).astype(np.float64)
        dW[:, :noises] = share * held[0].T + free * dW[:, :noises]
        held[0] -= dW[:, :noises].T
        if step + 1 < self._run.steps:
            self._held[paths.start] = held
        increments, area = xp.asarray(dW.astype(job.dtype)), job.empty(job.pairs * self.has_areas)
        if self._planar and others >= 0:
            norm = np.sqrt(1 + (dW * dW).sum(axis=1) / (job.h or 1))
            u = self._coordinates(others, 1, paths)[0]
            upper = scaled_quantile(job.dtype, np.minimum(u, 1 - u), 1 / norm)
            area[:, 0] = xp.asarray((job.h * norm * np.copysign(upper, u - 0.5)).astype(job.dtype))
        elif self.has_areas and self.plan:
            job.sample(self.plan, self.key, increments, area)
        if self.colours:
            self.colours.colour(increments, area if self.has_areas else None)
        return increments, area

    def others(self, step: int, paths: slice, roots: int, uniforms: int) -> dict[str, Array]:
        """The banks "root" and "log uniform", as kernels/levygpu/paths.h draws them."""
        run, count = self._run, 2 * roots + uniforms
        if self.skeleton and (first := self.skeleton.bones(step, step + 1)[0][0, 0]) >= 0:
            u = self._coordinates(first + self._planar, count, paths)
        else:
            index, size = run.noise_index(step, paths.start), paths.stop - paths.start
            stream = Stream.starting_at(self.key.value, index, size)
            blocks = [stream.block(Purpose.SQUARE_ROOT, slot) for slot in range(roots)]
            blocks += [stream.block(Purpose.BRIDGE, slot) for slot in range(-(-uniforms // 2))]
            u = uniform(np.concatenate(blocks)[:count])
        variates, normals = np.log(u), slice(1, 2 * roots, 2)
        variates[normals] = ndtri(u[normals])
        variates = run.backend.xp.asarray(variates, run.dtype)
        return {"root": variates[: 2 * roots], "log uniform": variates[2 * roots :]}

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

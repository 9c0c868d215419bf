"""The source of a run's noise, which also keeps it if asked to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._base import sobol
from .._base.arguments import Key, draw_key
from .._base.arrays import as_real, namespace, to_host, to_namespace
from .._base.caching import shallow_copy
from .._base.random import Purpose, Stream, uniform
from .._base.types import Array, Floats, Words
from .._sampling.covariance import Colours
from .._sampling.groups import Group, GroupKind, Pair, first_free_word, groups_for, packed_index
from .._sampling.increments import Increments
from .._sampling.job import Job
from .run import Run
from .skeleton import Skeleton


def _draws(stream: Stream, purpose: Purpose, first: int, count: int) -> Words:
    """Return the draws with consecutive numbers, as rows."""
    pairs = np.arange(first // 2, (first + count + 1) // 2)[:, None]
    rows = stream.draws(purpose, pairs).swapaxes(0, 1).reshape(-1, stream.index.size)
    return rows[first % 2 :][:count]


class NoiseSource:
    """The source of a run's noise. Make it after all checks, since it takes the run's key.

    It gives the areas of some ``pairs`` of noises, or of all. A step has ``others`` beside those.
    """

    def __init__(
        self, run: Run, job: Job, pairs: Sequence[Pair] | None = None, others: int = 0
    ) -> None:
        noise = run.noise
        xp = run.backend.xp
        self._run = run
        self.job = job
        self.cov = job.cov
        self.given = noise and (as_real("noise.dW", noise.dW), as_real("noise.area", noise.area))
        self.plan = None if noise else run.options.plan(job.dim, run.dtype)
        self.kept: list[Array] = []
        if run.keep_noise and not noise:
            shape = (run.steps, run.paths)
            self.kept = [xp.empty((*shape, width), run.dtype) for width in (job.dim, job.pairs)]
        self.has_areas = job.pairs > 0 and (pairs is None or bool(pairs or self.kept))
        self._columns = None if pairs is None else [packed_index(job.dim, *pair) for pair in pairs]
        self.groups: list[Group] = []
        if self.has_areas and pairs is not None and not noise:
            apart = run.needed_areas
            self.groups = groups_for(pairs, job.dim, apart, job.cov, run.options, run.dtype)
            if self.kept:
                self.groups = [replace(group, kept=True) for group in self.groups]
        self.key = Key(draw_key(run.options.rng))
        self._for_areas = sum(group.uniforms for group in self.groups)  # a step's Sobol coordinates
        others += self._for_areas
        self.first_root_word = first_free_word(self.groups, job.dim)
        self.skeleton = Skeleton(run.grid, job.dim, others) if run.sobol else None
        self._held: dict[int, Floats] = {}  # by each block's first path, as in skeleton.h

    def again(self, run: Run) -> NoiseSource:
        """Return this source for a run that differs only in its paths and its key."""
        noise = shallow_copy(self)
        noise._run, noise.key, noise._held = run, Key(draw_key(run.options.rng)), {}
        return noise

    @property
    def colours(self) -> Colours | None:
        """The covariance on the backend, uploaded once and only if arrays need it."""
        return self.job.placed_cov()

    @property
    def width(self) -> int:
        """The number of areas that a path's step holds, if they are drawn on arrays."""
        if self.groups:
            return sum(
                g.size * (g.size - 1) // 2 if g.kind != GroupKind.STAR else g.size
                for g in self.groups
            )
        return self.job.pairs if self.has_areas else 0

    def job_at(self, step: int, paths: slice) -> Job:
        run = self._run
        count = paths.stop - paths.start
        return replace(
            self.job,
            batch=(count,),
            colours=self.colours,
            h=float(run.grid[step + 1] - run.grid[step]),
            offset=run.noise_index(step, paths.start),
        )

    def at(self, step: int, paths: slice, tilt: Array = None) -> tuple[Array, Array]:
        """Return a step's ``dW`` and areas, with a row for each path, as any ``tilt`` has."""
        if self.given:
            return self.given_at(step, paths)
        job = self.job_at(step, paths)
        if self.skeleton or self._run.needed_areas or tilt is not None:
            return self._draw_by_groups(job, step, paths, tilt)
        if self.has_areas:
            assert self.plan is not None
            dW, area = job.empty(job.dim), job.empty(job.pairs)
            job.sample(self.plan, self.key, dW, area, draw=True)
        else:
            dW = job.draw_wiener(self.key)
            area = job.empty(0)
        self.keep(step, paths, dW, area)
        return dW, self._pick_areas(area)

    def _pick_areas(self, area: Array) -> Array:
        if self._columns is None or len(self._columns) == area.shape[-1]:
            return area
        return area.take(namespace(area).asarray(np.array(self._columns, np.intp)), axis=-1)

    def _draw_by_groups(
        self, job: Job, step: int, paths: slice, tilt: Array
    ) -> tuple[Array, Array]:
        job, xp = replace(job, cov=None, colours=None), job.backend.xp
        dW = job.draw_wiener(self.key)
        area = job.empty(len(self._columns or ()))
        first = self.skeleton.first_other(step) if self.skeleton else -1
        if self.skeleton:
            dW = xp.asarray(
                self._tie_to_skeleton(self.skeleton, to_host(dW), step, paths).astype(job.dtype)
            )
        if tilt is not None:
            dW += job.h * tilt
        for group in self.groups:
            uniforms = None
            if first >= 0 and group.uniforms:
                uniforms = self._coordinates(first, group.uniforms, paths)
                first += group.uniforms
            columns = xp.asarray(np.array([*group.wanted.values()], np.intp))
            area[:, columns] = group.areas(job, self.key, dW, uniforms)
        if self.colours:
            self.colours.colour(dW)
        return dW, area

    def _coordinates(self, first: int, count: int, paths: slice) -> Floats:
        assert self.skeleton
        scramblings = sobol.seeds(self.key.value, self.skeleton.coordinates)
        numbers = np.arange(paths.start, paths.stop, dtype=np.uint64) + np.uint64(self._run.offset)
        return uniform(sobol.coordinates(scramblings, range(first, first + count), numbers))

    def _tie_to_skeleton(
        self, skeleton: Skeleton, free_increments: Array, step: int, paths: slice
    ) -> Floats:
        """Tie free increments to the Sobol points. A block must take its steps in order."""
        dW = free_increments.astype(np.float64)
        noises = skeleton.noises
        ((_, *nodes),), ((share, free, depths, *weights),) = skeleton.step_rows(step, step + 1)
        held = (
            self._held.pop(paths.start) if step else np.zeros((skeleton.depth + 1, noises, len(dW)))
        )
        if depths:
            for normals, first in zip(held[1:], nodes, strict=True):
                if first >= 0:
                    normals[...] = ndtri(self._coordinates(first, noises, paths))
            held[0] = sum(
                weight * normals for weight, normals in zip(weights, held[1:], strict=True)
            )
        dW[:, :noises] = share * held[0].T + free * dW[:, :noises]
        held[0] -= dW[:, :noises].T
        if step + 1 < self._run.steps:
            self._held[paths.start] = held
        return dW

    def variates(
        self, step: int, paths: slice, draws: Mapping[str, int], tilt: Array
    ) -> dict[str, Array]:
        """Return all that a step draws, by name and with paths last, as the kernels draw it."""
        dW, area = self.at(step, paths, tilt)
        roots = draws["root"] // 2
        uniforms = draws["log uniform"]
        others = self._other_variates(step, paths, roots, uniforms) if roots or uniforms else {}
        return {"dW": dW.T, "area": area.T, **others}

    def _other_variates(
        self, step: int, paths: slice, roots: int, uniforms: int
    ) -> dict[str, Array]:
        run = self._run
        count = 2 * roots + uniforms
        if self.skeleton and (first := self.skeleton.first_other(step)) >= 0:
            u = self._coordinates(first + self._for_areas, count, paths)
        else:
            index = run.noise_index(step, paths.start)
            size = paths.stop - paths.start
            stream = Stream.starting_at(self.key.value, index, size, self.job.fast)
            purpose, first = (
                (Purpose.WIENER, self.first_root_word) if stream.fast else (Purpose.SQUARE_ROOT, 0)
            )
            for_roots = _draws(stream, purpose, first, 2 * roots)
            u = uniform(np.concatenate([for_roots, _draws(stream, Purpose.BRIDGE, 0, uniforms)]))
        variates = np.log(u)
        normals = slice(1, 2 * roots, 2)
        variates[normals] = ndtri(u[normals])
        variates = run.backend.xp.asarray(variates, run.dtype)
        return {"root": variates[: 2 * roots], "log uniform": variates[2 * roots :]}

    def given_at(self, steps: int | slice, paths: slice) -> tuple[Array, Array]:
        assert self.given
        xp = self._run.backend.xp
        dtype = self._run.dtype
        dW, area = (array[steps, paths] for array in self.given)
        dW, area = (
            to_namespace(xp, a).astype(dtype, order="C") for a in (dW, self._pick_areas(area))
        )
        return dW, area

    def keep(self, steps: int | slice, paths: slice, dW: Array, area: Array) -> None:
        for whole, part in zip(self.kept, (dW, area), strict=False):
            whole[steps, paths] = part

    def used(self) -> Increments | None:
        if not self.kept:
            return self._run.noise
        dW, area = map(self._run.restore, self.kept)
        h = np.diff(self._run.grid)[:, None]
        return Increments(dW, area, h, cov=self.cov and self.cov.matrix)

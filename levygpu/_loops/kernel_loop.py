"""A model's run through kernels/levygpu/paths.h, on a CPU or a GPU."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import sobol
from .._base.resources import SCRAMBLINGS
from .._base.types import Array
from .._methods.quantile import table_for
from .._methods.wishart import rule_with_blocks
from .._sampling.groups import Kind
from .._steps.step import Colouring
from .launchers import launcher
from .layout import Layout, layout_of
from .rows import Advance, RowLoop

_LONGEST_WINDOW = 1024
_WINDOWS_KEPT = 4
_BLOCKS_A_LAUNCH = 4  # a launch has more to prepare than a sampler's block
_LINES_A_VARIATE = 16  # lines that take about as long as a random variate


class KernelLoop(RowLoop):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        run, noise = self.run, self.noise
        layout = layout_of(self.step, noise)
        self._xp, self.shape = run.backend.xp, layout.shape
        self._launcher = launcher(run.backend, self.step, layout, run.dtype)
        self._windows: dict[tuple[int, int], tuple[Array, ...]] = {}
        self._tables = self._noise_tables(layout)
        self._points = self._point_tables()

    def _point_tables(self) -> tuple[Array, Array]:
        """As ``Points`` has them."""
        backend, skeleton = self.run.backend, self.noise.skeleton
        if not skeleton:
            return None, None
        seeds = sobol.seeds(self.noise.key.value, skeleton.coordinates)
        if not backend.on_device:  # each is as wide as a lane, and they repeat to fill a pack
            seeds = np.concatenate(
                [seeds] * (64 // SCRAMBLINGS), 2, dtype=f"u{self.run.dtype.itemsize}"
            )
        return backend.table(sobol.digits), self._xp.asarray(seeds.view(np.uint64))

    def _noise_tables(self, layout: Layout) -> tuple[Array, ...]:
        """As ``Tables`` has them."""
        backend, dtype, quantiles, rule = self.run.backend, self.run.dtype, None, None
        for group in self.noise.groups[: self.shape.groups]:
            if group.kind == Kind.PLANAR:
                quantiles = table_for(backend, dtype)
            else:
                rule = backend.table(rule_with_blocks, group.plan.terms, dtype)
        coloured = self.shape.colouring or layout.colours.size > 1
        colours = self._xp.asarray(layout.colours.astype(dtype)) if coloured else None
        pairs = self._xp.asarray(np.array(layout.pairs, np.int32)) if layout.pairs else None
        return quantiles, rule, colours, pairs

    def _window(self, first: int, last: int) -> tuple[Array, ...]:
        """Every block goes through the same windows, so the first few are kept."""
        if (window := self._windows.get((first, last))) is None:
            window = self._new_window(first, last)
            if len(self._windows) < _WINDOWS_KEPT:
                self._windows[first, last] = window
        return window

    def _new_window(self, first: int, last: int) -> tuple[Array, ...]:
        """The schedule, the constants, the clock and any coordinates, between two of the times."""
        run, steps = self.run, last - first
        schedule = np.full((steps, 4), -1, np.int64)
        addresses = schedule.view(np.uint64)
        addresses[:, 0] = self.noise.key.value
        addresses[:, 1] = run.noise_index(np.arange(first, last, dtype=np.uint64), 0)
        schedule[:, 2] = run.slots(first + 1, last)
        start, end = run.grid[first:last], run.grid[first + 1 : last + 1]
        if run.factor:  # the coarse steps' rows follow the fine ones
            ends = np.arange(first - first % run.factor + run.factor, last + 1, run.factor)
            schedule[ends - first - 1, 3] = steps + np.arange(ends.size)
            start, end = (
                np.append(start, run.grid[ends - run.factor]),
                np.append(end, run.grid[ends]),
            )
        constants, values = self.step.shared_values(
            start, end, self.parameters.shared, self.noise.cov
        )
        clock = np.empty((start.size, self.shape.clock_width), run.dtype)
        with np.errstate(all="ignore"):
            root = np.sqrt(h := (end - start).astype(run.dtype))
            for column, value in enumerate((h, root, 1 / root, *values)):
                clock[:, column] = value
            padded = np.array([*constants, 0], run.dtype)  # never empty
        coordinates = None
        if self.noise.skeleton:
            coordinates, weights = self.noise.skeleton.bones(first, last)
            clock[:steps, -weights.shape[1] :], coordinates = weights, self._xp.asarray(coordinates)
        return *map(self._xp.asarray, (addresses, padded, clock)), coordinates

    def _buffers(self, first: int, last: int, paths: slice) -> tuple[Array, Array]:
        """The window's ``dW`` and areas if they are given, or room for them if they are kept."""
        shape, noise, xp = self.shape, self.noise, self._xp
        if shape.keeps_noise:
            size = (last - first, paths.stop - paths.start)
            dW, area = (xp.empty((*size, w), self.run.dtype) for w in (shape.dim, noise.job.pairs))
            return dW, area
        if shape.draws:
            return None, None
        if noise.given:
            return noise.given_at(slice(first, last), paths)
        drawn = zip(*(noise.at(step, paths) for step in range(first, last)), strict=True)
        dW, area = (xp.stack(arrays) for arrays in drawn)
        return dW, area

    def sizes(self, threads: int) -> tuple[int, int]:
        run, backend, noise, shape = self.run, self.run.backend, self.noise, self.shape
        work = shape.dim + self.step.size / _LINES_A_VARIATE
        if shape.colouring == Colouring.MIXED:
            work += shape.dim**2 / _LINES_A_VARIATE
        work += shape.pairs if noise.given else sum(2 * group.blocks for group in noise.groups)
        drawn_beforehand = not (shape.draws or noise.given)
        fewest = backend.rows_for(work, shape.dim) if drawn_beforehand else 4 * backend.lanes
        fewest, room = min(fewest, run.paths), 8 * backend.scratch_size
        path_steps = _BLOCKS_A_LAUNCH * backend.block_work / work
        if not shape.draws or shape.keeps_noise:
            path_steps = min(path_steps, room / (shape.dim + noise.width))
        longest = min(run.steps, _LONGEST_WINDOW, room // (8 * shape.clock_width))
        steps = max(min(longest, int(path_steps / max(fewest, backend.lanes))), 1)
        block = max(min(int(path_steps / steps), room // (8 * shape.carried)), fewest)
        if run.paths * run.steps > path_steps:  # worth sharing out
            block = min(block, -(-run.paths // threads))
        # Whole packs, unless each path is itself a large piece of work.
        return (block if block < backend.lanes else block + -block % 64), steps

    def advancer(self, paths: slice, outputs: Sequence[Array] = ()) -> Advance:
        launch, saved = self._launcher(paths.stop - paths.start), (*outputs, None, None)[:2]
        where = (*saved, np.int64(self.run.paths), np.int64(paths.start))

        held = None
        if self.shape.held_rows and self.sizes(1)[1] < self.run.steps:
            held = self._xp.zeros((self.shape.held_rows, paths.stop - paths.start), self.run.dtype)

        def advance(rows: Array, first: int, last: int) -> None:
            steps, (dW, area) = np.int32(last - first), self._buffers(first, last, paths)
            *window, coordinates = self._window(first, last)
            noise = (dW, area, *self._tables, held, coordinates, *self._points)
            launch((rows, *where, steps, *window, *noise))
            if self.shape.keeps_noise:
                self.noise.keep(slice(first, last), paths, dW, area)

        return advance

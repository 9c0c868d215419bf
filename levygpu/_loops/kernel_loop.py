"""A model's run through kernels/levygpu/paths.h, on a CPU or a GPU."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backends.cuda import PATHS_KERNEL, blocks_for, items_by_block
from .._base import sobol
from .._base.arrays import to_host
from .._base.resources import SCRAMBLINGS
from .._base.types import Array
from .._methods import radius_table
from .._methods.quantile import table_for
from .._methods.wishart import rule_with_blocks
from .._sampling.groups import GroupKind
from .launchers import launcher
from .layout import LoopLayout, layout_of
from .moments import SUMS, Moments
from .rows import Advance, RowLoop
from .sizing import SUMS_ON_A_CPU, launch_sizes

_WINDOWS_KEPT = 4


class KernelLoop(RowLoop):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        run, noise = self.run, self.noise
        layout = layout_of(self.step, noise)
        self._xp = run.backend.xp
        self.shape = layout.shape
        self._launcher = launcher(run.backend, self.step, layout, run.dtype)
        self._windows: dict[tuple[int, int], tuple[Array, ...]] = {}
        self._constants: Array = None
        self._tables = self._noise_tables(layout)
        self._points = self._point_tables()

    def _point_tables(self) -> tuple[Array, Array]:
        """Return the Sobol digits and seeds, as ``Points`` in sobol.h reads them."""
        backend, skeleton = self.run.backend, self.noise.skeleton
        if not skeleton:
            return None, None
        seeds = sobol.seeds(self.noise.key.value, skeleton.coordinates)
        if not backend.on_device:  # each is as wide as a lane, and they repeat to fill a pack
            seeds = np.concatenate(
                [seeds] * (64 // SCRAMBLINGS), 2, dtype=f"u{self.run.dtype.itemsize}"
            )
        return backend.table(sobol.digits), self._xp.asarray(seeds.view(np.uint64))

    def _noise_tables(self, layout: LoopLayout) -> tuple[Array, ...]:
        """Return the tables for drawing areas, as ``Tables`` in groups.h reads them."""
        backend = self.run.backend
        dtype = self.run.dtype
        quantiles = None
        radii = None
        rule = None
        for group in self.noise.groups[: self.shape.groups]:
            if group.kind == GroupKind.PLANAR:
                quantiles = table_for(backend, dtype)
            elif group.kind == GroupKind.SPATIAL:
                radii = backend.table(radius_table.packed, group.plan.terms, dtype)
            else:
                rule = backend.table(rule_with_blocks, group.plan.terms, dtype)
        coloured = self.shape.colouring or layout.colours.size > 1
        colours = self._xp.asarray(layout.colours.astype(dtype)) if coloured else None
        pairs = self._xp.asarray(np.array(layout.pairs, np.int32)) if layout.pairs else None
        return quantiles, radii, rule, colours, pairs

    def _window(self, first: int, last: int) -> tuple[Array, ...]:
        """Return a window's arguments. All blocks share them, so the first few are kept."""
        if (window := self._windows.get((first, last))) is None:
            window = self._new_window(first, last)
            if len(self._windows) < _WINDOWS_KEPT:
                self._windows[first, last] = window
        return window

    def _new_window(self, first: int, last: int) -> tuple[Array, ...]:
        """Return a ``Window``'s fields from ``steps`` to ``clock``, and any Sobol coordinates."""
        run = self.run
        steps = last - first
        schedule = np.full((steps, 4), -1, np.int64)
        addresses = schedule.view(np.uint64)
        addresses[:, 0] = self.noise.key.value
        addresses[:, 1] = run.noise_index(np.arange(first, last, dtype=np.uint64), 0)
        schedule[:, 2] = run.slots(first + 1, last)
        slots = int(np.count_nonzero(saves := schedule[:, 2] >= 0))
        if self.shape.reports:  # each window has its own sums
            schedule[saves, 2] = np.arange(slots)
        start = run.grid[first:last]
        end = run.grid[first + 1 : last + 1]
        if run.factor:  # the coarse steps' rows follow the fine ones
            ends = np.arange(first - first % run.factor + run.factor, last + 1, run.factor)
            schedule[ends - first - 1, 3] = steps + np.arange(ends.size)
            start = np.append(start, run.grid[ends - run.factor])
            end = np.append(end, run.grid[ends])
        constants, values = self.step.shared_values(
            start, end, self.parameters.shared, self.noise.cov
        )
        clock = np.empty((start.size, self.shape.clock_width), run.dtype)
        with np.errstate(all="ignore"):
            root = np.sqrt(h := (end - start).astype(run.dtype))
            for column, value in enumerate((h, root, 1 / root, *values)):
                clock[:, column] = value
            if self._constants is None:  # they are the same in every window, and never empty
                parts: list[Array] = [
                    constants,
                    *(table.numbers for table in self.step.tables),
                    [0],
                ]
                self._constants = self._xp.asarray(np.concatenate(parts).astype(run.dtype))
        coordinates = None
        if self.noise.skeleton:
            coordinates, weights = self.noise.skeleton.step_rows(first, last)
            clock[:steps, -weights.shape[1] :] = weights
            coordinates = self._xp.asarray(coordinates)
        arrays = (self._xp.asarray(addresses), self._constants, self._xp.asarray(clock))
        is_last = bool(self.shape.reports) and last == run.saved[-1]
        return *map(np.int32, (steps, slots, is_last)), *arrays, coordinates

    def _buffers(self, first: int, last: int, paths: slice) -> tuple[Array, Array]:
        """Return a window's ``dW`` and areas if they are given, or room if they are kept."""
        shape = self.shape
        noise = self.noise
        xp = self._xp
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
        return launch_sizes(self, self.shape, threads)

    def first_rows(self, paths: slice) -> Array:
        if self.step.reports and self.start_is_shared:  # the kernel fills them
            return self._xp.empty((self.step.rows, paths.stop - paths.start), self.run.dtype)
        return super().first_rows(paths)

    def compile_ahead(self) -> None:
        self._launcher.prepare()

    def _room_for_reports(self, columns: int, count: int) -> tuple[Array, None, Array]:
        """Return a ``Window``'s ``fine``, ``coarse`` and ``sums``, for a step that reports."""
        if not (columns and self.run.backend.on_device):
            return None, None, np.zeros((columns, SUMS_ON_A_CPU)) if columns else None
        sums = self._xp.empty((blocks_for(PATHS_KERNEL, count), columns, SUMS))
        return self._xp.empty((columns, count), self.run.dtype), None, sums

    def _moments(self, sums: Array, count: int) -> Moments:
        if self.run.backend.on_device:
            return Moments.of_sums(items_by_block(len(sums), count), to_host(sums), self.run.sobol)
        with np.errstate(all="ignore"):
            powers = sums[:, 2 + SCRAMBLINGS :].reshape(len(sums), 3, -1).sum(axis=2)
        sums = np.hstack([sums[:, : 2 + SCRAMBLINGS], powers])
        return Moments.of_sums(np.array([count]), sums[None], self.run.sobol)

    def advancer(self, paths: slice, outputs: Sequence[Array] = ()) -> Advance:
        run = self.run
        shape = self.shape
        count = paths.stop - paths.start
        launch = self._launcher.for_block(count)
        where = (np.int64(run.paths), np.int64(paths.start))
        start = self._shared_start if shape.reports and self.start_is_shared else None
        held = None

        def advance(rows: Array, first: int, last: int) -> Moments | None:
            nonlocal held
            if shape.held_rows and held is None and last < run.saved[-1]:
                held = self._xp.zeros((shape.held_rows, count), run.dtype)
            dW, area = self._buffers(first, last, paths)
            (*window, coordinates) = self._window(first, last)
            saved = (*outputs, None, None, None)[:3]
            columns = int(window[1]) * shape.reports
            if shape.reports:
                saved = self._room_for_reports(columns, count)
            noise = (dW, area, *self._tables, held, coordinates, *self._points)
            launch((rows, None if first else start, *saved, *where, *window, *noise))
            if shape.keeps_noise:
                self.noise.keep(slice(first, last), paths, dW, area)
            if columns:
                return self._moments(saved[2], count)
            if shape.reports:
                run.backend.wait()  # or a GPU's queue would run ahead of Ctrl-C
            return None

        return advance

"""A model's run through kernels/levygpu/paths.h, on a CPU or a GPU."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np

from .._backends.cuda import CudaBackend
from .._base import sobol
from .._base.arrays import FLOAT32
from .._base.resources import SCRAMBLINGS
from .._base.types import Array
from .._equations.parameters import Parameters
from .._methods import quantile, spatial
from .._methods.wishart import rule_with_blocks
from .._sampling.groups import GroupKind
from .launchers import launcher
from .layout import STEP_COLUMNS, LoopLayout, layout_of
from .moments import Moments
from .rows import Advance, RowLoop
from .run import Run
from .sizing import SUMS_ON_A_CPU, launch_sizes, seconds_on_a_gpu
from .timetable import Timetable, timetable

_WINDOWS_KEPT = 4


@lru_cache(maxsize=16)
def _seeds(key: int, coordinates: int, on_device: bool) -> Array:
    """Return the scramblings' seeds. A CPU's repeat to fill a pack."""
    seeds = sobol.seeds(key, coordinates)
    return np.concatenate([seeds] * (1 if on_device else 64 // SCRAMBLINGS), 2).view(np.int32)


class KernelLoop(RowLoop):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        run, noise = self.run, self.noise
        layout = layout_of(self.step, noise)
        self._xp = run.backend.xp
        self.shape = layout.shape
        self._launcher = launcher(run.backend, self.step, layout, run.dtype)
        self._timetables: dict[tuple[int, int], Timetable] = {}  # which `again` keeps
        self._tables = self._noise_tables(layout)
        self._seconds = seconds_on_a_gpu(self, self.shape) if run.backend.on_device else 0.0

    def _forget(self) -> None:
        super()._forget()
        self._windows: dict[tuple[int, int, bool], tuple[Array, ...]] = {}
        self._constants: Array = None
        self._points: tuple[Array, Array] = (None, None)  # as ``Points`` in sobol.h reads them
        if skeleton := self.noise.skeleton:
            backend = self.run.backend
            seeds = _seeds(self.noise.key.value, skeleton.coordinates, backend.on_device)
            self._points = backend.table(sobol.digits), seeds

    def again(self, run: Run, parameters: Parameters) -> Self:
        loop = super().again(run, parameters)
        # A level takes many batches, and a window can cost more to work out than a small one.
        are_equal = parameters.shared.tobytes() == self.parameters.shared.tobytes()
        if are_equal and len(self._windows) <= _WINDOWS_KEPT:  # so that they cannot pile up
            loop._windows = self._windows
        return loop

    def _noise_tables(self, layout: LoopLayout) -> tuple[Array, ...]:
        """Return the tables for drawing areas, as ``Tables`` in groups.h reads them."""
        backend = self.run.backend
        dtype = self.run.dtype
        fast = self.noise.job.fast
        quantiles = None
        radii = None
        rule = None
        for group in self.noise.groups[: self.shape.groups]:
            if group.kind == GroupKind.PLANAR:
                quantiles = quantile.table_for(backend, FLOAT32 if fast else dtype).view(dtype)
            elif group.kind == GroupKind.SPATIAL:
                radii = spatial.table_for(backend, group.plan.terms or 0, dtype, fast)
            else:
                rule = backend.table(rule_with_blocks, group.plan.terms, dtype)
        coloured = self.shape.colouring or layout.colours.size > 1
        colours = layout.colours.astype(dtype) if coloured else None
        pairs = np.array(layout.pairs, np.int32) if layout.pairs else None
        return quantiles, radii, rule, colours, pairs

    def _window(self, first: int, last: int) -> tuple[Array, ...]:
        """Return a window's arguments. All blocks share them, so the first are kept."""
        if (window := self._windows.get(key := (first, last, self.keeps_rows))) is None:
            window = self._new_window(first, last)
            are_small = last * self.shape.clock_width <= self.run.backend.scratch_room
            if are_small or len(self._windows) < _WINDOWS_KEPT:
                self._windows[key] = window
        return window

    def _new_window(self, first: int, last: int) -> tuple[Array, ...]:
        """Return a ``Window``'s fields from ``steps`` to ``clock``, and any Sobol coordinates."""
        run = self.run
        if (times := self._timetables.get((first, last))) is None:
            times = timetable(run, self.shape, self.noise, first, last)
            if len(self._timetables) < _WINDOWS_KEPT:
                self._timetables[first, last] = times
        clock = times.clock.copy()
        shared = (self.parameters.shared, self.noise.cov)
        constants, values = self.step.shared_values(times.start, times.end, *shared)
        with np.errstate(all="ignore"):
            for column, value in enumerate(values, STEP_COLUMNS):
                clock[:, column] = value
            if self._constants is None:  # they are the same in every window, and never empty
                parts: list[Array] = [constants, *(k.numbers for k in self.step.tables), [0]]
                self._constants = np.concatenate(parts).astype(run.dtype)
        is_last = bool(self.shape.reports) and last == run.saved[-1] and not self.keeps_rows
        numbers = map(np.int32, (last - first, times.slots, is_last))
        return *numbers, times.turns, self._constants, clock, times.coordinates, times.wanted

    def first_arguments(self, steps: int) -> list[Any]:
        """Return what the first launch reads, in windows of so many steps, for a GPU to upload."""
        window = self._window(0, min(steps, int(self.run.saved[-1])))
        start = [self._shared_start] if self.start_is_shared else []
        if start and self.run.saved[0] == 0:
            start.append(self.first_report(slice(1)))
        return [*start, *window, *self._tables, *self._points]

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

    def _room_for_reports(
        self, first: int, columns: int, count: int, outputs: Sequence[Array]
    ) -> tuple[Array, None, Array]:
        """Return a ``Window``'s ``fine``, ``coarse`` and ``sums``, for a step that reports."""
        if not (columns and self.run.backend.on_device):
            return None, None, np.zeros((columns, SUMS_ON_A_CPU)) if columns else None
        if not outputs:
            return self._xp.empty((columns, count), self.run.dtype), None, None
        earlier = int(self.run.saved.searchsorted(first, "right")) * self.shape.reports
        return outputs[0][earlier : earlier + columns], None, None

    def _moments(self, sums: Array, count: int) -> Moments:
        by_turn = sums[:, 2:].reshape(len(sums), 4, SCRAMBLINGS).T
        return Moments.of_block(count, sums[:, 0], sums[:, 1], by_turn, self.run.sobol)

    def advancer(self, paths: slice, outputs: Sequence[Array] = ()) -> Advance:
        run = self.run
        shape = self.shape
        count = paths.stop - paths.start
        launch = self._launcher.for_block(count)
        where = (np.int64(run.paths), np.int64(paths.start), np.uint64(self.noise.key.value))
        start = self._shared_start if shape.reports and self.start_is_shared else None
        held = None

        def advance(rows: Array, first: int, last: int) -> Moments | Array:
            nonlocal held
            if shape.held_rows and held is None and last < run.saved[-1]:
                held = self._xp.zeros((shape.held_rows, count), run.dtype)
            dW, area = self._buffers(first, last, paths)
            (*window, coordinates, wanted) = self._window(first, last)
            saved = (*outputs, None, None, None)[:3]
            columns = int(window[1]) * shape.reports
            if shape.reports:
                saved = self._room_for_reports(first, columns, count, outputs)
            noise = (dW, area, *self._tables, held, coordinates, *self._points, wanted)
            index = np.uint64(run.noise_index(first, paths.start))
            launch((rows, None if first else start, *saved, *where, index, *window, *noise))
            if shape.keeps_noise:
                self.noise.keep(slice(first, last), paths, dW, area)
            if not isinstance(run.backend, CudaBackend):
                return self._moments(saved[2], count) if columns else None
            if shape.reports:
                run.backend.pace(count * (last - first) * self._seconds)
            return saved[0] if columns else None

        return advance

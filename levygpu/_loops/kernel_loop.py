"""A model's run through kernels/levygpu/paths.h, on a CPU or a GPU."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np

from .._backends.cuda import CudaBackend
from .._base import sobol
from .._base.arrays import FLOAT32
from .._base.resources import SCRAMBLINGS, WINDOW_FIELDS
from .._base.types import Array
from .._equations.parameters import Parameters
from .._methods import quantile, spatial
from .._methods.wishart import rule_with_blocks
from .._sampling.groups import GroupKind
from .launchers import launcher
from .layout import STEP_COLUMNS, LoopLayout, layout_of
from .moments import BLOCK_SUMS
from .rows import Advance, RowLoop
from .run import Run
from .sizing import launch_sizes, seconds_on_a_gpu
from .timetable import Timetable, timetable

_WINDOWS_KEPT = 4
Arguments = dict[str, Any]  # of a launch, by their names in kernels/levygpu/window.h
_NULL: Arguments = dict.fromkeys(WINDOW_FIELDS)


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
        self._sizes: tuple[object, tuple[int, int]] = (None, (0, 0))  # the last, likewise
        self._tables = self._noise_tables(layout)
        self._seconds = seconds_on_a_gpu(self, self.shape) if run.backend.on_device else 0.0

    def _forget(self) -> None:
        super()._forget()
        self._windows: dict[tuple[int, int, bool], Arguments] = {}
        self._constants: Array = None
        self._points: Arguments = {}
        if skeleton := self.noise.skeleton:
            backend = self.run.backend
            seeds = _seeds(self.noise.key.value, skeleton.coordinates, backend.on_device)
            self._points = {"digits": backend.table(sobol.digits), "seeds": seeds}

    def again(self, run: Run, parameters: Parameters) -> Self:
        loop = super().again(run, parameters)
        # A level takes many batches, and a window can cost more to work out than a small one.
        are_equal = parameters.shared.tobytes() == self.parameters.shared.tobytes()
        if are_equal and len(self._windows) <= _WINDOWS_KEPT:  # so that they cannot pile up
            loop._windows = self._windows
        return loop

    def _noise_tables(self, layout: LoopLayout) -> Arguments:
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
        return {
            "quantiles": quantiles,
            "radii": radii,
            "rule": rule,
            "colours": colours,
            "pairs": pairs,
        }

    def _window(self, first: int, last: int) -> Arguments:
        """Return the arguments that depend on a window's steps, and not on its paths."""
        if (window := self._windows.get((first, last, self.keeps_rows))) is None:
            (window,) = self._new_windows([(self, first, last)])
        return window

    def _timetable(self, first: int, last: int) -> Timetable:
        if (times := self._timetables.get((first, last))) is None:
            times = timetable(self.run, self.shape, self.noise, first, last)
            if len(self._timetables) < _WINDOWS_KEPT:
                self._timetables[first, last] = times
        return times

    @np.errstate(all="ignore")
    def _new_windows(self, spans: Sequence[tuple[KernelLoop, int, int]]) -> list[Arguments]:
        """Work out some windows, of loops that have this one's step and parameters, in one pass."""
        tables = [loop._timetable(first, last) for loop, first, last in spans]
        start = np.concatenate([times.start for times in tables])
        end = np.concatenate([times.end for times in tables])
        shared = (self.parameters.shared, self.noise.cov)
        constants, values = self.step.shared_values(start, end, *shared)
        if self._constants is None:  # they are the same in every window, and never empty
            parts: list[Array] = [constants, *(k.numbers for k in self.step.tables), [0]]
            self._constants = np.concatenate(parts, dtype=self.run.dtype, casting="unsafe")
        read = np.empty((len(values), start.size))
        for row, value in enumerate(values):
            read[row] = value
        windows, done = [], 0
        for (loop, first, last), times in zip(spans, tables, strict=True):
            clock, own = times.clock.copy(), slice(done, done := done + times.start.size)
            clock[:, STEP_COLUMNS : STEP_COLUMNS + len(read)] = read[:, own].T
            windows.append(loop._kept_window(first, last, times, clock, self._constants))
        return windows

    def _kept_window(
        self, first: int, last: int, times: Timetable, clock: Array, constants: Array
    ) -> Arguments:
        """Return a window's arguments. All blocks share them, so the first are kept."""
        is_last = bool(self.shape.reports) and last == self.run.saved[-1] and not self.keeps_rows
        window = {
            "steps": np.int32(last - first),
            "slots": np.int32(times.slots),
            "is_last": np.int32(is_last),
            "turns": times.turns,
            "constants": constants,
            "clock": clock,
            "coordinates": times.coordinates,
            "wanted": times.wanted,
        }
        are_small = last * self.shape.clock_width <= self.run.backend.scratch_room
        if are_small or len(self._windows) < _WINDOWS_KEPT:
            self._windows[first, last, self.keeps_rows] = window
        return window

    @staticmethod
    def share_first_windows(loops: Iterable[tuple[RowLoop, int]]) -> None:
        """Work out the first windows of one question's loops, of so many steps each, together.

        A short window's clock costs as much as a long one's, and the levels have the same programs.
        """
        groups: dict[object, list[tuple[KernelLoop, int, int]]] = {}
        for loop, steps in loops:
            if isinstance(loop, KernelLoop) and not loop._windows:
                span = (loop, 0, min(steps, int(loop.run.saved[-1])))
                groups.setdefault((loop.step, loop.parameters.shared.tobytes()), []).append(span)
        for spans in groups.values():
            spans[0][0]._new_windows(spans)

    def first_arguments(self, steps: int) -> list[Any]:
        """Return what the first launch reads, in windows of so many steps, for a GPU to upload."""
        window = self._window(0, min(steps, int(self.run.saved[-1])))
        start = [self._shared_start] if self.start_is_shared else []
        if start and self.run.saved[0] == 0:
            start.append(self.first_report(slice(1)))
        return [*start, *(window | self._tables | self._points).values()]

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
        if self.run.backend.on_device:  # its room may change
            return launch_sizes(self, self.shape, threads)
        if self._sizes[0] != (key := (self.run.paths, threads, self.start_is_shared)):
            self._sizes = key, launch_sizes(self, self.shape, threads)
        return self._sizes[1]

    def first_rows(self, paths: slice) -> Array:
        if self.step.reports and self.start_is_shared:  # the kernel fills them
            return self._xp.empty((self.step.rows, paths.stop - paths.start), self.run.dtype)
        return super().first_rows(paths)

    def compile_ahead(self) -> None:
        self._launcher.prepare()

    def _outputs(self, first: int, columns: int, count: int, outputs: Sequence[Array]) -> Arguments:
        """Return where a window saves its states, or puts so many columns of reports."""
        if not self.shape.reports:
            return dict(zip(("fine", "coarse"), outputs, strict=False))
        if not columns:
            return {}
        if not self.run.backend.on_device:
            return {"sums": np.zeros((columns, BLOCK_SUMS))}
        if not outputs:
            return {"fine": self._xp.empty((columns, count), self.run.dtype)}
        earlier = int(self.run.saved.searchsorted(first, "right")) * self.shape.reports
        return {"fine": outputs[0][earlier : earlier + columns]}

    def advancer(self, paths: slice, outputs: Sequence[Array] = ()) -> Advance:
        run = self.run
        shape = self.shape
        count = paths.stop - paths.start
        launch = self._launcher.for_block(count)
        block = _NULL | self._tables | self._points
        block["paths"], block["first_path"] = np.int64(run.paths), np.int64(paths.start)
        block["key"] = np.uint64(self.noise.key.value)
        start = self._shared_start if shape.reports and self.start_is_shared else None

        def advance(rows: Array, first: int, last: int) -> Array:
            if shape.held_rows and block["held"] is None and last < run.saved[-1]:
                block["held"] = self._xp.zeros((shape.held_rows, count), run.dtype)
            given = block | self._window(first, last)
            given |= self._outputs(first, int(given["slots"]) * shape.reports, count, outputs)
            given["carried"], given["start"] = rows, None if first else start
            given["first_index"] = np.uint64(run.noise_index(first, paths.start))
            given["dW"], given["area"] = self._buffers(first, last, paths)
            launch(tuple(given.values()))  # in the order of `_NULL`
            if shape.keeps_noise:
                self.noise.keep(slice(first, last), paths, given["dW"], given["area"])
            if not (shape.reports and isinstance(run.backend, CudaBackend)):
                return given["sums"]
            run.backend.pace(count * (last - first) * self._seconds)
            return given["fine"]

        return advance

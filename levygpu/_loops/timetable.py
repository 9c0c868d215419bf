"""The part of a window of steps that depends on the grid alone."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .._sampling.groups import GroupKind
from .layout import Shape
from .noise import NoiseSource
from .run import Run


class Timetable(NamedTuple):
    turns: Array  # each a ``Turn`` of kernels/levygpu/window.h
    slots: int
    start: Floats  # of each fine step, and then of each coarse one
    end: Floats
    clock: Array  # a row for each of those, but for what the programs read
    coordinates: Array | None
    wanted: Array | None  # those coordinates by their kind, as kernels/cpu/points.h reads them


_NORMAL, _LOGARITHM, _WORD = range(3)
_OF_A_GROUP = {GroupKind.PLANAR: [_WORD], GroupKind.SPATIAL: [_NORMAL] * 3}


def _by_kind(coordinates: Array, shape: Shape, noise: NoiseSource) -> Array:
    """Return how many of a window's coordinates are of each kind, and then those coordinates."""
    kinds = [k for group in noise.groups[: shape.groups] for k in _OF_A_GROUP.get(group.kind, ())]
    kinds += [_LOGARITHM, _NORMAL] * shape.roots + [_LOGARITHM] * shape.uniforms
    others, nodes = (np.unique(each[each >= 0])[:, None] for each in np.hsplit(coordinates, [1]))
    lists = [(others + np.flatnonzero(np.equal(kinds, kind))).ravel() for kind in range(3)]
    lists[_NORMAL] = np.append(nodes + np.arange(shape.on_points), lists[_NORMAL])
    return np.concatenate([[*map(len, lists)], *lists]).astype(np.int32)


@np.errstate(all="ignore")
def timetable(run: Run, shape: Shape, noise: NoiseSource, first: int, last: int) -> Timetable:
    steps = last - first
    turns = np.full((steps, 2), -1, np.int32)
    turns[:, 0] = run.slots(first + 1, last)
    slots = int(np.count_nonzero(saves := turns[:, 0] >= 0))
    if shape.reports:  # each window has its own sums
        turns[saves, 0] = np.arange(slots)
    start, end = run.grid[first:last], run.grid[first + 1 : last + 1]
    if run.factor:
        ends = np.arange(first - first % run.factor + run.factor, last + 1, run.factor)
        turns[ends - first - 1, 1] = steps + np.arange(ends.size)
        start, end = np.append(start, run.grid[ends - run.factor]), np.append(end, run.grid[ends])
    clock = np.empty((start.size, shape.clock_width), run.dtype)
    root = np.sqrt(h := (end - start).astype(run.dtype))
    clock[:, 0], clock[:, 1], clock[:, 2] = h, root, 1 / root
    coordinates = None
    if noise.skeleton:
        coordinates, weights = noise.skeleton.step_rows(first, last)
        clock[:steps, -weights.shape[1] :] = weights
    wanted = _by_kind(coordinates, shape, noise) if shape.made_rows else None
    return Timetable(turns, slots, start, end, clock, coordinates, wanted)

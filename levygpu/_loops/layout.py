"""The description of a model and its noise that the time loop is given."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import FLOAT32
from .._base.types import Floats
from .._programs.stages import count_spare_rows
from .._sampling.groups import Group, GroupKind
from .._steps.step import MOST_KEPT, Colouring, Step
from .noise import NoiseSource
from .skeleton import most_held

STEP_COLUMNS = 3  # h, its root and that root's reciprocal
_SKELETON_COLUMNS = 3  # beside a weight for each depth
_MOST_ROOM = 1 << 13  # for one group, which is 2 MB a thread on a CPU
# The numbers that a path may hold on a GPU. With spills that is a stack of 16 kB, which the driver
# reserves for every thread that the card can hold.
MOST_ON_A_GPU = 1792


class Shape(NamedTuple):
    """The sizes and flags of a time loop, as kernels/cpu/paths.h declares them."""

    n: int
    reports: int
    carried: int
    first_noise_row: int
    dim: int
    pairs: int
    groups: int
    clock_width: int
    draws: int
    colouring: int
    coupled: int
    keeps_noise: int
    uniforms: int
    roots: int
    depth: int
    on_points: int
    first_live_row: int
    live_rows: int
    first_tilt_row: int
    first_root_word: int
    plane_terms: int
    made_rows: int
    fast: bool  # which chooses the kernel on a CPU

    @property
    def held_rows(self) -> int:
        return self.on_points * (self.depth + 1)


class LaidOut(NamedTuple):
    """A group, as kernels/levygpu/groups.h reads it."""

    numbers: tuple[int, ...]
    room: int  # the scratch that it takes


class LoopLayout(NamedTuple):
    shape: Shape
    groups: tuple[LaidOut, ...]
    colours: Floats
    pairs: list[int]


def _room(group: Group) -> int:
    size = group.size
    areas = len(group.pairs)
    if group.kind == GroupKind.SERIES:
        return size + areas + size * (size if group.is_mixed else 3)
    return size + 2 * areas


@lru_cache(maxsize=MOST_KEPT)
def rows_on_a_gpu(step: Step) -> int:
    """Return the numbers that a thread may hold, beside a group's scratch."""
    held = most_held(step.dim) if step.reports else 0
    spare = count_spare_rows(step.updates.values())
    return step.rows + sum(step.draws.values()) + 2 * step.dim + held + spare


def can_draw(step: Step, noise: NoiseSource) -> bool:
    """Return whether the time loop can draw the noise, or must be given it."""
    room = MOST_ON_A_GPU - rows_on_a_gpu(step) if noise.job.backend.on_device else _MOST_ROOM
    return not noise.given and all(
        group.kind != GroupKind.OTHER and _room(group) <= room for group in noise.groups
    )


def _plane_terms(step: Step, noise: NoiseSource) -> int:
    """Return the polynomial's terms if kernels/levygpu/fast_planar.h can draw the noise whole."""
    is_plain = not (noise.cov or noise.skeleton or noise.kept or step.drift_rows)
    if not (noise.job.fast and is_plain and step.dim == 2 and noise.groups):
        return 0
    (group,) = noise.groups
    return group.plan.terms or 0 if group.kind == GroupKind.PLANAR else 0


def _shape_of(step: Step, noise: NoiseSource) -> Shape:
    draws = can_draw(step, noise)
    live = step.live_rows
    keeps_noise = draws and bool(noise.kept)
    depth = noise.skeleton.depth if noise.skeleton else 0
    makes_points = noise.job.fast and not noise.job.backend.on_device
    coordinates = noise.skeleton.coordinates if noise.skeleton and makes_points else 0
    clock = len(step.shared.outputs) - step.constants
    return Shape(
        n=step.n,
        reports=step.reports,
        carried=step.rows,
        first_noise_row=step.rows + step.noise_rows["dW"],
        dim=step.dim,
        pairs=len(step.areas),
        groups=len(noise.groups) if draws else 0,
        clock_width=STEP_COLUMNS + clock + (depth + _SKELETON_COLUMNS if depth else 0),
        draws=draws,
        colouring=Colouring.of(noise.cov if draws else None),
        coupled="coarse" in step.updates,
        keeps_noise=keeps_noise,
        uniforms=step.draws["log uniform"],
        roots=step.draws["root"] // 2,
        depth=depth,
        on_points=noise.skeleton.noises if noise.skeleton and draws else 0,
        first_live_row=live.start,
        live_rows=0 if keeps_noise else len(live),
        first_tilt_row=step.drift_rows.start,
        first_root_word=noise.first_root_word,
        plane_terms=_plane_terms(step, noise) if draws else 0,
        made_rows=-(-coordinates * FLOAT32.itemsize // noise.job.dtype.itemsize),
        fast=noise.job.fast,
    )


def layout_of(step: Step, noise: NoiseSource) -> LoopLayout:
    shape = _shape_of(step, noise)
    groups = []
    pairs = list[int]()
    matrices = [noise.cov.root.ravel() if noise.cov else np.zeros(1)]
    for group in noise.groups[: shape.groups]:
        places = {pair: k for k, pair in enumerate(group.pairs)}
        header = (
            *(group.number, group.kind, group.size, len(places), len(group.wanted)),
            group.whitening is not None,
            Colouring.STANDARD if group.colours is None else group.colours.ndim,
            sum(map(len, matrices)),
            len(pairs),
            group.first_variate,
            group.plan.terms or 0 if group.kind in (GroupKind.PLANAR, GroupKind.SPATIAL) else 0,
        )
        wanted = (k for pair, row in group.wanted.items() for k in (places[pair], row))
        groups.append(LaidOut(tuple(map(int, (*header, *group.members, *wanted))), _room(group)))
        matrices += [each.ravel() for each in (group.whitening, group.colours) if each is not None]
        pairs += [k for pair in group.pairs for k in pair] if group.kind == GroupKind.SERIES else []
    return LoopLayout(shape, tuple(groups), np.concatenate(matrices), pairs)

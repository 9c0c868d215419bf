"""A step as machine code for a CPU, or as one fused kernel for a GPU."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._backends import Backend, cuda_source
from .._backends.cuda import CudaBackend
from .._backends.native import NativeBackend
from .._base.arrays import aligned_empty
from .._base.resources import SHAPE_FIELDS
from .._base.types import DType
from .._programs import jit, to_cuda
from .._steps.step import MOST_KEPT, Step
from .layout import LaidOut, Layout, Shape

# Past these, a GPU thread's registers hold little of a path, and NVRTC takes long.
_MOST_FUSED_ROWS, _MOST_FUSED_LINES = 128, 10_000

_PROGRAMS = ("fine", "coarse", "report")
_MODEL = """
struct Model {{
  static constexpr int {shape};

  template <class Drawing>
  LEVYGPU_FN void draw_areas(const Drawing& drawing) const {{{groups}
  }}
{functions}}};
"""
_GROUP = "\n    {{ Real scratch[{room}]; drawing.draw(FixedGroup<{numbers}>{{}}, scratch); }}"
_FUNCTION = """
  LEVYGPU_FN void {name}(Span<Real>, Real* rows, const Real* constant, const Real* clock) const {{
    {statements}
  }}
"""


# Given a number of paths, what launches the kernel on a Window's other fields.
Launcher = Callable[[int], Callable[[tuple[Any, ...]], None]]


def can_launch(backend: Backend, step: Step) -> bool:
    if backend.on_device:
        rows = step.rows + step.dim + len(step.areas)
        return rows <= _MOST_FUSED_ROWS and step.size <= _MOST_FUSED_LINES
    return backend.compiled and jit.why_unavailable() is None


def launcher(backend: Backend, step: Step, layout: Layout, dtype: DType) -> Launcher:
    if isinstance(backend, CudaBackend):
        return _on_gpu(backend, step, layout, dtype)
    assert isinstance(backend, NativeBackend)
    return _on_cpu(backend, step, layout, dtype)


@lru_cache(maxsize=MOST_KEPT)
def _compiled(backend: NativeBackend, step: Step, dtype: DType, isa: str) -> jit.Compiled:
    updates = list(step.updates.values())
    return jit.compile_programs(updates, step.rows, step.noise_banks, dtype, backend, isa)


def _on_cpu(backend: NativeBackend, step: Step, layout: Layout, dtype: DType) -> Launcher:
    instruction_set = backend.instruction_set
    code = _compiled(backend, step, dtype, instruction_set)
    shape = layout.shape._replace(first_noise_row=layout.shape.first_noise_row + code.spare_rows)
    addresses = dict(zip(step.updates, code.stages, strict=True))
    stages = [np.array([*addresses.get(name, ()), 0], np.uint64) for name in _PROGRAMS]
    numbers = [getattr(shape, name) for name in SHAPE_FIELDS]
    numbers += [number for group in layout.groups for number in group.numbers]
    model = (np.array(numbers, np.int32), *stages)
    height = shape.first_noise_row + 2 * shape.dim + shape.pairs + shape.held_rows
    height += max([shape.dim, *(group.room for group in layout.groups)])

    def for_block(count: int) -> Callable[[tuple[Any, ...]], None]:
        rows = aligned_empty((height, code.row_lanes), dtype)
        return lambda window: backend.launch(
            "model_paths", dtype, count, np.int64(count), *window, rows, *model, isa=instruction_set
        )

    return for_block


@lru_cache(maxsize=MOST_KEPT)
def _source(step: Step, shape: Shape, groups: tuple[LaidOut, ...]) -> str:
    first_rows = {"row": 0} | {bank: step.rows + k for bank, k in step.noise_banks.items()}

    def read(bank: str, index: int) -> str:
        return f"rows[{first_rows[bank] + index}]" if bank in first_rows else f"{bank}[{index}]"

    bodies = {
        name: to_cuda.statements(program, read, [f"rows[{row}]" for row in rows])
        for name, (program, rows) in step.updates.items()
    }
    functions = (
        _FUNCTION.format(name=name, statements="\n    ".join(bodies.get(name, ())))
        for name in _PROGRAMS
    )
    model = _MODEL.format(
        shape=", ".join(f"{name} = {int(value)}" for name, value in shape._asdict().items()),
        groups="".join(
            _GROUP.format(room=room, numbers=", ".join(map(str, numbers)))
            for numbers, room in groups
        ),
        functions="".join(functions),
    )
    return cuda_source.inlined("cuda/model_paths.cuh").replace("struct Model;\n", model)


def _on_gpu(backend: CudaBackend, step: Step, layout: Layout, dtype: DType) -> Launcher:
    # No counts here, so multiply-adds may fuse.
    options = tuple(option for option in cuda_source.options(dtype) if "fmad" not in option)
    source = _source(step, layout.shape, layout.groups)
    return lambda count: partial(backend.launch_source, source, "paths_kernel", options, count)

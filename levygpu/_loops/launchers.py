"""A step as machine code for a CPU, or as one fused kernel for a GPU."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._backends import Backend, cuda_source
from .._backends.cuda import PATHS_KERNEL, CudaBackend
from .._backends.native import NativeBackend
from .._base.arrays import aligned_empty
from .._base.resources import SHAPE_FIELDS
from .._base.types import DType
from .._base.warn import warn
from .._programs import jit, to_cuda
from .._steps.step import MOST_KEPT, Step
from .layout import MOST_ON_A_GPU, LaidOut, LoopLayout, Shape, rows_on_a_gpu

_MOST_FUSED_LINES = 50_000  # past which NVRTC takes a minute or more
_BLOCKS_OF_A_SMALL_MODEL, _MOST_LIVE_IF_SMALL = 4, 40
_MANY_CALLS = 2048  # from which ptxas's full optimisation takes a time that grows as their square

_PROGRAMS = ("fine", "coarse", "report")
_MODEL = """
struct Model : OnGpu {{
  static constexpr int {shape}, blocks = {blocks}, hoists = {hoists} && kMayHoist;

  template <class Drawing>
  LEVYGPU_FN void draw_areas(const Drawing& drawing) const {{{groups}
  }}
{functions}}};
"""
_GROUP = "\n    {{ Real scratch[{room}]; drawing.draw(FixedGroup<{numbers}>{{}}, scratch); }}"
_FUNCTION = """
  LEVYGPU_FN void {}(Span<Real>, Real* rows, const Real* constant, const Real* clock) const {{
    {}
  }}
"""


class Launcher(NamedTuple):
    # Given a number of paths, what launches the kernel on a Window's other fields.
    for_block: Callable[[int], Callable[[tuple[Any, ...]], None]]
    prepare: Callable[[], object] = lambda: None


@lru_cache(maxsize=MOST_KEPT)
def _why_not_fused(step: Step) -> str | None:
    if step.size > _MOST_FUSED_LINES:
        return f"a step takes {step.size:,} operations, and a kernel at most {_MOST_FUSED_LINES:,}"
    if (rows := rows_on_a_gpu(step)) > MOST_ON_A_GPU:
        return f"a path holds {rows:,} numbers, and a kernel at most {MOST_ON_A_GPU:,}"
    return None


def can_launch(backend: Backend, step: Step) -> bool:
    if backend.on_device:
        return not _why_not_fused(step)
    return backend.compiled and jit.why_unavailable() is None


def warn_unless_fused(step: Step | None) -> bool:
    """Warn if a step cannot run as one GPU kernel, and return whether it warned."""
    if cause := _why_not_fused(step) if step else "its step is too large to write":
        warn(
            f"this model does not fit one fused GPU kernel: {cause}. It runs on CuPy arrays, with "
            "a launch for each operation, which is far slower. The CPU may well be faster",
            UserWarning,
        )
    return bool(cause)


def launcher(backend: Backend, step: Step, layout: LoopLayout, dtype: DType) -> Launcher:
    if isinstance(backend, CudaBackend):
        return _gpu_launcher(backend, step, layout, dtype)
    assert isinstance(backend, NativeBackend)
    return _cpu_launcher(backend, step, layout, dtype)


@lru_cache(maxsize=MOST_KEPT)
def _machine_code(
    backend: NativeBackend, step: Step, dtype: DType, isa: str, fast: bool
) -> jit.Compiled:
    updates = list(step.updates.values())
    return jit.compile_programs(
        updates, step.rows, step.noise_rows, step.tables, dtype, backend, isa, fast
    )


def _cpu_launcher(backend: NativeBackend, step: Step, layout: LoopLayout, dtype: DType) -> Launcher:
    instruction_set = backend.instruction_set
    code = _machine_code(backend, step, dtype, instruction_set, layout.shape.fast)
    shape = layout.shape._replace(first_noise_row=layout.shape.first_noise_row + code.spare_rows)
    addresses = dict(zip(step.updates, code.stages, strict=True))
    stages = [np.array([*addresses.get(name, ()), 0], np.uint64) for name in _PROGRAMS]
    numbers = [getattr(shape, name) for name in SHAPE_FIELDS]
    numbers += [number for group in layout.groups for number in group.numbers]
    model = (np.array(numbers, np.int32), *stages)
    height = shape.first_noise_row + 2 * shape.dim + shape.pairs + shape.held_rows + shape.made_rows
    height += max([shape.dim, *(group.room for group in layout.groups)])

    kernel = "fast_model_paths" if shape.fast else "model_paths"

    def for_block(count: int) -> Callable[[tuple[Any, ...]], None]:
        rows = aligned_empty((height, code.row_lanes), dtype)
        return lambda window: backend.launch(
            kernel, dtype, count, np.int64(count), *window, rows, *model, isa=instruction_set
        )

    return Launcher(for_block)


def _is_small(step: Step) -> bool:
    """Return whether a kernel fits 128 registers. Left to itself, ptxas would take far more."""
    live = max(update.program.most_live for update in step.updates.values())
    return step.dim <= 2 and step.rows - step.reports + live <= _MOST_LIVE_IF_SMALL


@lru_cache(maxsize=MOST_KEPT)
def _source(step: Step, shape: Shape, groups: tuple[LaidOut, ...]) -> str:
    first_rows = {"row": 0} | {
        array_name: step.rows + k for array_name, k in step.noise_rows.items()
    }

    functions = (
        _FUNCTION.format(
            name, f"update_{name}(rows, constant, clock);" if name in step.updates else ""
        )
        for name in _PROGRAMS
    )
    model = _MODEL.format(
        shape=", ".join(f"{name} = {int(value)}" for name, value in shape._asdict().items()),
        blocks=_BLOCKS_OF_A_SMALL_MODEL if _is_small(step) else 1,
        hoists=int(_is_small(step)),
        groups="".join(
            _GROUP.format(room=room, numbers=", ".join(map(str, numbers)))
            for numbers, room in groups
        ),
        functions="".join(functions),
    )
    model = to_cuda.functions(step.updates, first_rows, step.tables, lean=shape.fast) + model
    return cuda_source.inlined("cuda/model_paths.cuh").replace("struct Model;\n", model)


def _gpu_launcher(backend: CudaBackend, step: Step, layout: LoopLayout, dtype: DType) -> Launcher:
    options = cuda_source.options(dtype, lean=layout.shape.fast)
    source = _source(step, layout.shape, layout.groups)
    if source.count("= call_") > _MANY_CALLS and backend.xp.cuda.nvrtc.getVersion() >= (12, 9):
        options += ("--ptxas-options=--Ofast-compile=min",)

    def launch(count: int, window: tuple[Any, ...]) -> None:
        backend.launch_source(source, PATHS_KERNEL, options, count, backend.placed(window))

    return Launcher(
        lambda count: partial(launch, count),
        lambda: backend.compile_ahead(source, PATHS_KERNEL, options),
    )

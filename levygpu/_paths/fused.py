"""A model as one CUDA kernel (kernels/levygpu/paths.h): generating it, and launching it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from tqdm import tqdm

from .._backends import cuda_source
from .._backends.cuda import CudaBackend
from .._base.arguments import draw_key
from .._base.arrays import to_namespace
from .._base.resources import SMALL_DIM
from .._base.types import Array, DType, Floats
from .._methods.quantile import table_for
from .._methods.wishart import packed_rule
from .._sampling.matrices import Form
from .grid import first_index
from .program import Program
from .run import Run, Solution
from .schemes import SCHEMES

# A diffusion with more entries than this would not stay in a thread's registers.
LARGEST_DIFFUSION = 36
# A launch fills the GPU, and past that is about this many path-steps, so that Ctrl-C gets a turn.
_FEWEST_PATHS, _LAUNCH_STEPS = 1 << 17, 1 << 29

_FUNCTION = """
  static LEVYGPU_FN void {name}(Real t, const Real* y, const Real* p, Real* out) {{
    {statements}
  }}
"""
_KERNEL = """
namespace generated {{
struct Model {{
  using Real = LEVYGPU_REAL;
  static constexpr int n = {n}, d = {d}, scheme = {scheme};
  static constexpr bool ito = {ito:d}, coupled = {coupled:d}, by_quantile = {by_quantile:d};
{functions}}};
}}  // namespace generated

LEVYGPU_LARGE_KERNEL paths_kernel(
    i64 count, i64 first, i64 paths, Real* fine, Real* coarse,
    const Real* __restrict__ y0, const Real* __restrict__ p,
    const Real* __restrict__ intervals,
    const Real* __restrict__ coarse_intervals, int factor,
    const int* __restrict__ saved, int saves,
    const Real* __restrict__ table, const u64* __restrict__ addresses) {{
  LEVYGPU_FOR_EACH(Real, at, count) {{
    run_path<generated::Model>(first + at.first, paths, fine, coarse, y0, p, intervals,
                               coarse_intervals, factor, saved, saves, table, addresses);
  }}
}}
"""


def can_fuse(run: Run, dim: int) -> bool:
    if not run.backend.on_device or run.noise or run.keep_noise or run.options.cov is not None:
        return False
    chosen = run.plan(dim)
    small = dim <= SMALL_DIM and run.y0.shape[1] * dim <= LARGEST_DIFFUSION
    return small and (chosen.method == "quantile" or (chosen.method == "wishart" and chosen.tail))


def source(run: Run, dim: int, programs: Mapping[str, Program], parameters: int) -> str:
    n = run.y0.shape[1]
    inputs = ["t", *(f"y[{i}]" for i in range(n)), *(f"p[{i}]" for i in range(parameters))]
    functions = (
        _FUNCTION.format(name=name, statements=program.statements(inputs))
        for name, program in programs.items()
    )
    return cuda_source.inlined("levygpu/paths.h", "cuda/launch.cuh") + _KERNEL.format(
        n=n,
        d=dim,
        scheme=list(SCHEMES).index(run.scheme),
        ito=run.form == Form.ITO,
        coupled=run.factor is not None,
        by_quantile=run.plan(dim).method == "quantile",
        functions="".join(functions),
    )


def _intervals(grid: Floats, dtype: DType) -> Array:
    h = np.diff(grid).astype(dtype)
    return np.stack([grid[:-1], grid[1:], h, np.sqrt(h), 1 / np.sqrt(h)], axis=1).astype(dtype)


def launch(
    run: Run, dim: int, programs: Mapping[str, Program], parameters: Array
) -> list[Solution]:
    backend, xp, dtype, chosen = run.backend, run.backend.xp, run.dtype, run.plan(dim)
    assert isinstance(backend, CudaBackend)
    run.job(dim)  # checks the remaining arguments
    text, factor = source(run, dim, programs, len(parameters)), run.factor or 1
    # No counts here, so multiply-adds may fuse.
    options = tuple(option for option in cuda_source.options(dtype) if "fmad" not in option)
    table = (
        table_for(backend, dtype)
        if chosen.method == "quantile"
        else backend.table(packed_rule, chosen.terms, dtype)
    )
    saved = sorted({*run.saved, run.steps})  # the last state shows which paths blew up
    outputs = [xp.empty((len(saved), *run.y0.shape), dtype) for _ in range(2 if run.factor else 1)]
    addresses = np.full((run.steps, 2), draw_key(run.options.rng), np.uint64)
    addresses[:, 1] = first_index(np.arange(run.steps, dtype=np.uint64), run.offset)
    arguments = (
        np.int64(run.paths),
        outputs[0],
        outputs[1] if run.factor else None,
        to_namespace(xp, run.y0).astype(dtype, order="C"),
        xp.asarray(np.append(parameters, 0).astype(dtype)),  # never empty
        xp.asarray(_intervals(run.grid, dtype)),
        xp.asarray(_intervals(run.grid[::factor], dtype)) if run.factor else None,
        np.int32(factor),
        xp.asarray(np.array(saved, np.int32)),
        np.int32(len(saved)),
        table,
        xp.asarray(addresses),
    )
    size = max(_FEWEST_PATHS, _LAUNCH_STEPS // run.steps)
    with tqdm(total=run.paths, unit="path", unit_scale=True, disable=not run.progress) as bar:
        for first in range(0, run.paths, size):
            count = min(size, run.paths - first)
            backend.launch_source(
                text, "paths_kernel", options, count, (np.int64(first), *arguments)
            )
            backend.wait()
            bar.update(count)
    return run.finish([y[: len(run.saved)] for y in outputs], [y[-1] for y in outputs])

"""Checking the arguments of `solve` and its siblings, which gives a `Run`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _backends
from .._base.arguments import check_choice, check_count, check_flag, check_integer, check_step
from .._base.arrays import as_real, namespace, on_device, real_dtype, to_namespace
from .._base.interchange import restorer
from .._base.types import Array, Floats
from .._equations.from_expressions import Names
from .._equations.quantity import Quantity, translate_quantity
from .._loops.grid import MOST_PATHS, MOST_STEPS, check_grid, has_steps, saved_steps
from .._loops.run import Run, RunOptions
from .._sampling.increments import Increments
from .._sampling.matrices import check_calculus
from .._sampling.options import Options
from .._steps.parts import FUNCTIONALS
from .._steps.schemes import PATH_SCHEMES, SCHEMES


def _check_noise(noise: object, grid: Floats) -> int:
    """Check that noise fits the grid, and return its number of paths."""
    if not isinstance(noise, Increments):
        raise TypeError(f"noise must be an Increments, not {type(noise).__name__}")
    batch = tuple(noise.dW.shape[:-1])
    if len(batch) != 2 or batch[0] != grid.size - 1:
        raise ValueError(
            f"noise must have shape (steps, paths) = ({grid.size - 1}, paths), not {batch}"
        )
    h = np.atleast_2d(to_namespace(np, check_step(noise.h, batch, np.dtype(np.float64))))
    if not has_steps(grid, h):
        raise ValueError(
            "noise was drawn for other steps than those of t: noise.h differs from diff(t)"
        )
    return batch[1]


def check_areas(areas: object, options: RunOptions) -> bool:
    """Check ``areas``, and return whether to draw only the areas that are needed."""
    needed = check_choice("areas", areas, ("all", "needed")) == "needed"
    if needed and options.keep_noise:
        raise ValueError(
            "keep_noise returns every area, but areas='needed' draws only some. Use areas='all'"
        )
    if needed and options.noise is not None:
        raise ValueError("with noise given, no area is drawn, so areas='needed' has no use")
    return needed


def entries_of(name: str, given: Any) -> tuple[list[Any], bool]:
    """Return an argument's entries, and whether it was a list."""
    if isinstance(given, Mapping | set | frozenset):
        raise TypeError(f"{name} must be one or a list, in order, not a {type(given).__name__}")
    is_array = hasattr(given, "shape") and given.shape != ()
    if isinstance(given, list | tuple) or is_array:
        return list(given), True
    return [given], False


def check_quantity(
    name: str, entries: list[Any], names: Names, stops: bool
) -> tuple[Quantity, list[float]]:
    """Return the quantities of an argument, and the dates that are to follow the parameters."""
    if not entries:
        raise ValueError(f"{name} is an empty list")
    quantity, dates = translate_quantity(names, entries, FUNCTIONALS, name)
    if not stops and quantity.outputs.inputs("stopped"):
        raise ValueError(f"{name} uses stopped, but no stop is given")
    return quantity, dates


def check_factor(factor: object) -> int:
    return check_integer("factor", factor, 1, MOST_STEPS)


def check_run(
    y0: Array,
    t: Array,
    factor: int | None,
    options: RunOptions,
    implied: Mapping[str, int] | None = None,
    stops: bool = False,
    n: int | None = None,
) -> Run:
    """Check a run. A model has ``n`` coordinates, and its parameters the ``implied`` paths.

    A run that ``stops`` draws uniforms even with its noise given, and so has a use for ``rng``
    and ``fast``.
    """
    paths = options.paths
    noise = options.noise
    save = options.save
    start = as_real("y0", y0)
    grid = check_grid(t)
    start = start if start.ndim else namespace(start).broadcast_to(start, (n or 1,))
    if start.ndim > 2 or not start.shape[-1]:
        raise ValueError(
            f"y0 must be a number, or have shape (n,) or (paths, n), not {start.shape}"
        )
    if n and start.shape[-1] != n:
        raise ValueError(f"y0 has {start.shape[-1]} coordinates, for a state of {n}")
    counts = {} if paths is None else {"paths": check_count("paths", paths, 0, MOST_PATHS)}
    counts |= implied or {}
    if start.ndim == 2:
        counts["y0"] = start.shape[0]
    if noise is not None:
        counts["noise"] = _check_noise(noise, grid)
        given = (None if stops else options.rng, options.cov, options.tol, options.terms)
        if (
            any(value is not None for value in given)
            or options.offset
            or options.first_step
            or options.method != "auto"
            or (options.fast and not stops)
        ):
            raise ValueError(
                "with noise given, rng, offset, first_step, cov, method, tol, terms and fast have "
                "no use"
            )
    if len(set(counts.values())) > 1:
        raise ValueError(f"the numbers of paths disagree: {counts}")
    count = check_count("paths", next(iter(counts.values()), 1), 0, MOST_PATHS)

    saved = saved_steps(grid, save)
    if factor is not None:
        if isinstance(save, str):
            saved = saved[::factor]
        if (grid.size - 1) % factor or (saved % factor).any():
            raise ValueError(
                f"factor {factor} must divide the {grid.size - 1} steps, and those before each "
                "saved time"
            )
    resident = on_device(start) or (noise is not None and on_device(as_real("noise.dW", noise.dW)))
    check_flag("keep_noise", options.keep_noise)
    check_flag("fast", options.fast)
    check_flag("progress", options.progress)
    restore = restorer(y0)
    return Run(
        backend=_backends.choose(options.backend, resident),
        y0=namespace(start).broadcast_to(start, (count, start.shape[-1])),
        dtype=real_dtype(start),
        grid=grid,
        saved=saved,
        factor=factor,
        scheme=SCHEMES[check_choice("scheme", options.scheme, PATH_SCHEMES)],
        form=check_calculus(options.calculus),
        offset=check_count("offset", options.offset, 0, MOST_PATHS - count),
        first_step=check_count("first_step", options.first_step, 0, MOST_STEPS + 1 - grid.size),
        options=Options.among(vars(options)),
        restore=restore if resident else lambda array: restore(to_namespace(np, array)),
        noise=noise,
        keep_noise=options.keep_noise,
        progress=options.progress,
    )

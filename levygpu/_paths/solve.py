"""Paths of a system given as functions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import on_device
from .._base.interchange import refuse_gradient, restorer
from .._base.types import Array, Seed
from .._equations.functions import Columns, Function, Functions
from .._loops.noise import NoiseSource
from .._loops.results import Results
from .._loops.run import RunOptions
from .._loops.scheme_loop import SchemeWalker, walk
from .._sampling.increments import Increments
from .._steps.schemes.base import Reads
from .arguments import check_factor, check_run
from .solution import Solution, solutions
from .tensors import TensorFunctions, TensorWalker, records_gradients


def _solve(
    functions: Mapping[str, Any], y0: Array, t: Array, factor: int | None, options: RunOptions
) -> list[Solution]:
    with options.placed_with(y0):
        recording = records_gradients(y0)
        run = check_run(y0.detach() if recording else y0, t, factor, options)
        if run.scheme.needs_model:
            raise ValueError(
                f"scheme {options.scheme!r} differentiates the equation, and so needs a Model; "
                "Model.from_functions makes one from these functions"
            )
        run.check_memory()
        moved = run.backend.on_device and not on_device(run.y0)
        if recording and run.backend.on_device != on_device(run.y0):
            refuse_gradient(f"y0, which backend {options.backend!r} would move,", y0)
            recording = False
        paths = slice(0, run.paths)  # the functions see every path at once
        kind = TensorFunctions if recording else Functions
        system = kind(functions, restorer(None if moved else y0))
        with np.errstate(all="ignore"):
            system.read_diffusion(run.grid, run.start(paths), run.scheme.reads != Reads.INCREMENTS)
        varies = system.columns != Columns.NOTHING
        if options.scheme == "milstein" and varies and functions["jacobian"] is None:
            raise ValueError(
                "scheme 'milstein' needs jacobian; 'sri2' has the same order without it"
            )
        pairs = None if system.columns == Columns.ONE_BY_ONE else ()
        job = run.job(system.dim)
        run.check_memory(job.dim)
        source = NoiseSource(run, job, pairs)
        walker: Any = partial(TensorWalker, y0) if recording else SchemeWalker
        with (results := Results(run, source)).progress:
            walked = walk(run, paths, partial(walker, run, paths, system, source), results)
        found = solutions(run, results)
        if not recording:
            return found
        return [replace(each, y=y) for each, y in zip(found, walked.outputs(), strict=True)]


def solve(
    drift: Function | Array,
    diffusion: Function | Array,
    y0: Array,
    t: Array,
    *,
    paths: int | None = None,
    scheme: str = "sri2",
    noise: Increments | None = None,
    jacobian: Function | None = None,
    calculus: str = "ito",
    save: Array | str | None = None,
    keep_noise: bool = False,
    progress: bool = False,
    rng: Seed = None,
    offset: int = 0,
    first_step: int = 0,
    method: str = "auto",
    tol: float | None = None,
    terms: int | None = None,
    tail: bool = True,
    fast: bool = False,
    cov: Array | None = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Solution:
    """Simulate ``dy = drift(t, y) dt + diffusion(t, y) dW``, over many paths at once.

    Noise is drawn a step at a time, so memory does not grow with the number of steps. Paths that
    end as NaN or infinity are counted in a `BlowUpWarning`, and spoil no others.

    Parameters
    ----------
    drift, diffusion : functions of ``(t, y)``
        ``y`` has shape ``(paths, n)``, in Fortran order, and must not be written to. They return
        shapes ``(paths, n)`` and ``(paths, n, d)``. A diffusion of shape ``(paths, n)`` is
        diagonal. One that does not depend on ``y`` may leave out the paths, or be a constant in
        place of a function: ``(n, d)``, or a diagonal ``(n,)`` or number. So may the drift.
    y0 : number, or array of shape (n,) or (paths, n)
        float32 gives a float32 run, and anything else float64. If it is a PyTorch tensor, the
        result carries gradients to it and to the tensors that the functions use.
    t : array of shape (steps + 1,)
        The time grid, strictly increasing. It may be uneven.
    paths : int, optional
        The default is that of ``y0`` or ``noise``, or else 1.
    scheme : str
        ``"sri2"`` and ``"milstein"`` have strong order 1, and ``"euler"`` order 1/2. A `Model`
        also has ``"taylor"`` and ``"log-ode"``, of strong order 1 and weak order 2.
    noise : Increments of shape (steps, paths), optional
        Use this noise instead of drawing any.
    jacobian : function of ``(t, y)``, for ``"milstein"``
        It returns shape ``(paths, n, d, n)``: ``[p, i, j, k]`` is ``d diffusion[i, j] / d y[k]``.
        For diagonal noise it is ``(paths, n, n)``, or ``(paths, n)`` if that would be diagonal.
    calculus : str
        ``"ito"`` or ``"stratonovich"``.
    save : array or ``"all"``, optional
        The times of the grid to keep. The default is the last.
    keep_noise : bool
        Return the noise in ``Solution.noise``. It takes memory for every step.
    progress : bool
        Show a progress bar.
    offset : int
        The number of the first path. A path's noise depends only on ``rng``, its number and the
        grid, so any range of paths can be run alone.
    first_step : int
        The number of the first step. To continue a run, give its last states as ``y0``, the same
        seed, and the number of steps taken so far. Otherwise the seed would repeat its noise.
    backend : str
        ``"auto"`` follows ``y0``. With ``"cuda"``, the functions are given CuPy arrays.
    rng, method, tol, terms, tail, fast, cov, threads
        How the noise is drawn, as in `levy_area`.

    Examples
    --------
    >>> import numpy as np
    >>> def diffusion(t, y):  # dX = dW0, dY = X dW1
    ...     g = np.zeros((len(y), 2, 2))
    ...     g[:, 0, 0], g[:, 1, 1] = 1, y[:, 0]
    ...     return g
    >>> solve(lambda t, y: -y, diffusion, [1, 0], np.linspace(0, 1, 65), paths=1000, rng=0).y.shape
    (1, 1000, 2)
    """
    options = RunOptions.among(locals())
    functions = {"drift": drift, "diffusion": diffusion, "jacobian": jacobian}
    return _solve(functions, y0, t, None, options)[0]


def solve_coupled(
    drift: Function | Array,
    diffusion: Function | Array,
    y0: Array,
    t: Array,
    *,
    factor: int = 2,
    jacobian: Function | None = None,
    **options: Any,
) -> tuple[Solution, Solution]:
    """Simulate a fine run on ``t`` and a coarse one on ``t[::factor]``, on the same noise.

    This is one level of multilevel Monte Carlo. The fine run is that of `solve`.

    Parameters
    ----------
    factor : int
        The fine steps in a coarse one. Saved times must be on the coarse grid.
    drift, diffusion, y0, t, jacobian, **options
        As in `solve`.
    """
    functions = {"drift": drift, "diffusion": diffusion, "jacobian": jacobian}
    fine, coarse = _solve(functions, y0, t, check_factor(factor), RunOptions.from_keywords(options))
    return fine, coarse

"""Checking the arguments of `Model.estimate`, which gives a question and a goal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._analysis.ranges import Ranges
from .._base.arguments import check_choice, check_count, check_positive, extremes
from .._base.arrays import FLOAT64, as_real, to_host
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.from_expressions import Names
from .._equations.parameters import Parameters
from .._equations.quantity import translate_quantity
from .._equations.stop import translate_stop
from .._equations.tilt import translate_tilt
from .._estimation.problem import Goal, Name
from .._loops.grid import MOST_PATHS, MOST_STEPS, saved_steps
from .._loops.run import RunOptions
from .._paths.arguments import check_areas, check_run
from .._paths.suitability import refuse
from .._programs.program import Place
from .._sampling.options import FastestOptions
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from .choice import SchemeChoice
from .plan import check_fit, plan_of
from .question import Question
from .schedule import Schedule, with_switches
from .sensitivities.needs import needs_of

_SAME_DATE = 1e-6  # of the time so far
_HEADROOM = 1e-8  # of the largest float, so that a start can be summed and multiplied by a rate
_MOST_FIRST_STEPS = MOST_STEPS // 8  # the pilot run halves them three times


@dataclass(frozen=True, kw_only=True)
class EstimateRequest:
    """The arguments of `Model.estimate` that shape the question, as the user gave them."""

    quantity: Any
    y0: Array
    t: Array
    error: Array | None
    relative_error: Array | None
    paths: int | None
    like: Any
    tilt: Any
    save: Array | str | None
    stop: Any
    gradient: Any
    scheme: str
    sampling: str
    areas: str | None
    budget: float | None
    calculus: str
    cov: Array | None
    tol: float | None
    fast: bool | None
    backend: str
    threads: int | None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> EstimateRequest:
        """Pick the fields out of a call's arguments, by name."""
        return cls(**{each.name: arguments[each.name] for each in fields(cls)})


def _entries(name: str, given: Any) -> tuple[list[Any], bool]:
    """Return an argument's entries, and whether it was a list."""
    if isinstance(given, Mapping | set | frozenset):
        raise TypeError(f"{name} must be one or a list, in order, not a {type(given).__name__}")
    is_array = hasattr(given, "shape") and given.shape != ()
    if isinstance(given, list | tuple) or is_array:
        return list(given), True
    return [given], False


def _check_error(name: str, error: Any, size: int) -> Floats:
    errors, listed = _entries(name, error)
    if listed and len(errors) != size:
        raise ValueError(f"{name} has {len(errors)} entries, for {size} quantities")
    return np.array([check_positive(name, each) for each in errors]) * np.ones(size)


def _derivative_name(entry: Any) -> Any:
    if isinstance(entry, tuple) and len(entry) == 2:
        return tuple(getattr(each, "name", each) for each in entry)
    return getattr(entry, "name", entry)


def _check_gradient(
    gradient: Any, names: Names, parameters: Parameters
) -> dict[Name, tuple[Place, ...]]:
    places = {name: ("y0", i) for i, name in enumerate(names.state)}
    for i, name in enumerate(names.parameters):
        places[name] = ("own" if i in parameters.by_path else "parameter", i)
    gradient = [*gradient] if isinstance(gradient, Mapping) else gradient
    found = {}
    for name in map(
        _derivative_name, [] if gradient is None else _entries("gradient", gradient)[0]
    ):
        parts = name if isinstance(name, tuple) and len(name) == 2 else (name,)
        if not all(isinstance(each, str) and each in places for each in parts):
            raise ValueError(
                f"gradient has {name!r}, but must list parameters, {list(names.parameters)}, "
                f"coordinates for their start values, {list(names.state)}, or pairs of those"
            )
        found[name] = tuple(places[each] for each in parts)
    return found


def _slope_errors(gradient: Any, size: int, multilevel: bool) -> dict[Name, Floats]:
    if not isinstance(gradient, Mapping):
        return {}
    if not multilevel:
        raise ValueError("with paths the work is fixed, so gradient must be a list, with no errors")
    errors = {_derivative_name(key): error for key, error in gradient.items()}
    return {k: _check_error(f"the error of gradient {k!r}", v, size) for k, v in errors.items()}


def _span(t: Array, multilevel: bool) -> Array:
    times = as_real("t", t)
    if multilevel and times.size > _MOST_FIRST_STEPS:
        raise ValueError(
            f"with error, t is the coarsest grid, and may have {_MOST_FIRST_STEPS} times at most"
        )
    if times.ndim:
        return times
    if not multilevel:
        raise ValueError(
            "with paths, t must be the grid, such as np.linspace(0, T, 65). With error, it can be "
            "one number, and the steps are chosen for you"
        )
    return np.array([0, check_positive("t", float(times))])


def _with_dates(grid: Floats, dates: list[float], multilevel: bool) -> tuple[Floats, list[float]]:
    """Return a grid that has the dates, and each date as the grid has it."""
    found = []
    for date in dates:
        try:
            nearest = grid[saved_steps(grid, [date])[0]]
        except ValueError:
            nearest = np.nan
        inside = grid[0] < date < grid[-1]
        if multilevel and inside and not abs(nearest - date) <= _SAME_DATE * (date - grid[0]):
            grid = np.insert(grid, grid.searchsorted(date), date)
            nearest = date
        if np.isnan(nearest):
            span = f"but paths run from {grid[0]} to {grid[-1]}"
            raise ValueError(f"at has the time {date}, {'which is not in t' if inside else span}")
        found.append(nearest)
    return grid, found


def _with_saved(grid: Floats, save: Array, multilevel: bool) -> tuple[Floats, Floats | None]:
    """Return a grid that has the times to save, and each as the grid has it."""
    if save is None:
        return grid, None
    if multilevel and not isinstance(save, str):
        save = np.atleast_1d(to_host(as_real("save", save)))
        if save.size > _MOST_FIRST_STEPS:
            raise ValueError(f"with error, save may have {_MOST_FIRST_STEPS} times at most")
        times = save.astype(np.float64).ravel()
        after = np.clip(grid.searchsorted(times), 1, grid.size - 1)
        gaps = np.minimum(times - grid[after - 1], grid[after] - times)
        slack = _SAME_DATE * np.minimum(times - grid[0], grid[after] - grid[after - 1])
        if (outside := ~(gaps >= -_SAME_DATE * np.ptp(grid))).any():
            raise ValueError(
                f"save has the time {times[outside][0]}, but paths run from {grid[0]} to {grid[-1]}"
            )
        grid = np.union1d(grid, times[gaps > np.maximum(slack, 0)])
    return grid, grid[saved_steps(grid, save)]


def _check_sizes(y0: Array, grid: Floats, dtype: DType) -> None:
    """Refuse a start or times so large that a step's sums and products would overflow."""
    if not np.isfinite(starts := extremes(y0)).all():
        raise ValueError("y0 must be finite, but holds NaN or infinity")
    sizes: dict[str, tuple[Array, DType]] = {"y0": (starts, dtype), "t": (grid[[0, -1]], FLOAT64)}
    sizes["the span of t"] = (np.ptp(grid), dtype)
    for name, (values, kind) in sizes.items():
        if (size := np.abs(values).max()) > (most := float(np.finfo(kind).max) * _HEADROOM):
            raise ValueError(
                f"{name} reaches {size:.2g}, which is too near the largest {kind} for a step's "
                f"arithmetic. Use units in which it is under {most:.0e}"
            )


def check_request(
    request: EstimateRequest, equation: Equation, names: Names, parameters: Parameters, here: bool
) -> tuple[Question, Goal]:
    """Check an estimate's arguments. Unless it runs ``here``, workers check the backend."""
    plan = None if request.like is None else plan_of(request.like)
    has_error = request.error is not None or request.relative_error is not None
    multilevel = has_error or bool(plan)
    if multilevel == (request.paths is not None):
        raise ValueError(
            "give either error or relative_error, for an estimate to that accuracy, or paths, for "
            "a plain average on the grid t. An earlier estimate as like stands in for an error"
        )
    if request.budget is not None and not has_error:
        raise ValueError(
            "budget limits the work for an error. With paths or like, the work is fixed"
        )
    entries, listed = _entries("quantity", request.quantity)
    if not entries:
        raise ValueError("quantity is an empty list")
    goal = Goal(
        check_choice("scheme", request.scheme, ("auto", *SCHEMES)),
        np.zeros(len(entries)) if has_error else None,
        0 if multilevel else check_count("paths", request.paths, 2, MOST_PATHS),
        None if request.budget is None or plan else check_positive("budget", request.budget),
        _slope_errors(request.gradient, len(entries), multilevel),
    )
    if request.error is not None:
        goal = goal._replace(error=_check_error("error", request.error, len(entries)))
    if request.relative_error is not None:
        relative = _check_error("relative_error", request.relative_error, len(entries))
        goal = goal._replace(relative=relative)
    is_auto = isinstance(request.tilt, str) and request.tilt == "auto"
    goal = goal._replace(learns_a_tilt=is_auto and multilevel)
    tilt = (plan and plan.tilt) if is_auto else request.tilt
    sampling = check_choice("sampling", request.sampling, ("auto", "sobol", "random"))
    options = RunOptions(
        calculus=request.calculus,
        cov=request.cov,
        tol=request.tol,
        fast=False if request.fast is None else request.fast,
        backend=request.backend,
        threads=request.threads,
    )
    y0 = as_real("y0", request.y0)
    if multilevel and (parameters.by_path or (y0.ndim > 1 and len(y0) != 1)):
        raise ValueError(
            "with error, the number of paths is not known beforehand, so y0 and the parameters "
            "cannot have a value for each path. Give paths instead, or call it for each value"
        )
    checked = replace(options, paths=request.paths, backend=options.backend if here else "numpy")
    span = _span(request.t, multilevel)
    run = check_run(y0, span, None, checked, parameters.counts, n=equation.n)
    _check_sizes(y0, run.grid, run.dtype)
    cov = run.job(equation.dim).cov
    options.plan(equation.dim, run.dtype)
    quantity, dates = translate_quantity(names, entries)
    if request.stop is None and quantity.outputs.inputs("stopped"):
        raise ValueError("quantity uses stopped, but no stop is given")
    grid, times = _with_saved(run.grid.copy(), request.save, multilevel)
    grid, dates = _with_dates(grid, dates, multilevel)
    if goal.error is not None and times is not None:
        goal = goal._replace(error=np.tile(goal.error, times.size))
    if goal.relative is not None and times is not None:
        goal = goal._replace(relative=np.tile(goal.relative, times.size))
    stop = None if request.stop is None else translate_stop(names, request.stop)
    parameters = replace(parameters, shared=np.append(parameters.shared, dates))
    schedule = Schedule(grid)
    if multilevel:
        ranges = Ranges(grid, run.y0, parameters)
        schedule = with_switches(grid, equation, quantity, stop, parameters, ranges)
    backend = run.backend.name if here else options.backend
    sampler = replace(run.options, backend=backend, cov=cov and cov.matrix)
    question = Question(
        equation=equation,
        quantity=quantity,
        listed=listed,
        stop=stop,
        gradient=_check_gradient(request.gradient, names, parameters),
        y0=y0 if y0.ndim == 2 and len(y0) > 1 else to_host(run.y0[:1]),
        dtype=run.dtype,
        parameters=parameters,
        schedule=schedule,
        ito=run.ito,
        options=FastestOptions.among(vars(sampler)) if multilevel else sampler,
        chooses_stream=multilevel and request.fast is None,
        cov=cov,
        sobol=sampling == "sobol" or (sampling == "auto" and (plan.sobol if plan else multilevel)),
        needed_areas=multilevel if request.areas is None else check_areas(request.areas, options),
        multilevel=multilevel,
        times=times,
        here=here,
        tilt=None
        if tilt is None
        else translate_tilt(names, tilt, equation.dim, len(quantity.tracked), cov),
    )
    if plan:
        check_fit(plan, question, goal)
        goal = goal._replace(scheme=plan.mean.scheme)
    for name, directions in question.gradient.items():
        needs_of(question, name, directions, goal)
    if goal.scheme != "auto" and SchemeChoice(question).misses_slopes(SCHEMES[goal.scheme]):
        raise ValueError(
            f"gradient is not valid with scheme {goal.scheme!r} here: it changes calculus, which "
            "adds the diffusion's slope to the drift, and that has a jump at a kink. Use 'euler'"
        )
    if goal.scheme != "auto" and SCHEMES[goal.scheme].reads == Reads.ROOTS:
        refuse(question.root_refusal)
    return question, goal

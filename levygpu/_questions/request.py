"""Checking the arguments of `Model.estimate`, which gives a question and a goal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._analysis.ranges import Ranges
from .._base.arguments import check_choice, check_count, check_positive, extremes
from .._base.arrays import FLOAT64, as_real, to_host
from .._base.caching import shallow_copy
from .._base.findings import Finding
from .._base.types import Array, DType, Floats
from .._equations.equation import Equation
from .._equations.from_expressions import Names
from .._equations.parameters import Parameters
from .._equations.stop import translate_stop
from .._equations.tilt import translate_tilt
from .._estimation.evidence import FITTED
from .._estimation.problem import Goal, Name
from .._loops.grid import MOST_PATHS, MOST_STEPS
from .._loops.run import RunOptions
from .._paths.arguments import check_areas, check_quantity, check_run, entries_of
from .._paths.dates import with_dates, with_saved
from .._paths.suitability import refuse
from .._programs.program import Place
from .._sampling.options import FastestOptions
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads, Scheme
from .choice import SchemeChoice
from .conflicts import EITHER_GOAL, Feature, refuse_conflicts
from .plan import EstimatePlan
from .question import Question
from .schedule import Schedule, with_switches

_HEADROOM = 1e-8  # of the largest float, so that a start can be summed and multiplied by a rate
_MOST_FIRST_STEPS = MOST_STEPS >> FITTED  # the pilot run halves them so often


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


def _check_error(name: str, error: Any, size: int) -> Floats:
    errors, listed = entries_of(name, error)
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
        _derivative_name, [] if gradient is None else entries_of("gradient", gradient)[0]
    ):
        parts = name if isinstance(name, tuple) and len(name) == 2 else (name,)
        if not all(isinstance(each, str) and each in places for each in parts):
            raise ValueError(
                f"gradient has {name!r}, but must list parameters, {list(names.parameters)}, "
                f"coordinates for their start values, {list(names.state)}, or pairs of those"
            )
        found[name] = tuple(places[each] for each in parts)
    return found


def _slope_errors(gradient: Any, size: int) -> dict[Name, Floats]:
    if not isinstance(gradient, Mapping):
        return {}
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


def _check_sizes(y0: Array, grid: Floats, dtype: DType) -> None:
    """Refuse a start or times so large that a step's sums and products would overflow."""
    if not all(map(math.isfinite, starts := extremes(y0))):
        raise ValueError("y0 must be finite, but holds NaN or infinity")
    first, last = float(grid[0]), float(grid[-1])
    for name, size, kind in (
        ("y0", max(map(abs, starts)), dtype),
        ("t", max(abs(first), abs(last)), FLOAT64),
        ("the span of t", last - first, dtype),
    ):
        if size > (most := float(np.finfo(kind).max) * _HEADROOM):
            raise ValueError(
                f"{name} reaches {size:.2g}, which is too near the largest {kind} for a step's "
                f"arithmetic. Use units in which it is under {most:.0e}"
            )


def _features(request: EstimateRequest, y0: Array, parameters: Parameters) -> set[Feature]:
    has_error = request.error is not None or request.relative_error is not None
    present = {
        Feature.PATHS: request.paths is not None,
        Feature.LEVELS: has_error or request.like is not None,
        Feature.FIXED_WORK: not has_error,
        Feature.BUDGET: request.budget is not None,
        Feature.SLOPE_ERRORS: isinstance(request.gradient, Mapping),
        Feature.OWN_VALUES: bool(parameters.by_path) or (y0.ndim > 1 and len(y0) != 1),
    }
    return {feature for feature, holds in present.items() if holds}


def _goal(request: EstimateRequest, size: int, times: int) -> Goal:
    """Return the goal, for so many quantities at so many saved times."""

    def errors(name: str) -> Floats | None:
        given = getattr(request, name)
        return None if given is None else np.tile(_check_error(name, given, size), times)

    error, relative = errors("error"), errors("relative_error")
    is_limited = request.budget is not None and request.like is None
    return Goal(
        scheme=check_choice("scheme", request.scheme, ("auto", *SCHEMES)),
        error=0 * relative if error is None and relative is not None else error,
        paths=0 if request.paths is None else request.paths,
        budget=check_positive("budget", request.budget) if is_limited else None,
        slope_errors=_slope_errors(request.gradient, size),
        relative=relative,
        learns_a_tilt=_is_auto(request.tilt) and request.paths is None,
    )


def _is_auto(tilt: Any) -> bool:
    return isinstance(tilt, str) and tilt == "auto"


def _check_scheme(question: Question, scheme: Scheme) -> None:
    if SchemeChoice(question).misses_slopes(scheme):
        raise ValueError(
            f"gradient is not valid with scheme {scheme.name!r} here: it changes calculus, which "
            "adds the diffusion's slope to the drift, and that has a jump at a kink. Use 'euler'"
        )
    if scheme.reads == Reads.ROOTS:
        refuse(question.root_refusal)


def check_request(
    request: EstimateRequest,
    equation: Equation,
    names: Names,
    parameters: Parameters,
    like: EstimatePlan | None,
    here: bool,
) -> tuple[Question, Goal]:
    """Check an estimate's arguments. Unless it runs ``here``, workers check the backend."""
    y0 = as_real("y0", request.y0)
    features = _features(request, y0, parameters)
    if not (multilevel := Feature.LEVELS in features) and Feature.PATHS not in features:
        raise ValueError(EITHER_GOAL)
    refuse_conflicts(features)
    if not multilevel:
        request = replace(request, paths=check_count("paths", request.paths, 2, MOST_PATHS))
    sampling = check_choice("sampling", request.sampling, ("auto", "sobol", "random"))
    options = RunOptions(
        calculus=request.calculus,
        cov=request.cov,
        tol=request.tol,
        fast=False if request.fast is None else request.fast,
        backend=request.backend,
        threads=request.threads,
    )
    checked = shallow_copy(
        options, paths=request.paths, backend=options.backend if here else "numpy"
    )
    run = check_run(
        y0, _span(request.t, multilevel), None, checked, parameters.counts, n=equation.n
    )
    _check_sizes(y0, run.grid, run.dtype)
    cov = run.job(equation.dim).cov
    options.plan(equation.dim, run.dtype)

    entries, listed = entries_of("quantity", request.quantity)
    quantity, dates = check_quantity("quantity", entries, names, request.stop is not None)
    stop = None if request.stop is None else translate_stop(names, request.stop)
    tilt = None
    if not (request.tilt is None or _is_auto(request.tilt)):
        tilt = translate_tilt(names, request.tilt, equation.dim, len(quantity.tracked), cov)
    if (
        multilevel
        and not isinstance(request.save, str | None)
        and as_real("save", request.save).size > _MOST_FIRST_STEPS
    ):
        raise ValueError(f"with error, save may have {_MOST_FIRST_STEPS} times at most")
    grid, times = with_saved(run.grid.copy(), request.save, multilevel)
    grid, dates = with_dates(grid, dates, multilevel)
    goal = _goal(request, quantity.size, 1 if times is None else times.size)
    parameters = parameters.followed_by(dates)
    schedule, findings = Schedule(grid), list[Finding]()
    if multilevel:
        schedule, findings = with_switches(
            equation, quantity, stop, Ranges(grid, run.y0, parameters)
        )
    backend = run.backend.name if here else options.backend
    sampler = shallow_copy(run.options, backend=backend, cov=cov and cov.matrix)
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
        sobol=sampling == "sobol" or (sampling == "auto" and (like.sobol if like else multilevel)),
        needed_areas=multilevel if request.areas is None else check_areas(request.areas, options),
        multilevel=multilevel,
        times=times,
        here=here,
        tilt=tilt,
        findings=tuple(findings),
    )
    if like:
        like.check_fit(question, goal)
        goal = goal._replace(scheme=like.scheme)
    if goal.scheme != "auto":
        _check_scheme(question, SCHEMES[goal.scheme])
    return question, goal

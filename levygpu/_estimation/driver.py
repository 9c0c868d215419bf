"""The driver, which takes a problem and a goal to an `Estimate`."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from .._base.caching import shallow_copy
from .._base.findings import Finding
from .._base.types import Array, Floats
from .._loops.moments import Moments
from . import gradients, reuse, signs
from .controller import MOST_BIAS, STALLED_RATE
from .interrupts import handing_over
from .levels import Levels, Work
from .multilevel import Multilevel
from .outcome import Outcome
from .pilot import choose_plan
from .precision import try_single_precision
from .problem import EXACT, Accuracy, Goal, Name, Problem, Reported, RunRecord, Term
from .result import Estimate, Level


def _reshape(problem: Problem, rows: Floats) -> list[Array]:
    """Return each row, which has a number for each quantity, in the shape that the user expects."""
    if problem.times is None:  # and then nothing is undefined
        return [*rows] if problem.listed else rows[:, 0].tolist()
    rows = np.where(problem.undefined, math.nan, rows)
    return [*rows.reshape(len(rows), *(problem.shape if problem.listed else [-1]))]


def _estimate_of(
    levels: Levels,
    terms: list[Term],
    summands: list[Moments],
    findings: list[Finding],
    errors: Floats | None = None,
    bias: Floats | None = None,
    direction: int = -1,
) -> Outcome:
    """Sum the last of the terms. Their standard ``errors`` are the samples' own, unless given."""
    terms, columns = terms[-len(summands) :], []
    for term, each in zip(terms, summands, strict=True):
        value = levels.moments(term, Reported.FINE, direction)
        columns += [each.mean, each.variance, each.kurtosis, value.mean, value.variance]
    errors = np.array([each.standard_error for each in summands]) if errors is None else errors
    totals = [np.hypot.reduce(errors, axis=0), *([] if bias is None else [bias])]
    shaped = iter(_reshape(levels.problem, np.array([*columns, *totals])))
    rows = [
        Level(levels.problem.steps(term.level), each.count, levels.cost(term), *islice(shaped, 5))
        for term, each in zip(terms, summands, strict=True)
    ]
    estimate = Estimate(
        mean=sum(row.mean for row in rows),
        standard_error=next(shaped),
        bias=next(shaped, None),
        scheme=levels.scheme.name,
        levels=tuple(rows),
        sampling="sobol" if levels.problem.sobol else "random",
        t=None if levels.problem.times is None else levels.problem.times.copy(),
    )
    return Outcome(estimate).noting(findings)


def _slope(
    levels: Levels, terms: list[Term], multilevel: bool, direction: int, first: int
) -> Outcome:
    """Return the estimate of one slope, with only the findings that are its own."""
    problem = levels.problem
    summands = levels.summands(terms[first:], direction)
    findings = signs.sampling_findings(problem, summands, None, direction)
    errors, size = None, np.full(problem.size, math.inf) if multilevel else None
    if len(terms) > 2:
        errors = gradients.slope_errors(summands)
        size, least, rate = gradients.slope_bias(levels, terms, direction)
        noise = np.hypot.reduce(errors, axis=0)  # a slope has no target, so this is the unit
        findings += signs.rounding_findings(problem, summands[0], np.hypot(noise, size), direction)
        noise += signs.rounding_error(problem, summands[0])
        if (stalled := (rate < STALLED_RATE) & (least > noise)).any():
            findings.append(signs.slow(problem, terms[-1].level, stalled, rate, direction))
    return _estimate_of(levels, terms, summands, findings, errors, size, direction)


def _with_gradient(
    found: Outcome, levels: Levels, terms: list[Term], starts: dict[Name, int] | None = None
) -> Outcome:
    """Add the gradient to an outcome. Each slope shares whatever is in doubt about the run.

    ``starts`` has the term on which each slope's sum starts, and is given any that it lacks.
    """
    starts = {} if starts is None else starts
    mean, shared = found.estimate, found.estimate.warnings
    for direction, name in enumerate(levels.problem.gradient):
        if name not in starts:
            starts[name] = gradients.slope_start(levels, terms, direction)
        own = _slope(levels, terms, mean.bias is not None, direction, starts[name])
        slope = replace(own.estimate, warnings=shared + own.estimate.warnings)
        # What is in doubt about a slope does not concern the means.
        findings = tuple(each._replace(concerns=False) for each in own.findings)
        found = found.with_slopes(Outcome(replace(mean, gradient={name: slope}), findings))
    return found


def _average(levels: Levels, findings: list[Finding]) -> Outcome | None:
    """Return the plain average so far, or None if it has no two paths or has lost some."""
    term = Term(0, coupled=False)
    if levels.paths(term) < 2 or levels.moments(term).lost:
        return None
    summands = levels.summands([term])
    findings = [*findings, *levels.problem.findings(levels.scheme.name, term)]
    findings += signs.sampling_findings(levels.problem, summands)
    return _with_gradient(_estimate_of(levels, [term], summands, findings), levels, [term])


def _multilevel_sum(run: Multilevel, findings: list[Finding]) -> Outcome | None:
    """Return the run's estimate so far without its gradient, or None if no term can be used."""
    levels, problem, evidence = run.levels, run.problem, run.evidence
    if not (terms := run.usable_terms()):
        return None
    summands = levels.summands(terms)
    first, last = terms[0].level, terms[-1].level
    errors, bias = None, np.full(problem.size, math.inf)
    if evidence and last >= evidence.lowest + 2:
        bias = evidence.bias(last).size * run.error
        if not terms[0].coupled:
            errors = evidence.summands(first, last).standard_error * run.error
    findings = [*findings, *problem.findings(levels.scheme.name, terms[-1])]
    if not run.plan.checked:
        findings.append(signs.unchecked(problem, run.plan.resolved, last))
    findings += signs.rounding_findings(problem, summands[0], run.error)
    findings += signs.stream_findings(problem, run.stream_bias() > MOST_BIAS)
    # Corrections may all be zero, on paths whose values differ and so size the standard error.
    varies = signs.varies(problem, [levels.moments(term, Reported.FINE) for term in terms])
    findings += signs.sampling_findings(problem, summands, run.error, known_to_vary=varies)
    return _estimate_of(levels, terms, summands, findings, errors, bias)


def _lost_estimate(levels: Levels, multilevel: bool) -> Outcome:
    """Return an estimate of NaN, whose warning names the finest term that lost paths."""
    term = max(levels.lost)
    cause = levels.problem.why_lost(levels.scheme.name, term.level)
    finding = signs.lost(levels.problem, levels.moments(term), term.level, multilevel, cause)
    (nan,) = _reshape(levels.problem, np.full((1, levels.problem.size), math.nan))
    found = _estimate_of(levels, [term], [levels.moments(term)], [finding]).estimate
    found = replace(found, mean=nan, standard_error=nan, bias=nan if multilevel else None)
    return Outcome(
        replace(found, gradient=dict.fromkeys(levels.problem.gradient, found)), (finding,)
    )


def _estimate_with_paths(work: Work, goal: Goal) -> Outcome:
    levels = Levels(work, goal.scheme, EXACT, multilevel=False, with_gradient=True)
    work.expected = goal.paths * work.problem.steps(0)
    with handing_over(lambda: _average(levels, [signs.INTERRUPTED])):
        levels.extend({Term(0, coupled=False): goal.paths})
    return _average(levels, []) or _lost_estimate(levels, multilevel=False)


def _estimate_like(work: Work, goal: Goal, kept: RunRecord) -> Outcome:
    problem, terms = work.problem, [*kept.paths]
    levels = Levels(
        work, kept.scheme, Accuracy(kept.tol, kept.fast), True, with_gradient=bool(problem.gradient)
    )
    work.expected = levels.path_steps_for(kept.paths)
    with handing_over():
        try_single_precision(levels, kept.paths, kept.error)
        levels.extend(kept.paths)
    if levels.lost:
        return _lost_estimate(levels, multilevel=True)
    error, bias, misses = reuse.carried_over(kept, goal, levels.summands(terms))
    summands = levels.summands(terms := terms[: kept.summed])
    findings = [
        *problem.findings(kept.scheme, terms[-1]),
        *signs.misfit_findings(problem, misses * ~problem.is_check),
    ]
    findings += signs.sampling_findings(problem, summands, error)
    found = _estimate_of(levels, terms, summands, findings, None, bias)
    found = Outcome(
        shallow_copy(found.estimate, bias_is_carried=True),
        found.findings,
        kept._replace(error=error),
    )
    if problem.gradient:
        with handing_over(lambda: found):
            levels.extend(kept.paths_for_slopes)
        found = _with_gradient(found, levels, [*kept.paths_for_slopes], dict(kept.slope_starts))
    return found


def _estimate_to_an_error(work: Work, goal: Goal, error: Floats) -> Outcome:
    with handing_over():
        plan = choose_plan(work, error, goal.scheme)
        levels = work.levels(plan.scheme, plan.accuracy)
        levels = levels.with_gradient() if work.problem.gradient else levels
        run = Multilevel(levels, error, plan)
        try_single_precision(levels, run.forecast(hopeful=False)[1], error)
        run.gather()

    def so_far() -> Outcome | None:
        run.gather()
        found = _multilevel_sum(run, [signs.INTERRUPTED])
        return found and _with_gradient(found, levels, run.usable_terms())

    with handing_over(so_far):
        failure = run.run()
        if failure and levels.lost and (not run.evidence or run.loses_paths_steadily()):
            return _lost_estimate(levels, multilevel=True)
        if not run.usable_terms():
            work.budget = math.inf  # it was too small for two paths, and a mean needs them
            levels.extend({Term(run.first, coupled=False): 2})
        # Before the gradient's own paths, so that asking for it leaves the mean as it was.
        found = _multilevel_sum(run, [failure] if failure else [])
        if not found:
            return _lost_estimate(levels, multilevel=True)
        terms = run.usable_terms()
        kept = reuse.keep(
            run, np.nan_to_num(np.array(found.estimate.bias).ravel(), posinf=np.inf), goal
        )
        if work.problem.gradient and not failure:
            terms = gradients.extend_for_slopes(levels, terms)
            gradients.add_paths_for_slopes(levels, terms)
    kept = kept._replace(paths_for_slopes={term: levels.paths(term) for term in terms})
    return _with_gradient(found, levels, terms, kept.slope_starts)._replace(record=kept)


def estimate(work: Work, goal: Goal) -> Outcome:
    if goal.like:
        return _estimate_like(work, goal, goal.like)
    if goal.error is None:
        return _estimate_with_paths(work, goal)
    return _estimate_to_an_error(work, goal, goal.error)

"""A run whose quantities are derivatives, or smoothed, with widths that leave little bias.

Each smoothed quantity comes with its change when the widths grow, which is three times that bias.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ..._analysis.smoothing import Pair, pairs_of
from ..._analysis.switches.jumps import find_jumps
from ..._base.rounding import rounded
from ..._base.types import Array, Floats
from ..._estimation.driver import handing_over
from ..._estimation.problem import Goal, Name
from ..._estimation.result import Estimate
from ..._programs.program import Place
from ..ends import Ends, ends_of
from ..question import Question
from .needs import Needs, size_of, with_smoothing

Runner = Callable[[Question, Goal], Estimate]
# For an error of 1 deviation: a width in its margin's deviations, and a bump in its input's size.
# They shrink as the fourth and the second root of the error.
_WIDTH, _BUMP = 2.4, 0.8
_LOOSEST = 0.25
_MOST_CHANGE = 0.75  # of the error, beyond chance, so that the bias is a quarter of it
_MOST_TRIES = 6
_BESIDE_SMOOTHING = 0.9  # of a mean's error, which leaves room for that bias
_ON_THE_JUMP = 1e-9  # of a margin's deviation, within which no two paths end by chance
_LOOSER = 2  # a listed derivative's error, in its deviations, over that of the mean in its own
_WORTH_SMOOTHING = 3e-3  # an error, in deviations, from which a jump is dear


def _spreads(question: Question, ends: Ends, pairs: tuple[Pair, ...]) -> tuple[Floats, Floats]:
    """Return these margins' values on some paths, and a deviation of each that outliers leave."""
    programs = pairs_of(question.quantity.outputs, question.quantity.outputs.places, kinks=True)
    values = np.array([ends.of(programs[pair]) for pair in pairs]).reshape(len(pairs), ends.paths)
    values = np.where(np.isfinite(values), values, 1)
    middle = np.diff(np.quantile(values, [0.16, 0.84], axis=1), axis=0)[0] / 2
    return values, np.where(middle > 0, middle, values.std(axis=1) + abs(values[:, 0]) + 1e-300)


def _scaled(question: Question, lengths: Floats) -> Question:
    shared = np.append(question.parameters.shared[: -lengths.size or None], lengths)
    return replace(question, parameters=replace(question.parameters, shared=shared))


def _lengths(spreads: Floats, sizes: Floats, share: float) -> Floats:
    """Return the widths and the bumps for an error of that share of a deviation."""
    share = rounded(share, 1)
    widths = spreads * _WIDTH * min(share**0.25, 2 * _LOOSEST)
    return rounded(np.append(widths, sizes * _BUMP * min(share**0.5, _LOOSEST)))


def _columns(found: Estimate, pick: Callable[[Array], Array]) -> Estimate:
    def picked(result: Any, *names: str) -> Any:
        return replace(result, **{name: pick(getattr(result, name)) for name in names})

    fields = ("mean", "variance", "kurtosis", "value_mean", "value_variance")
    levels = tuple(picked(level, *fields) for level in found.levels)
    errors = ("standard_error",) if found.bias is None else ("standard_error", "bias")
    return picked(replace(found, levels=levels), "mean", *errors)


def _split(question: Question, found: Estimate) -> dict[Name, Estimate]:
    """Return an estimate for each derivative, whose bias includes that of smoothing."""
    assert question.derived
    size, both = question.quantity.size, question.derived.quantity.size
    if found.bias is not None and both > size:
        found = replace(found, bias=np.hypot(found.bias, np.roll(found.mean, -size, axis=-1) / 3))

    def pick(first: int, values: Array) -> Array:
        own = values[..., first : first + size] if question.listed else values[..., first]
        return own if own.ndim else float(own)

    return {
        name: _columns(found, lambda values, first=k * both: pick(first, values))  # type: ignore[misc]
        for k, name in enumerate(question.derived.derivatives)
    }


def _excess(question: Question, found: Estimate, error: Floats | None) -> Floats:
    """Return each check's change beyond chance, over what is allowed. Other columns have 0."""
    checked = question.checked_by(columns := np.arange(question.size))
    change, noise = np.ravel(found.mean), np.ravel(found.standard_error)
    allowed = _MOST_CHANGE * (noise[checked] if error is None else error)
    allowed += np.finfo(question.dtype).eps ** 0.5 * abs(change[checked])
    excess = np.maximum(abs(change) - 2 * noise, 0) / np.maximum(allowed, 1e-300)
    return np.where(checked < columns, np.nan_to_num(excess), 0)


def _run_narrowing(
    run: Runner, question: Question, goal: Goal, needs: Needs, lengths: Floats, tries: int
) -> tuple[Estimate, Floats]:
    """Run with narrower widths until the checks pass. Return the last run, and their excesses."""
    while True:
        found = run(_scaled(question, lengths), goal)
        found = replace(
            found, _plan=found._plan and found._plan._replace(smoothing=(needs, lengths))
        )
        excess = _excess(question, found, goal.error)
        if excess.max() <= 1 or found.warnings or not (tries := tries - 1):
            return found, excess
        lengths = lengths * rounded(np.clip((2 * excess.max()) ** -0.4, 0.2, 0.7), 1)


def smoothed_mean(run: Runner, question: Question, goal: Goal) -> Estimate | None:
    """Return the estimate with its jumps smoothed, if that is worthwhile and passes its check."""
    outputs = question.quantity.outputs
    pairs = tuple(pairs_of(outputs, outputs.places, kinks=False))
    is_plain = not (
        question.stop or question.gradient or question.tilt or question.quantity.extremes
    )
    if goal.error is None or not (pairs and is_plain and question.times is None and question.sobol):
        return None
    ends = ends_of(question, goal)
    share = (goal.error / np.maximum(ends.deviations, 1e-300)).min()
    if not share < _WORTH_SMOOTHING or not find_jumps(outputs, question.ranges, outputs.places):
        return None
    values, spreads = _spreads(question, ends, pairs)
    widths = _lengths(spreads, np.zeros(0), share)
    # Where paths lie on one side alone, the jump is rare, or at the edge of their range.
    crossed = (
        (values > widths[:, None]).mean(axis=1) * (values < -widths[:, None]).mean(axis=1)
    ) > 0.02
    pairs = tuple(pair for pair, is_crossed in zip(pairs, crossed, strict=True) if is_crossed)
    smooth = with_smoothing(question, {(): ()}, pairs, ())
    goal = goal._replace(error=_BESIDE_SMOOTHING * np.resize(goal.error, smooth.size))
    if (
        not pairs
        or not np.isfinite(ends_of(_scaled(smooth, widths[crossed]), goal).deviations).all()
    ):
        return None
    try:
        found, excess = _run_narrowing(run, smooth, goal, Needs(pairs, ()), widths[crossed], 2)
    except KeyboardInterrupt as interrupt:
        so_far = getattr(interrupt, "estimate", None)
        with handing_over(lambda: so_far and _split(smooth, so_far)[()]):
            raise
    return None if np.isnan(found.mean).all() or excess.max() > 1 else _split(smooth, found)[()]


def _for_each_column(question: Question, errors: Floats) -> Floats:
    """Return each column's error, from a row of them for each derivative."""
    return np.tile(np.tile(errors, question.shape[1] // errors.size).ravel(), question.shape[0])


def smoothed_like(
    run: Runner, question: Question, goal: Goal, asked: Mapping[Name, tuple[Place, ...]]
) -> dict[Name, Estimate]:
    """Return these derivatives, or the mean for ``()``, with the widths of the goal's kept run."""
    assert goal.like
    needs, lengths = goal.like.smoothing
    outputs = question.quantity.outputs
    if not pairs_of(outputs, outputs.places, kinks=True).keys() >= set(needs.pairs):
        raise ValueError("like smoothed a jump that this quantity lacks. Estimate it without like")
    question = _scaled(with_smoothing(question, asked, *needs), lengths)
    given = {(): None if goal.error is None else goal.error[: question.quantity.size]}
    errors = [(given | dict(goal.slope_errors)).get(name) for name in asked]
    error = None if any(k is None for k in errors) else _for_each_column(question, np.array(errors))
    found = run(
        question, goal._replace(error=error, relative=goal.relative if () in asked else None)
    )
    if _excess(question, found, 2 * goal.like.error).max() > 1:
        text = "the plan of like no longer fits: a jump is smoothed too widely. Estimate it again"
        found = replace(found, warnings=(*found.warnings, text))
    return _split(question, found)


def derivatives_apart(
    run: Runner,
    question: Question,
    goal: Goal,
    asked: Mapping[Name, tuple[Place, ...]],
    needs: Needs,
) -> dict[Name, Estimate]:
    """Return these derivatives from a run of their own, each to its error if it has one."""
    ends = ends_of(question, goal) if needs.pairs or not goal.slope_errors else None
    values, spreads = (
        _spreads(question, ends, needs.pairs) if ends else (np.zeros((0, 1)), np.zeros(0))
    )
    has_a_lump = ((abs(values) < _ON_THE_JUMP * spreads[:, None]).sum(axis=1) > 1).any()
    sizes = np.array([size_of(question, goal, each) for each in needs.differenced])
    question = with_smoothing(question, asked, *needs)
    widest = _lengths(spreads, sizes, 1)
    error, share = None, 1 / np.sqrt(max(goal.paths, 1))
    deviations = np.ones(question.shape[1])
    for _ in range(_MOST_TRIES if widest.size else not goal.slope_errors):
        deviations = ends_of(_scaled(question, widest), goal).deviations
        if np.isfinite(deviations).all():
            break
        is_lost: Array = ~np.isfinite(deviations).reshape(len(asked), -1).all(axis=1)
        lost = {place for name in compress(asked, is_lost) for place in asked[name]}
        # A bump that loses paths has left the input's range.
        widest[spreads.size :] /= [4 if each in lost else 1 for each in needs.differenced]
    if goal.error is not None:
        size = question.quantity.size
        deviations = np.nan_to_num(deviations, nan=0, posinf=0).reshape(len(asked), -1, size)[:, 0]
        if goal.slope_errors:
            errors = np.array([goal.slope_errors[name] for name in asked])
        else:
            assert ends
            shares = goal.error[:size] / np.maximum(
                np.nan_to_num(ends.deviations), goal.error[:size]
            )
            errors = np.where(deviations > 0, _LOOSER * shares * deviations, goal.error[:size])
            errors = rounded(errors)
        share = (errors / np.maximum(deviations, errors)).min()
        error = _for_each_column(question, errors)
    goal = goal._replace(error=error)
    lengths = np.minimum(_lengths(spreads, sizes, share), widest)
    found, excess = _run_narrowing(run, question, goal, needs, lengths, _MOST_TRIES)
    if excess.max() > 1 or has_a_lump:
        name = question.names[excess.argmax() % question.shape[1]]
        text = (
            f"the bias of {name} is unknown: it changes with the width over which a jump is "
            "smoothed. Many paths may end on the jump itself. Move the jump away from them"
        )
        found = replace(found, warnings=(*found.warnings, text))
    return _split(question, found)

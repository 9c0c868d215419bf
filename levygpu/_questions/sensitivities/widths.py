"""Runs whose jumps are smoothed or whose inputs are bumped, by lengths that leave little bias.

Each such quantity comes with its change when the lengths grow, which is three times that bias.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..._analysis.smoothing import Pair, pairs_of
from ..._base.findings import Finding, Kind
from ..._base.rounding import rounded
from ..._base.types import Array, Floats
from ..._estimation.controller import MOST_BIAS
from ..._estimation.outcome import Outcome
from ..._estimation.problem import Goal, Name
from ..._estimation.result import Estimate
from ..._estimation.reuse import MISFIT
from ..plan import AGAIN
from ..question import Derivatives, Question
from ..rewrite import Choice, Rewrite
from ..scouting import Ends
from .needs import Needs, with_smoothing

# For an error of 1 deviation: a width in its margin's deviations, and a bump in its input's size.
# They shrink as the fourth and the second root of the error.
_WIDTH, _BUMP = 2.4, 0.8
_LOOSEST = 0.25


def margins_on(question: Question, ends: Ends, pairs: Sequence[Pair]) -> tuple[Floats, Floats]:
    """Return margins as (pairs, looks, paths), and at each look a deviation that outliers leave."""
    programs = pairs_of(question.quantity.outputs, question.quantity.outputs.places, kinks=True)
    values = np.array([ends.of(programs[pair]) for pair in pairs])
    values = np.where(np.isfinite(values), values, 1).reshape(-1, len(ends.values), ends.paths)
    middle = np.diff(np.quantile(values, [0.16, 0.84], axis=-1), axis=0)[0] / 2
    return values, np.where(middle > 0, middle, values.std(axis=-1) + abs(values[..., 0]) + 1e-300)


def widths_for(margins: Floats, spreads: Floats, share: float) -> Floats:
    """Return each margin's width, for an error of that share of a deviation.

    It suits the look at which the margin varies least, of those at which paths come near its zero.
    """
    widths = spreads * _WIDTH * min(rounded(share, 1) ** 0.25, 2 * _LOOSEST)
    widest = widths.max(axis=1, keepdims=True)
    is_near = (abs(margins) < widest[..., None]).any(axis=-1)
    return rounded(np.where(is_near, widths, widest).min(axis=1))


def bumps_for(sizes: Floats, share: float) -> Floats:
    """Return the bumps of inputs of these sizes, for an error of that share of a deviation."""
    return rounded(sizes * _BUMP * min(rounded(share, 1) ** 0.5, _LOOSEST))


def has_a_lump(margins: Floats, spreads: Floats) -> Array:
    """Return, for each margin, whether several paths end on its zero, as none would by chance."""
    on_the_jump = abs(margins) < np.finfo(float).eps ** 0.5 * spreads[..., None]
    return (on_the_jump.sum(axis=-1) > 1).any(axis=-1)


def _columns(found: Estimate, pick: Callable[[Array], Array]) -> Estimate:
    def picked(result: Any, *names: str) -> Any:
        return replace(result, **{name: pick(getattr(result, name)) for name in names})

    fields = ("mean", "variance", "kurtosis", "value_mean", "value_variance")
    levels = tuple(picked(level, *fields) for level in found.levels)
    errors = ("standard_error",) if found.bias is None else ("standard_error", "bias")
    return picked(replace(found, levels=levels), "mean", *errors)


def estimate_of(question: Question, found: Estimate, name: Name) -> Estimate:
    """Return one derivative from the estimate of all columns. Its bias includes the smoothing's."""
    _, _, copies, size = question.axes
    first = [*question.reported.derivatives].index(name) * copies * size
    if found.bias is not None and copies > 1:
        found = replace(found, bias=np.hypot(found.bias, np.roll(found.mean, -size, axis=-1) / 3))

    def pick(values: Array) -> Array:
        own = values[..., first : first + size] if question.listed else values[..., first]
        return own if own.ndim else float(own)

    carried = {k: estimate_of(question, slope, name) for k, slope in found.gradient.items()}
    return replace(_columns(found, pick), gradient=carried)


class Smoothing(Rewrite):
    """A rewrite that smooths and bumps. It narrows its lengths until their checks pass.

    The choice has the ``pairs`` to smooth, the ``differenced`` inputs, their ``lengths``, and the
    ``share`` of a deviation that those were chosen for.
    """

    most_tries: ClassVar[int]
    derivatives: Derivatives
    _tries = 0

    def apply(self, question: Question, choice: Choice) -> Question:
        needs = Needs(tuple(choice["pairs"]), tuple(choice["differenced"]))
        return with_smoothing(question, self.derivatives, needs, choice["lengths"])

    def goal_for(self, smooth: Question, goal: Goal, choice: Choice) -> Goal:
        """Return the goal of the rewritten question, with an error for each of its columns."""
        raise NotImplementedError

    def as_asked(self, smooth: Question, found: Estimate) -> Estimate:
        """Return the estimate of the rewritten question, without the columns that check it."""
        raise NotImplementedError

    def excess(self, smooth: Question, goal: Goal, outcome: Outcome) -> Floats:
        """Return each check's change beyond chance, over what is allowed. Other columns have 0."""
        found, checked = outcome.estimate, smooth.checked_columns
        change, noise = np.ravel(found.mean), np.ravel(found.standard_error)
        if found.bias_is_carried:
            assert outcome.record
            error = MISFIT * outcome.record.error
        else:
            error = noise if goal.error is None else goal.error
        allowed = 3 * MOST_BIAS / 2 * error[checked]  # the bias is then half of what a run's may be
        allowed += np.finfo(smooth.dtype).eps ** 0.5 * abs(change[checked])
        excess = np.maximum(abs(change) - 2 * noise, 0) / np.maximum(allowed, 1e-300)
        return np.where(smooth.is_check, np.nan_to_num(excess), 0)

    def revise(self, smooth: Question, goal: Goal, outcome: Outcome, choice: Choice) -> Choice:
        """Return a choice with which to run again, or this very one if the outcome is to stand."""
        self._tries += 1
        # Narrower widths would only deepen a doubt.
        excess = np.where(outcome.in_doubt, 0, self.excess(smooth, goal, outcome)).max()
        if excess <= 1 or outcome.has_failed or self._tries == self.most_tries:
            return choice
        narrower = rounded(np.clip((2 * excess) ** -0.4, 0.2, 0.7), 1)
        share = choice["share"] * narrower**4
        return choice | {"lengths": choice["lengths"] * narrower, "share": share}

    def concluded(self, smooth: Question, goal: Goal, outcome: Outcome, choice: Choice) -> Outcome:
        """Return the outcome as it was asked for, with a finding if a check has failed."""
        excess = self.excess(smooth, goal, outcome)
        if outcome.estimate.bias_is_carried and excess.max() > 1:
            text = f"the plan of like no longer fits: a jump is smoothed too widely. {AGAIN}"
            outcome = outcome.noting([Finding(Kind.PLAN_MISFIT, text, excess > 1)])
        elif excess.max() > 1 or choice.get("has_a_lump"):
            text = (
                f"the bias of {smooth.name_of(excess == excess.max())} is unknown: it changes with "
                "the width over which a jump is smoothed. Many paths may end on the jump itself. "
                "Move the jump away from them"
            )
            outcome = outcome.noting([Finding(Kind.SMOOTHING_BIAS, text)])

        def by_quantity(finding: Finding) -> Finding:
            if not np.ndim(finding.concerns):
                return finding
            concerns = finding.concerns.reshape(smooth.axes)
            return finding._replace(concerns=concerns.any(axis=(1, 2)).ravel())

        findings = tuple(map(by_quantity, outcome.findings))
        return Outcome(self.as_asked(smooth, outcome.estimate), findings, outcome.record)

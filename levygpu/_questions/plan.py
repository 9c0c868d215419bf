"""Answering a question with the plan of an earlier estimate, as ``like`` asks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .._equations.tilt import Tilt
from .._estimation.problem import Batch, Goal, KeptRun, Name, Term
from .._estimation.result import Estimate
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from . import rewriting
from .question import Question
from .resolution import Resolution

AGAIN = "Estimate it again without like"


class KeptPlan(NamedTuple):
    """All that an estimate chose by running paths. It pickles, and holds no model."""

    model: bytes  # its equation's digest
    form: Mapping[str, Any]  # what else another question must share
    asked_grid: Floats
    grid: Floats
    sobol: bool
    hedged: tuple[int, ...]
    truncated: bool
    stiffness: Floats
    resolved: int  # the level that resolves the rates at the start
    undefined: Array
    tilt: Tilt | None
    mean: KeptRun
    apart: tuple[Name, ...]  # the derivatives that had a run of their own
    derivatives: KeptRun | None
    warnings: tuple[str, ...]


def _form(asked: Question) -> dict[str, Any]:
    return {
        "number of quantities": asked.quantity.size,
        "number of saved times": asked.shape[0],
        "number of times in its first grid, with the dates": asked.grid.size,
        "calculus": "ito" if asked.ito else "stratonovich",
        "use of stop": bool(asked.stop),
    }


def _resolved(question: Question, scheme: str) -> int:
    """Return the level that resolves the start, for a scheme whose levels would not show it."""
    chosen = SCHEMES[scheme]
    if not (chosen.for_stiff or chosen.follows_a_flow or chosen.reads == Reads.ROOTS):
        return 0
    return Resolution(question).level_for(Batch(scheme, Term(0), range(0)))


def with_plan(
    found: Estimate, asked: Question, question: Question, apart: Mapping[Name, Estimate]
) -> Estimate:
    """Return the estimate with its whole plan, if each of its runs has kept one."""
    runs = [each._plan for each in (found, *apart.values())]
    if not all(runs):
        return replace(found, _plan=None)
    plan = KeptPlan(
        model=asked.equation.digest,
        form=_form(asked),
        asked_grid=asked.grid,
        grid=question.grid,
        sobol=question.sobol,
        hedged=question.hedged,
        truncated=bool(question.truncation.bounds),
        stiffness=question.stiffness,
        resolved=_resolved(question, found.scheme),
        undefined=question.undefined,
        tilt=question.tilt,
        mean=runs[0],
        apart=tuple(apart),
        derivatives=runs[1] if apart else None,
        warnings=found.warnings,
    )
    return replace(found, _plan=plan)


def plan_of(like: Any) -> KeptPlan:
    if not isinstance(like, Estimate):
        raise TypeError(f"like must be an Estimate, not {type(like).__name__}")
    if not isinstance(like._plan, KeptPlan):
        raise ValueError(
            "like has no plan. Give a whole, finished estimate to an error, not one with paths, a "
            "derivative alone, one that lost its paths, or one from before version 0.4"
        )
    return like._plan


def check_fit(plan: KeptPlan, asked: Question, goal: Goal) -> None:
    """Refuse a plan that was made for another kind of question."""
    if plan.model != asked.equation.digest:
        raise ValueError("like is an estimate of another model. Only parameters' values may differ")
    chosen = {"scheme": plan.mean.scheme, "use of Sobol points": plan.sobol}
    given = dict(zip(chosen, (goal.scheme, asked.sobol), strict=True)) | _form(asked)
    for name, theirs in (chosen | dict(plan.form)).items():
        if given[name] not in (theirs, "auto"):
            raise ValueError(f"like has {theirs} as its {name}, not {given[name]}. {AGAIN}")


def prepared_like(plan: KeptPlan, question: Question) -> tuple[Question, list[str]]:
    """Rewrite a question as the plan's was, and return it with any warnings."""
    question = rewriting.with_hedges(question, plan.hedged) if plan.hedged else question
    question = rewriting.with_truncation(question) if plan.truncated else question
    schedule = question.schedule._replace(grid=np.interp(plan.grid, plan.asked_grid, question.grid))
    changes = {"schedule": schedule, "stiffness": plan.stiffness, "undefined": plan.undefined}
    question = rewriting.with_numbers_lifted(question, **changes)
    warnings = [f"the estimate given as like was warned that {text}" for text in plan.warnings]
    if _resolved(question, plan.mean.scheme) > max(plan.resolved + 1, max(plan.mean.paths).level):
        warnings.append(f"the plan of like no longer fits: its steps miss a fast rate. {AGAIN}")
    return question, warnings

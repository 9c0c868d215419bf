"""All that an estimate chose, which ``like`` replays.

An `Estimate` holds it as plain data with a version, so that a pickle names no class of this layer.
A change to the layout raises `VERSION`, and `EstimatePlan.of` must then convert the older data.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.findings import Finding, Kind
from .._estimation.problem import Batch, Goal, Name, RunRecord, Term
from .._estimation.result import Estimate
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Reads
from .question import Question
from .resolution import Resolution
from .rewrite import Choice

VERSION = 1
AGAIN = "Estimate it again without like"
_BY_COLUMN = ("error", "bias", "finest", "unit")


def form_of(asked: Question) -> dict[str, Any]:
    """Return what two questions must share for one's plan to serve the other."""
    return {
        "number of quantities": asked.quantity.size,
        "number of saved times": asked.shape[0],
        "number of times in its first grid, with the dates": asked.grid.size,
        "calculus": "ito" if asked.ito else "stratonovich",
        "use of stop": bool(asked.stop),
    }


def resolving_level(question: Question, scheme: str) -> int:
    """Return the level that resolves the start, where the levels' moments would not show it."""
    chosen = SCHEMES[scheme]
    is_stable = chosen.for_stiff or chosen.follows_a_flow or chosen.reads == Reads.ROOTS
    if not (is_stable or question.truncation.bounds):
        return 0
    return Resolution(question).level_for(Batch(scheme, Term(0), range(0)))


def run_as_data(record: RunRecord, names: list[Name]) -> dict[str, Any]:
    """Return the record of a run of these derivatives, where ``()`` stands for the mean."""
    counts = {
        field: [(*term, paths) for term, paths in getattr(record, field).items()]
        for field in ("paths", "paths_for_slopes")
    }
    return record._asdict() | counts | {"names": names}


class EstimatePlan(NamedTuple):
    """The plan of an estimate. Each field is plain data."""

    model: bytes  # its equation's digest
    form: Mapping[str, Any]
    sobol: bool
    resolved: int  # as `resolving_level` gave it
    choices: Mapping[str, Choice]  # by the rewrites' names
    runs: list[Mapping[str, Any]]  # the mean's, and then any of derivatives
    doubts: list[str]  # the warnings that spoilt its answer

    @classmethod
    def of(cls, like: Any) -> EstimatePlan:
        """Return the plan of the argument ``like``, or refuse what has none."""
        if not isinstance(like, Estimate):
            raise TypeError(f"like must be an Estimate, not {type(like).__name__}")
        if not like._plan:
            raise ValueError(
                "like has no plan. Give a whole, finished estimate to an error, not one with "
                "paths, a derivative alone, one that lost its paths, or one from before version 0.4"
            )
        if like._plan["version"] > VERSION:
            raise ValueError(f"like was made by a later release of levygpu. {AGAIN}")
        return cls(*map(like._plan.__getitem__, cls._fields))

    def as_data(self) -> dict[str, Any]:
        return self._asdict() | {"version": VERSION}

    @property
    def scheme(self) -> str:
        return self.runs[0]["scheme"]

    @property
    def derivatives(self) -> list[Name]:
        """The derivatives that had a run of their own."""
        return [name for run in self.runs[1:] for name in run["names"]]

    def check_fit(self, asked: Question, goal: Goal) -> None:
        """Refuse a question of another kind than the plan was made for."""
        if self.model != asked.equation.digest:
            raise ValueError(
                "like is an estimate of another model. Only parameters' values may differ"
            )
        chosen = {"scheme": self.scheme, "use of Sobol points": self.sobol}
        given = dict(zip(chosen, (goal.scheme, asked.sobol), strict=True)) | form_of(asked)
        for name, theirs in (chosen | dict(self.form)).items():
            if given[name] not in (theirs, "auto"):
                raise ValueError(f"like has {theirs} as its {name}, not {given[name]}. {AGAIN}")

    def findings(self, question: Question) -> list[Finding]:
        """Return the doubts that carry over, and any that the steps are now too long."""
        found = [
            Finding(Kind.INHERITED, f"the estimate given as like was warned that {text}")
            for text in self.doubts
        ]
        finest = max(level for level, _, _ in self.runs[0]["paths"])
        if resolving_level(question, self.scheme) > max(self.resolved + 1, finest):
            text = f"the plan of like no longer fits: its steps miss a fast rate. {AGAIN}"
            found.append(Finding(Kind.PLAN_MISFIT, text))
        return found

    def record_for(self, question: Question) -> RunRecord:
        """Return the run that found what this question reports, with its columns alone."""
        names = [*question.reported.derivatives]
        data = next(dict(run) for run in self.runs if names[0] in run["names"])
        had = data.pop("names")
        times, _, copies, size = question.axes
        columns = np.arange(data["error"].size).reshape(times, len(had), -1, size)
        columns = columns[:, [*map(had.index, names)]].take(range(copies), axis=2, mode="clip")
        data |= {field: data[field][columns.ravel()] for field in _BY_COLUMN}
        for field in ("paths", "paths_for_slopes"):
            data[field] = {Term(level, coupled): paths for level, coupled, paths in data[field]}
        return RunRecord(**data)

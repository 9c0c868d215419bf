"""A change to a question that keeps its answer, and the choice on which that change rests."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from .._base.findings import Finding
from .._estimation.outcome import Outcome
from .._estimation.problem import Goal
from .conflicts import Feature
from .question import Question

# Numbers, strings and arrays, in lists, tuples and dicts. None means that nothing is changed.
Choice = Any


@dataclass
class Setting:
    """The question as it was asked, and the key and the budget that all its runs share."""

    asked: Question
    goal: Goal
    key: int
    spent: float = 0.0  # path-steps

    @property
    def budget(self) -> float:
        """The path-steps that are left."""
        return max((self.goal.budget or math.inf) - self.spent, 1)


class Rewrite:
    """A rewrite of one question. `choose` or `replay` gives a choice, and `apply` carries it out.

    A choice holds for every quantity at every saved time.
    """

    name: ClassVar[str]  # under which a plan keeps its choice. Stored plans fix it for good.
    feature: ClassVar[Feature | None] = None  # by which the table of conflicts knows it

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def choose(self, question: Question, goal: Goal) -> Choice:
        """Return a choice, for which paths may be run."""
        raise NotImplementedError

    def replay(self, question: Question, goal: Goal, earlier: Choice) -> Choice:
        """Return what still applies of the choice that an earlier estimate made."""
        return earlier

    def apply(self, question: Question, choice: Choice) -> Question:
        """Return the question as the choice rewrites it."""
        raise NotImplementedError

    def review(self, question: Question, outcome: Outcome) -> list[Finding]:
        """Return what is wrong with the choice, as far as the answer shows."""
        return []

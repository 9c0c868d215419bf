"""Making the numbers in a quantity or a stop parameters, so that others compile nothing."""

from __future__ import annotations

from dataclasses import replace

from ..._equations.lifting import with_numbers_lifted
from ..._estimation.problem import Goal
from ..question import Question
from ..rewrite import Choice, Rewrite


class LiftedNumbers(Rewrite):
    name = "lifting"

    def choose(self, question: Question, goal: Goal) -> Choice:
        return True

    def apply(self, question: Question, choice: Choice) -> Question:
        quantity, stop, values = with_numbers_lifted(
            question.quantity, question.stop, question.parameters
        )
        return replace(question, quantity=quantity, stop=stop, parameters=values)

"""The schemes that an estimate may try, and their order."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._equations.smoothness import has_kinked_diffusion
from .._equations.structure.brackets import brackets_of
from .._equations.structure.roots import plain_coordinates
from .._estimation.problem import Batch, Term
from .._steps.level_step import level_step
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Scheme
from .._steps.schemes.implicit import STIFF
from .question import Question, too_large
from .resolution import exempt_coordinates


class SchemeChoice:
    """The choice of schemes for one question, and the `Situation` that each looks at."""

    def __init__(self, question: Question) -> None:
        self._question = question
        self.dim = question.equation.dim

    @property
    def stiffness(self) -> float:
        return self._question.stiffness.max(initial=0)

    @property
    def stiffness_beside_roots(self) -> float:
        question = self._question
        return question.stiffness[[*plain_coordinates(question.equation)]].max(initial=0)

    @property
    def may_step_over_decay(self) -> bool:
        exempt = [*exempt_coordinates(self._question)]
        return np.delete(self._question.stiffness, exempt).max(initial=0) <= STIFF

    @property
    def has_troubling_roots(self) -> bool:
        question = self._question
        return not question.root_refusal and question.analysis.roots.trouble_other_schemes

    @property
    def roots_reach_zero(self) -> bool:
        return self._question.analysis.roots.reach_zero

    def reads_areas(self, scheme: Scheme) -> bool:
        step = level_step(self._question.recipe(scheme.name, coupled=True))
        return step is None or bool(step.areas)

    def misses_slopes(self, scheme: Scheme) -> bool:
        """Return whether the scheme's gradient would be wrong.

        In Stratonovich's sense the diffusion's slope is a drift, so a kink in it is a jump.
        """
        question = self._question
        at_risk = bool(question.gradient) and not question.ito and scheme.differentiates
        return at_risk and has_kinked_diffusion(question.equation)

    def _may_try(self, scheme: Scheme) -> bool:
        question = self._question
        if (question.analysis.interfaces and not scheme.across_jumps) or self.misses_slopes(scheme):
            return False
        return bool(level_step(question.recipe(scheme.name, coupled=True)) and scheme.applies(self))

    def _compile_ahead(self, scheme: Scheme) -> None:
        batch = Batch(scheme.name, Term(1), False, key=0, paths=range(1), steps=1, cost=1)
        self._question.loop_for(batch).compile_ahead()

    def for_error(self, needs_short_steps: Callable[[], bool]) -> Iterator[str]:
        """Yield the schemes for the pilot run to try. Finding each takes time."""
        question = self._question
        turns = {each: turn for each in SCHEMES.values() if (turn := each.turn(self)) is not None}
        waiting = sorted(turns, key=turns.__getitem__)
        if not (first := next(filter(self._may_try, waiting), None)):
            raise too_large(question.recipe("euler", coupled=True))
        waiting = waiting[waiting.index(first) + 1 :]
        alone = first.unrivalled(self)
        if question.on_gpu and question.here:  # side by side with the rival that most runs go on to
            self._compile_ahead(first)
            rivals = (each for each in waiting if not (alone or each.for_stiff))
            if rival := next(filter(self._may_try, rivals), None):
                self._compile_ahead(rival)
        yield first.name
        for scheme in waiting:
            if scheme.for_stiff:
                needed = bool(question.equation.drift.inputs("state")) and needs_short_steps()
            else:
                needed = not alone
            if needed and self._may_try(scheme):
                yield scheme.name
                alone = alone or scheme.unrivalled(self)

    def for_probing(self) -> tuple[str, str]:
        """Return an explicit scheme and an implicit one, with which to follow a few paths."""
        if self.has_troubling_roots:
            return "square-root", "square-root-implicit"
        return "euler", "implicit"

    def for_paths(self, with_gradient: bool = True) -> str:
        """Return Taylor's scheme if the model is smooth, or else Euler's. This is released."""
        question = self._question
        cheap = self.dim <= 2 or not brackets_of(question.equation).have_terms()
        recipe = question.recipe("taylor", coupled=False, with_gradient=with_gradient)
        return "taylor" if cheap and question.analysis.smooth and level_step(recipe) else "euler"

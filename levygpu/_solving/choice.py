"""Which schemes an estimate may try, and in what order."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .._equations.smoothness import has_kinked_diffusion, is_smooth
from .._equations.structure.brackets import brackets_of
from .._estimation.problem import Batch, Term
from .._steps.level_step import level_step
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Scheme
from .question import Question, too_large
from .resolution import may_step_over_decay


class SchemeChoice:
    """The choice of schemes for one question. It is also the `Case` that each scheme looks at."""

    def __init__(self, question: Question) -> None:
        self._question = question
        self.dim = question.equation.dim

    @property
    def stiffness(self) -> float:
        return self._question.analysis.stiffness

    @property
    def may_step_over_decay(self) -> bool:
        return may_step_over_decay(self._question)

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
        waiting = [
            s
            for s in waiting[waiting.index(first) + 1 :]
            if s.for_stiff or not first.unrivalled(self)
        ]
        if question.on_gpu and question.here:  # side by side with the rival that most runs go on to
            self._compile_ahead(first)
            if rival := next((s for s in waiting if not s.for_stiff and self._may_try(s)), None):
                self._compile_ahead(rival)
        yield first.name
        for scheme in waiting:
            needless = scheme.for_stiff and not (
                question.equation.drift.inputs("state") and needs_short_steps()
            )
            if not needless and self._may_try(scheme):
                yield scheme.name

    def for_paths(self) -> str:
        """Return Taylor's scheme if the model is smooth, or else Euler's. This is released."""
        equation = self._question.equation
        cheap = self.dim <= 2 or not brackets_of(equation).have_terms()
        recipe = self._question.recipe("taylor", coupled=False, with_gradient=True)
        return "taylor" if cheap and is_smooth(equation) and level_step(recipe) else "euler"

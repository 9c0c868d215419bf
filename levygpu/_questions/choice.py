"""The schemes that an estimate may try, and their order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from .._analysis.smoothness import has_kinked_diffusion
from .._analysis.structure.brackets import brackets_of
from .._analysis.structure.collecting import is_polynomial
from .._analysis.structure.roots import plain_coordinates
from .._estimation.problem import LOOSEST, SECOND, Batch, Term
from .._paths.suitability import misses_jumps
from .._steps.cost import COMPILING
from .._steps.level_step import level_step
from .._steps.schemes import SCHEMES
from .._steps.schemes.base import Scheme
from .._steps.schemes.euler import EULER
from .._steps.schemes.implicit import STIFF
from .exemptions import exempt_coordinates
from .question import Question, too_large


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
        return not question.root_refusal and question.analysis.has_troubling_roots

    @property
    def roots_reach_zero(self) -> bool:
        return self._question.analysis.roots.reach_zero

    @property
    def noise_stays_on_surfaces(self) -> bool:
        noisy = {i for i, _ in self._question.equation.places}
        surfaces = self._question.analysis.conserved
        held = {i for each in chain(*surfaces) for product in each.products for i in product}
        return bool(noisy) and noisy <= held

    @property
    def has_small_brackets(self) -> bool:
        equation = self._question.equation
        return equation.n <= 6 and is_polynomial(equation) and any(brackets_of(equation).partners())

    def reads_areas(self, scheme: Scheme) -> bool:
        step = level_step(self._question.recipe(scheme.name, coupled=True))
        return step is None or bool(step.areas)

    def misses_slopes(self, scheme: Scheme) -> bool:
        """Return whether the scheme's gradient would be wrong.

        From one calculus to the other the diffusion's slope is a drift, so a kink in it is a jump.
        """
        question = self._question
        converts = scheme.differentiates and question.ito == scheme.follows_a_flow
        has_slopes = any((*question.gradient, *question.reported.derivatives))
        return has_slopes and converts and has_kinked_diffusion(question.equation)

    def _may_try(self, scheme: Scheme) -> bool:
        question = self._question
        if misses_jumps(question.analysis, scheme) or self.misses_slopes(scheme):
            return False
        return scheme.applies(self) and bool(level_step(question.recipe(scheme.name, coupled=True)))

    def _can_compete(self, scheme: Scheme) -> bool:
        """Return False for a scheme that loses in a way that a pilot run is too short to see."""
        question = self._question
        if question.tilt and scheme.for_stiff:
            return self.stiffness > STIFF
        if question.tilt and question.analysis.smooth:  # far in a tail, a bias is magnified
            return scheme.weak_order > 1
        return not (question.has_slopes_through_a_stop and scheme is EULER)  # its variances grow

    def _compile_ahead(self, scheme: Scheme) -> None:
        batch = Batch(scheme.name, Term(1), range(1), accuracy=LOOSEST)
        self._question.loop_for(batch).compile_ahead()

    def for_error(self, is_worth_it: Callable[[bool, float], bool]) -> Iterator[str]:
        """Yield the schemes for the pilot run to try. Finding each takes time."""
        question = self._question
        turns = {each: turn for each in SCHEMES.values() if (turn := each.turn(self)) is not None}
        waiting = [*filter(self._can_compete, sorted(turns, key=turns.__getitem__))]
        if not (first := next(filter(self._may_try, [*waiting, EULER]), None)):
            raise too_large(question.recipe("euler", coupled=True))
        waiting = waiting[[*waiting, EULER].index(first) + 1 :]
        alone = first.unrivalled(self)
        if question.on_gpu and question.here:  # side by side with the rival that most runs go on to
            self._compile_ahead(first)
            rivals = (each for each in waiting if not (alone or each.for_stiff))
            if rival := next(filter(self._may_try, rivals), None):
                self._compile_ahead(rival)
        yield first.name
        compiling = COMPILING * question.step(first.name, coupled=True).size / first.bulk
        # A step that takes seconds to write waits until the lighter ones have had their turn.
        for scheme in sorted(waiting, key=lambda each: max(compiling * each.bulk, SECOND)):
            needed = question.equation.drift.inputs("state") if scheme.for_stiff else not alone
            needed = needed and is_worth_it(scheme.for_stiff, compiling * scheme.bulk)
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

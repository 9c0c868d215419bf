"""Warnings that name what is wrong with an estimate's scheme, and a better one."""

from __future__ import annotations

import math

from .._base.arrays import FLOAT32
from .._base.findings import Finding, Kind
from .._steps.level_step import level_step
from .._steps.schemes.base import Scheme
from .._steps.schemes.implicit import STABLE
from .choice import SchemeChoice
from .decay import OFTEN, Decay, decay_at, measure_decay
from .question import Question

_OTHER_CAUSES = (
    "A root, logarithm or division in the model or the quantity may have met an argument outside "
    "its domain; guard it, as in sqrt(Max(x, 0)). Or the steps are too long; give a finer t. "
    "Model.solve says where a path is first lost."
)


def _stiffness_advice(question: Question, decay: Decay, level: int) -> str | None:
    """Return what to do if an explicit step is too long for the drift, or None if it is not."""
    products = decay.over_steps(question.grid) / 2**level
    if products.max() <= STABLE:
        return None
    rate = decay.usual[products.argmax()]
    implicit = SchemeChoice(question).for_probing()[1]
    cure = f"Use scheme={implicit!r}, which is stable at any step"
    if not level_step(question.recipe(implicit, coupled=question.multilevel)):
        cure = f"This model is too large for scheme {implicit!r}, so give a t with such steps"
    return (
        f"the drift is stiff: it pulls a coordinate back at a rate of {rate:.2g}, so an explicit "
        f"step must be under {STABLE / rate:.2g}. {cure}"
    )


def why_paths_are_lost(question: Question, scheme: Scheme, level: int) -> str:
    """Return sentences that name the likely cause of a level's lost paths, and its cure."""
    if not scheme.for_stiff:
        decay = measure_decay(question, *SchemeChoice(question).for_probing(), math.inf)
        if advice := _stiffness_advice(question, decay, level):
            return f"The likely cause is that {advice}."
    if question.analysis.superlinear and not question.multilevel:
        return (
            "The likely cause is that the noise grows faster than the state. With error in place "
            "of paths, steps are truncated so that they cannot blow up."
        )
    overflow = " A number may also be too large for float32." if question.dtype == FLOAT32 else ""
    return _OTHER_CAUSES + overflow


def poor_choice(question: Question, scheme: str) -> list[Finding]:
    """Return a finding if the scheme that `paths` gets by default is known to suit it badly."""
    causes = []
    if not question.root_refusal and question.analysis.roots.chance_of_zero > 1 - OFTEN:
        causes.append(
            "its paths reach the zero of a square root, which leaves a large bias that falls only "
            "slowly with the step. Use scheme='square-root'"
        )
    if advice := _stiffness_advice(question, decay_at(question), level=0):
        causes = [advice if not causes else f"its paths reach the zero of a root, and {advice}"]
    texts = (f"with paths the scheme is {scheme!r}, which is poor here: {each}" for each in causes)
    return [Finding(Kind.UNSUITED_SCHEME, text) for text in texts]


def changed_scheme(question: Question, plain: str | None, chosen: str) -> list[Finding]:
    """Return a finding if a gradient has ruled out the scheme which the mean would have had."""
    if plain in (None, chosen):
        return []
    if not question.multilevel:
        reason = "its step would be too large"
    else:
        reason = "in changing calculus it would miss the jump in the diffusion's slope"
    text = (
        f"without gradient the scheme would be {plain!r}, and with it the scheme is {chosen!r}, so "
        f"the mean differs too. {plain!r} cannot give this gradient: {reason}"
    )
    return [Finding(Kind.OTHER_SCHEME, text)]

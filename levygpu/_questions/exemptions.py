"""The fast coordinates that an implicit scheme need not resolve."""

from __future__ import annotations

from .._analysis.structure.rates import is_affine
from .._analysis.structure.stiffness import passive_coordinates
from .._equations.guarantees import Keeps
from .._steps.parts import Integral
from .._steps.schemes.implicit import STIFF
from .question import Question


def exempt_coordinates(question: Question) -> frozenset[int]:
    """Return the coordinates for whose decay long implicit steps are provably right.

    If the drift and the quantity are affine, all are, since the means obey a linear equation.
    Otherwise the passive ones are: the scheme keeps their stationary covariance at any step, and
    the grid of a stiff estimate has short steps over which to forget the past.
    """
    equation = question.equation
    quantity = question.quantity
    stop = question.stop
    if question.stiffness.max(initial=0) <= STIFF:
        return frozenset()
    tracked = [each.program for each in quantity.tracked]
    is_plain = question.ito and Keeps.LINEARITY in question.keeps
    if is_plain and all(map(is_affine, [equation.drift, quantity.outputs, *tracked])):
        return frozenset(range(equation.n))
    watched = [tracked[k] for k in quantity.lacking(Keeps.LINEARITY)]
    watched += [stop.condition, quantity.outputs, *tracked] if stop else []
    integrands = [each.program for each in quantity.tracked if each.kind is Integral]
    read = {i for program in watched for i in program.inputs("state")}
    return passive_coordinates(equation, read, integrands)

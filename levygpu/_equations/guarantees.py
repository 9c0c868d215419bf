"""The properties of a path that each of its parts may promise to keep."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Flag, auto
from functools import reduce
from operator import and_
from typing import Protocol


class Keeps(Flag):
    """What a part leaves true. A part that promises nothing is handled with every caution."""

    NOTHING = 0
    CONTINUITY = auto()  # a small change to a path changes its values by little
    SIGNS = auto()  # a functional has the sign of its argument, and no state is taken across zero
    SLOPES = auto()  # a derivative along the paths has the right mean
    SECOND_SLOPES = auto()  # and so has a second derivative
    WEAK_ORDER = auto()  # the bias falls at the scheme's order, and not just in step with h
    LINEARITY = auto()  # the means of a linear equation still obey a linear equation
    EVERYTHING = CONTINUITY | SIGNS | SLOPES | SECOND_SLOPES | WEAK_ORDER | LINEARITY


class Promising(Protocol):
    """A part of a path, or a kind of part, as proofs about an equation see it."""

    @property
    def keeps(self) -> Keeps: ...


def kept_by(parts: Iterable[Promising]) -> Keeps:
    """Return the properties that all of these parts keep."""
    return reduce(and_, (each.keeps for each in parts), Keeps.EVERYTHING)

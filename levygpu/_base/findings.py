"""What a run has noticed, as values from which its warnings are made."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from .types import Array


class Kind(Enum):
    """The kinds of finding. A check that could not be made is one too."""

    # The numbers stand.
    UNDEFINED_TIME = auto()
    OTHER_SCHEME = auto()
    # The run ended short of its error, and would do so again.
    INTERRUPTED = auto()
    LOST_PATHS = auto()
    OUT_OF_BUDGET = auto()
    SLOW_CONVERGENCE = auto()
    UNSETTLED_VARIANCE = auto()
    # The errors may be larger than they are stated, or than was asked.
    HEAVY_TAIL = auto()
    UNSEEN_EVENT = auto()
    NOT_FINITE = auto()
    ROUNDING = auto()
    UNSUITED_SCHEME = auto()
    RELATIVE_ERROR_UNMET = auto()
    SMOOTHING_BIAS = auto()
    TILT_MISSES_A_MODE = auto()
    PLAN_MISFIT = auto()
    INHERITED = auto()
    UNCHECKED_DATES = auto()
    UNCHECKED_RATE = auto()
    UNCHECKED_TILT = auto()


_NOTES = {Kind.UNDEFINED_TIME, Kind.OTHER_SCHEME}
_FAILURES = {
    Kind.INTERRUPTED,
    Kind.LOST_PATHS,
    Kind.OUT_OF_BUDGET,
    Kind.SLOW_CONVERGENCE,
    Kind.UNSETTLED_VARIANCE,
}


class Finding(NamedTuple):
    """One thing that a run has noticed, and the words in which the user is warned of it."""

    kind: Kind
    text: str
    concerns: Array = (
        True  # for each quantity at each saved time, or for all; False if only a slope
    )

    @property
    def spoils(self) -> bool:
        """True if the errors of the numbers that it concerns cannot be relied on."""
        return self.kind not in _NOTES

    @property
    def ends_the_run(self) -> bool:
        """True if it would be futile to ask for a smaller error."""
        return self.kind in _FAILURES

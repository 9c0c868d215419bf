"""What the multilevel method may know of a problem: some facts, costs, and moments."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

from .._base.types import Array, DType, Floats
from .._loops.moments import Moments

SECOND = 1e9  # in counted cost


class Kind(IntEnum):
    """What a batch reports of each quantity. Without a coarse path, only the first."""

    CORRECTION = 0
    FINE = 1
    COARSE = 2


class Term(NamedTuple):
    """The paths on the first grid with each step halved ``level`` times."""

    level: int
    coupled: bool = True  # less those on the level below


def terms_of(first: int, last: int) -> list[Term]:
    return [Term(level, coupled=level > first) for level in range(first, last + 1)]


class Batch(NamedTuple):
    scheme: str
    term: Term
    with_gradient: bool
    key: int
    paths: range
    # As counted for one path, which may stop early.
    steps: float
    cost: float
    tol: float | None = None


class Candidate(NamedTuple):
    """A scheme, as it does on this problem."""

    name: str
    strong_order: float
    weak_order: int
    unbounded: bool  # whether its terms may be
    # If it steps over what is fast: the fastest rate times the span, or more on an uneven grid.
    stiffness: float | None
    cost: Callable[[float, bool], float]  # of a path with so many steps, coupled or not
    tol: float | None  # that was allowed its areas, beyond their usual accuracy
    distance: float  # of their law from the true one, if that was used


class Goal(NamedTuple):
    scheme: str
    error: Floats | None  # for each quantity
    paths: int
    budget: float | None


class Problem(Protocol):
    shape: tuple[int, int]  # the saved times, and the quantities at each
    size: int  # all of those, which are each a quantity to the method
    listed: bool  # whether results have an axis for the quantities
    times: Floats | None  # if they have one for those
    dtype: DType
    stops: bool
    sobol: bool

    @property
    def gradient(self) -> Collection[str]: ...

    @property
    def noisy(self) -> Array:
        """The quantities that noise can reach."""

    def should_vary(self, which: Array, direction: int = -1) -> Array:
        """Those of these quantities, or of their slopes, that can differ from path to path."""

    @property
    def outcomes(self) -> Floats:
        """Of a quantity that reads `stopped` alone, its two values. Of any other, NaN."""

    def warnings(self, scheme: str, term: Term) -> list[str]:
        """Of what no moments would show, for a run whose finest term is this."""

    @property
    def stops_at_once(self) -> bool: ...

    def steps(self, level: int) -> int: ...

    def candidate(
        self, scheme: str, coupled: bool, with_gradient: bool, tol: float | None
    ) -> Candidate: ...

    def schemes(self, needs_short_steps: Callable[[], bool]) -> Iterator[str]:
        """Those that apply, in the order in which to try them. Finding each takes time.

        The function says whether the best so far cannot start from a coarse level.
        """


# Told of each piece of a batch that is done, in paths.
Advanced = Callable[[Batch, float], None]
Runner = Callable[[Any, Sequence[Batch], Advanced], list[Moments]]

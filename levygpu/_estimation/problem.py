"""The multilevel method's view of a problem: some facts, costs, and moments."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import IntEnum
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from .._base.findings import Finding
from .._base.types import Array, DType, Floats
from .._loops.moments import Moments

SECOND = 1e9  # in counted cost, whose unit is about a nanosecond
TOLD_APART = 0.9  # of a cost or an error, which is known only to a tenth
SHORT_STEPS = 32  # over the span, from which a grid counts as fine
CHECKED = 64  # one in so many of a term's paths is run for a check
Name = str | tuple[str, ...]  # of a derivative: one input's, or a pair's


def describe(quantity: str, name: Name) -> str:
    """Return the words for a derivative of a quantity, in a warning."""
    return f"the gradient of {quantity} in {name!r}" if name else quantity


def name_among(names: Sequence[str], times: Floats | None, which: Array) -> str:
    """Return the words for the first of some columns, which go by saved time and then by name."""
    time, index = divmod(int(which.argmax()), len(names))
    return names[index] + ("" if times is None else f" at t = {times[time]:g}")


class Reported(IntEnum):
    """The reports of each quantity. A batch with no coarse path has only the first."""

    CORRECTION = 0
    FINE = 1
    COARSE = 2


class Term(NamedTuple):
    """The paths on the first grid with each step halved ``level`` times."""

    level: int
    coupled: bool = True  # whether the quantity on the level below is subtracted


Paths = Mapping[Term, int]  # that each term is to have in all


def terms_of(first: int, last: int) -> list[Term]:
    """Return the terms of an estimate: a plain average on one level, and the corrections above."""
    return [Term(level, coupled=level > first) for level in range(first, last + 1)]


class Accuracy(NamedTuple):
    """How inexact a run's noise may be, where the user has not said."""

    tol: float | None = None  # the areas' distance, if it is above the default
    fast: bool = False  # whether it may come from the fast stream


EXACT = Accuracy()
AREAS_SHARE = 0.01  # of the error, for the effect of the areas' distance
# What a pilot run starts with. A quantity's deviation counts as 100 errors at least.
LOOSEST = Accuracy(AREAS_SHARE**2, fast=True)


class Batch(NamedTuple):
    """A range of one term's paths, which any worker can run."""

    scheme: str
    term: Term
    paths: range
    with_gradient: bool = False
    key: int = 0
    # As counted for one path, which may stop early.
    steps: float = 1
    cost: float = 1
    accuracy: Accuracy = EXACT
    single: bool = False  # whether its paths are in float32, whatever the problem's are


class Candidate(NamedTuple):
    """The orders and costs of one scheme on the problem."""

    name: str
    strong_order: float
    weak_order: int
    smooth: bool  # whether the equation's coefficients are smooth, so that theory gives the orders
    may_go_wild: bool  # if the scheme's terms are unbounded, as near a root's zero
    cost: Callable[[float, bool], float]  # of a path with so many steps, coupled or not
    accuracy: Accuracy  # that its noise was allowed
    distance: float  # of its areas' law from the true one, if that allowance changed them
    lag: float = 0.0  # by which the variances' rate is below what the means' rate would suggest
    noise_error: float = 0.0  # the length of the errors in one step's normals, if they are fast
    worth_single: float = math.inf  # the cost of a run from which to try its levels in float32


class RunRecord(NamedTuple):
    """A run's choices and errors, with an entry in each array for each quantity."""

    scheme: str
    tol: float | None
    paths: Paths
    summed: int  # of those terms
    paths_for_slopes: Paths
    slope_starts: dict[Name, int]  # for each slope, the one of those terms that its sum starts on
    error: Floats
    bias: Floats
    finest: Floats  # what the last term's mean is surely under
    unit: Floats  # the mean, where the error is relative to it, and otherwise 0
    fast: bool


class Goal(NamedTuple):
    """The accuracy that the user asked for: an error, or else a number of paths."""

    scheme: str
    error: Floats | None  # for each quantity
    paths: int
    budget: float | None
    slope_errors: Mapping[Name, Floats] = MappingProxyType({})  # if derivatives have their own
    relative: Floats | None = None  # for each quantity; `error` is then the least that is asked
    learns_a_tilt: bool = False
    like: RunRecord | None = None  # if given, it is repeated, and any error is only checked


class Problem(Protocol):
    """A problem as the multilevel method sees it, with no equation."""

    shape: tuple[int, int]  # the saved times, and the quantities at each
    size: int  # their product, since the method treats each pair as a quantity
    listed: bool  # whether results have an axis for the quantities
    times: Floats | None  # the saved times, if results have an axis for them
    dtype: DType
    stops: bool
    sobol: bool
    names: list[str]  # of the quantities at each time
    gradient: list[Name]
    undefined: Array  # those whose results are NaN, and whose moments are zeros
    is_check: Array  # those that serve only to check another

    @property
    def second(self) -> float: ...  # the counted cost in a second, by which runs are limited
    @property
    def may_jump(self) -> Array: ...  # the quantities that may not be continuous in the path
    @property
    def bounded(self) -> Array: ...
    @property
    def ranges(self) -> Floats: ...  # their widths: infinite if unknown, and 0 without noise
    @property
    def if_stopped(self) -> Floats: ...  # each one's value on a stopped path, or NaN if it varies

    def should_vary(self, which: Array, direction: int = -1) -> Array:
        """Return which of these quantities, or of their slopes, can differ from path to path."""

    def findings(self, scheme: str, term: Term) -> list[Finding]:
        """Return what no moments would show, for a run whose finest term is given."""

    def why_lost(self, scheme: str, level: int) -> str:
        """Return sentences that name the likely cause of lost paths, and its cure."""

    def steps(self, level: int) -> int: ...

    def candidate(
        self, scheme: str, coupled: bool, with_gradient: bool, accuracy: Accuracy
    ) -> Candidate: ...

    def schemes(self, is_worth_it: Callable[[bool, float], bool]) -> Iterator[str]:
        """Yield the schemes to try, given a test of whether one is for stiffness and its cost."""

    def resolving_level(self, batch: Batch) -> int:
        """Return the first level whose steps resolve the fastest rate that a batch's paths meet."""


# Told of each piece of a batch that is done, in paths.
Advanced = Callable[[Batch, float], None]
Runner = Callable[[Any, Sequence[Batch], Advanced], list[Moments]]

"""The one table of the features of an estimate that do not combine. Every other pair does."""

from __future__ import annotations

from collections.abc import Collection
from enum import StrEnum
from functools import cache
from typing import NamedTuple


class Feature(StrEnum):
    """Something that a request asks for, or that a rewrite does, in the manual's words."""

    PATHS = "`paths`"
    LEVELS = "`error`, `relative_error` or `like`"
    FIXED_WORK = "`paths`, or `like` with no error"
    BUDGET = "`budget`"
    SLOPE_ERRORS = "errors in `gradient`"
    OWN_VALUES = "a start or parameter for each path"
    DIFFERENCE = "a derivative that needs a difference"
    RANDOM = "random sampling"
    BRIDGES = "`stop`, `maximum` or `minimum`"
    TILT = "a tilt"
    HEDGES = "a hedge"
    TRUNCATION = "truncation"
    GRID = "a grid of its own choosing"
    SMOOTHING = "smoothing a jump's mean"


class Conflict(NamedTuple):
    """A pair of features, and the reason why they do not combine."""

    first: Feature
    second: Feature
    reason: str


EITHER_GOAL = (
    "give either error or relative_error, for an estimate to that accuracy, or paths, for a plain "
    "average on the grid t. An earlier estimate as like stands in for an error"
)
_AS_GIVEN = "a plain average takes the paths of solve, on the grid that is given"

# A request with both is refused, in these words.
REFUSED = (
    Conflict(Feature.PATHS, Feature.LEVELS, EITHER_GOAL),
    Conflict(
        Feature.BUDGET,
        Feature.FIXED_WORK,
        "budget limits the work for an error. With paths or like, the work is fixed",
    ),
    Conflict(
        Feature.SLOPE_ERRORS,
        Feature.PATHS,
        "with paths the work is fixed, so gradient must be a list, with no errors",
    ),
    Conflict(
        Feature.OWN_VALUES,
        Feature.LEVELS,
        "with error, the number of paths is not known beforehand, so y0 and the parameters cannot "
        "have a value for each path. Give paths instead, or call it for each value",
    ),
    Conflict(
        Feature.OWN_VALUES,
        Feature.DIFFERENCE,
        "this gradient needs a difference, whose size is unknown where paths have their own starts "
        "or parameters. Give one value for all, or take a difference of two estimates with the "
        "same rng, paths and t",
    ),
)
# The first is a way to save work, which is left out where the second is present.
LEFT_OUT = (
    Conflict(Feature.HEDGES, Feature.PATHS, _AS_GIVEN),
    Conflict(Feature.TRUNCATION, Feature.PATHS, _AS_GIVEN),
    Conflict(Feature.GRID, Feature.PATHS, _AS_GIVEN),
    Conflict(Feature.SMOOTHING, Feature.PATHS, _AS_GIVEN),
    Conflict(Feature.HEDGES, Feature.TILT, "the hedge's own noise would drown a rare quantity"),
    Conflict(Feature.SMOOTHING, Feature.TILT, "a tail changes too much over any useful width"),
    Conflict(Feature.SMOOTHING, Feature.BRIDGES, "the bridges' corrections would still dominate"),
    Conflict(Feature.SMOOTHING, Feature.RANDOM, "only Sobol points gain much from smoothness"),
)


def refuse_conflicts(features: Collection[Feature]) -> None:
    """Raise a ValueError if any two of these features cannot be combined."""
    for first, second, reason in REFUSED:
        if first in features and second in features:
            raise ValueError(reason)


@cache
def _rows_for(feature: Feature | None) -> list[Conflict]:
    return [each for each in LEFT_OUT if each.first == feature]


def is_left_out(feature: Feature | None, features: Collection[Feature]) -> bool:
    """Return whether a rewrite must be left out of a question that has these features."""
    return any(each.second in features for each in _rows_for(feature))

"""All that the controller knows of one scheme at one moment. Sizes are in units of the error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Floats
from .._loops.moments import Moments
from .allocation import PACK, Needs, sobol_powers
from .bias import Bias, bound_bias
from .levels import Levels
from .problem import Candidate, Reported, Term
from .variances import MISSED, Samples, model_corrections, model_values
from .warnings import telling

FITTED = 3  # corrections, which are the fewest that can show a rate
_NEGLIGIBLE = 1e-4  # a correction below this counts as zero, so that rounding decides nothing
_WILD = (
    100  # times the size of finer levels, which is more than any usable tail gives with more paths
)


class Choices(NamedTuple):
    """Possible runs: a row for each first level, and a column for each level from the lowest."""

    used: Array  # whether the run has a term on that level
    needs: Needs
    fewest: Floats  # paths, with which a term would meet any outliers that could matter
    have: Floats  # paths that have been run


@dataclass(frozen=True)
class Evidence:
    """The levels from `lowest` to `top`, on which no path has been lost or has gone wild."""

    scheme: Candidate
    sobol: bool
    lowest: int
    top: int
    resolved: int  # the first level whose steps resolve the equation
    values: Samples  # a row for each of those levels
    corrections: Samples  # a row for each but the lowest
    unknown: Array  # the quantities that should vary, and have met few outliers on any level
    paths: dict[Term, int]
    cost: Callable[[Term], float]
    _biases: dict[int, Bias] = field(default_factory=dict)

    def bias(self, last: int) -> Bias:
        """Bound the bias of a run that ends on this level, from corrections that are resolved."""
        if last not in self._biases:
            first = max(self.lowest + 1, last - FITTED - 1, min(self.resolved - 1, last - 1))
            rows = self.corrections.rows(slice(first - self.lowest - 1, None))
            self._biases[last] = bound_bias(rows, last + 1 - first, self.scheme)
        return self._biases[last]

    def grows_beyond(self, last: int) -> bool:
        """Return whether finer corrections vary clearly more, and so meet what coarser ones miss."""
        row = last - self.lowest - 1
        finer = self.corrections.rows(slice(row + 1, None))
        usual = self.corrections.variance[row - 1 : row + 1].max(axis=0)
        return bool((finer.is_informed & (finer.variance > 2 * usual + 1)).any())

    def summands(self, first: int, last: int) -> Samples:
        """Return the rows of a run's terms: the values on the first level, and the corrections."""
        low, high = first - self.lowest, last - self.lowest
        pairs = zip(self.values, self.corrections, strict=True)
        return Samples(*(np.vstack([values[low], others[low:high]]) for values, others in pairs))

    @cached_property
    def _variances_and_powers(self) -> list[tuple[Floats, Floats]]:
        both = (self.values, self.corrections)
        return [sobol_powers(k) if self.sobol else (k.variance, 0 * k.variance) for k in both]

    def choices(self, last: int, room: Floats) -> Choices:
        """Tabulate the runs that end on ``last``, or two levels above their first if that is finer.

        Each level serves the quantity that needs the most, given the share of its squared error
        that is left for sampling. Beyond `top`, variances go on falling as they did.
        """
        firsts = np.arange(self.lowest, self.top)[:, None]
        levels = np.arange(self.lowest, max(last, self.top + 1) + 1)
        plain = levels == firsts
        used = plain | ((levels > firsts) & (levels <= np.maximum(firsts + 2, last)))
        terms = [Term(level, coupled) for coupled in (False, True) for level in levels.tolist()]
        terms_at = np.where(plain, 0, len(levels)) + np.arange(len(levels))
        # The row of each, among the values' and then the corrections'.
        measured, beyond = np.minimum(levels, self.top), np.maximum(levels - self.top, 0)
        rows = measured - self.lowest + np.where(plain, 0, self.top - self.lowest)

        variances, powers = map(np.vstack, zip(*self._variances_and_powers, strict=True))
        variances = variances / room
        paths = np.vstack([self.values.paths, self.corrections.paths])
        worst = (rows, (variances / paths**powers).argmax(axis=1)[rows])
        finest, before = self.corrections.variance[[-1, -2]].max(axis=1)
        fall = np.clip(finest / (before or 1), *np.array([4.0, 2.0]) ** -self.scheme.strong_order)
        costs = np.array([*map(self.cost, terms)])[terms_at]
        # A term must meet outliers as large as its own, or as those of the term below.
        sizes = np.vstack([self.values.outlier, self.corrections.outlier]).max(axis=1)[rows] * used
        sizes[:, 1:] = np.maximum(sizes[:, 1:], sizes[:, :-1])
        return Choices(
            used=used,
            needs=Needs(variances[worst] * fall**beyond * used, powers[worst] / 2.0**beyond, costs),
            fewest=np.maximum(MISSED * sizes, PACK),
            have=np.array([self.paths.get(term, 0) for term in terms])[terms_at],
        )


def lowest_kept(levels: Levels) -> int:
    """Return the coarsest level that an estimate can start from, given the paths that were lost."""
    return max((term.level + (not term.coupled) for term in levels.lost), default=0)


def _values_on(levels: Levels, level: int) -> Moments:
    """Return the quantity's moments on a level, from its plain term or else from a correction."""
    if levels.paths(Term(level, coupled=False)):
        return levels.moments(Term(level, coupled=False))
    if level < levels.top:
        return levels.moments(Term(level + 1), Reported.COARSE)
    return levels.moments(Term(level), Reported.FINE)


def _count_wild(values: Samples, corrections: Samples, ranges: Floats) -> int:
    """Return how many of the coarsest levels to leave out, as huge beside every finer one."""
    sizes = abs(values.mean) + values.outlier
    finer, varied = (
        np.maximum.accumulate(each[:0:-1])[::-1] for each in (sizes, values.variance > 0)
    )
    wild = np.maximum(sizes[:-1], corrections.outlier) > _WILD * (finer + 1)
    # A bounded quantity cannot go wild, and a rare one may just not have been seen on finer levels.
    wild &= (ranges == 0) | (varied & np.isinf(ranges))
    return int(np.flatnonzero(wild.any(axis=1)).max(initial=-1)) + 1


def gather(levels: Levels, error: Floats, resolved: int) -> Evidence | None:
    """Return the evidence so far, or None if under two corrections can be used."""
    problem, lowest, top = levels.problem, lowest_kept(levels), levels.top
    if top < lowest + 2:
        return None
    values = Samples.of([_values_on(levels, level) for level in range(lowest, top + 1)], error)
    terms = [Term(level) for level in range(lowest + 1, top + 1)]
    corrections = Samples.of([*map(levels.moments, terms)], error, _NEGLIGIBLE)
    wild = _count_wild(values, corrections, problem.ranges)
    if top < lowest + wild + 2:
        return None
    lowest += wild
    values, corrections = (each.rows(slice(wild, None)) for each in (values, corrections))
    # With a stop, paths that end within a step or two are alike on every level.
    while problem.stops and not problem.stops_at_once and max(resolved, lowest + 1) <= top:
        if levels.lived(resolved := max(resolved, 1)) >= FITTED:
            break
        resolved += 1
    trusted = values.rows(slice(max(min(resolved, top - 1) - lowest, 0), None))
    unknown = problem.should_vary(~trusted.is_informed.any(axis=0))
    with np.errstate(over="ignore"):
        modelled = model_values(values, trusted, np.where(unknown, problem.ranges, 0) / error)
    plain = [Term(level, coupled=False) for level in range(lowest, top + 1)]
    return Evidence(
        scheme=levels.scheme,
        sobol=problem.sobol,
        lowest=lowest,
        top=top,
        resolved=resolved,
        values=modelled,
        corrections=model_corrections(corrections, modelled, levels.scheme.strong_order),
        unknown=unknown & telling(problem, trusted.variance.max(axis=0)),
        paths={term: levels.paths(term) for term in plain + terms},
        cost=levels.cost,
    )

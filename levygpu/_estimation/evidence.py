"""The evidence that the controller has on one scheme. Sizes are in units of the error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from .._base.types import Array, Floats
from .._loops.moments import Moments
from .allocation import PACK, Needs, sobol_powers
from .bias import Bias, bound_bias
from .levels import Levels
from .problem import Candidate, Paths, Reported, Term
from .signs import judged_times
from .variances import MISSED, Samples, model_corrections, model_values

FITTED = 3  # corrections, which are the fewest that can show a rate
WINDOW = FITTED + 2  # corrections from which the bias is judged
NEGLIGIBLE = (
    1e-4  # a share of an error or a mean that counts as zero, so that rounding decides nothing
)
_WILD = 100  # times the size of finer levels: more than any usable tail gives with more paths


@dataclass(frozen=True)
class Evidence:
    """The levels from `lowest` to `top`, on which no path has been lost or has gone wild."""

    scheme: Candidate
    sobol: bool
    lowest: int
    top: int
    resolved: int  # the first level whose steps resolve the equation
    rows: Samples  # the quantity on each of those levels, and then each correction between them
    gains: tuple[Floats, Floats]  # each row's variance and power, as in `Needs`
    unknown: Array  # the quantities that should vary, and have met few outliers on any level
    paths: Paths
    cost: Callable[[Term], float]
    finishes: dict[tuple[int, int, bytes], tuple[float, Paths]] = field(default_factory=dict)
    _biases: dict[int, Bias] = field(default_factory=dict)

    def row(self, term: Term) -> int:
        """Return a term's place in `rows`. A term beyond `top` gets that of the finest."""
        offset = self.top - self.lowest if term.coupled else 0
        return offset + min(term.level, self.top) - self.lowest

    def summands(self, first: int, last: int) -> Samples:
        """Return the rows of a run's terms: the values on the first level, and the corrections."""
        corrections = range(self.row(Term(first)) + 1, self.row(Term(last)) + 1)
        return self.rows.select([first - self.lowest, *corrections])

    def bias(self, last: int) -> Bias:
        """Bound the bias of a run that ends on this level, from corrections that are resolved.

        A short window sees a fall that stalls, and a long one is not misled by a few small by luck.
        """
        if last not in self._biases:
            least = max(self.lowest + 1, min(self.resolved - 1, last - 1))
            firsts = {max(least, last + 1 - window) for window in (WINDOW, 2 * WINDOW)}
            windows = {k: self.rows.select(slice(self.row(Term(k)), None)) for k in firsts}
            found = [bound_bias(rows, last + 1 - k, self.scheme) for k, rows in windows.items()]
            size, least_size, rates = np.stack(found, axis=1)
            self._biases[last] = Bias(size.max(axis=0), least_size.max(axis=0), rates.min(axis=0))
        return self._biases[last]

    def needs(self, terms: list[Term], room: Floats) -> tuple[Needs, Floats, Floats]:
        """Return the terms' needs, the fewest paths that each may have, and the paths that it has.

        Each term serves the quantity that needs the most, given the variance ``room`` to aim for.
        Beyond `top`, variances go on falling as they did.
        """
        rows = [*map(self.row, terms)]
        variances, powers = self.gains[0][rows] / room, self.gains[1][rows]
        worst = np.arange(len(rows)), (variances / self.rows.paths[rows] ** powers).argmax(axis=1)
        before, finest = self.rows.variance[-2:].max(axis=1)
        slowest = 2**-self.scheme.strong_order
        fall = min(max(finest / (before or 1), slowest**2), slowest)
        beyond = np.array([max(term.level - self.top, 0) for term in terms], float)
        costs = np.array([*map(self.cost, terms)])
        needs = Needs(variances[worst] * fall**beyond, powers[worst] / 2**beyond, costs)
        # A term must meet outliers as large as its own, or as those of the term below.
        sizes = self.rows.outlier[rows].max(axis=1) * fall ** (beyond / 2)
        sizes[1:] = np.maximum(sizes[1:], sizes[:-1])
        have = np.array([self.paths.get(term, 0) for term in terms])
        return needs, np.maximum(MISSED * sizes, PACK), have


def _values_on(levels: Levels, level: int) -> Moments:
    """Return the quantity's moments on a level, from its plain term or else from a correction."""
    if levels.paths(plain := Term(level, coupled=False)):
        return levels.moments(plain)
    kind = Reported.COARSE if level < levels.top else Reported.FINE
    return levels.moments(Term(min(level + 1, levels.top)), kind)


def _count_wild(values: Samples, corrections: Samples, ranges: Floats) -> int:
    """Return how many of the coarsest levels to leave out, as huge beside every finer one."""
    sizes = abs(values.mean) + values.outlier
    finer, varied = (np.maximum.accumulate(k[:0:-1])[::-1] for k in (sizes, values.variance > 0))
    wild = np.maximum(sizes[:-1], corrections.outlier) > _WILD * (finer + 1)
    # A bounded quantity cannot go wild, and a rare one may just not have been seen on finer levels.
    wild &= (ranges == 0) | (varied & np.isinf(ranges))
    return int(np.flatnonzero(wild.any(axis=1)).max(initial=-1)) + 1


def gather(levels: Levels, error: Floats, resolved: int) -> Evidence | None:
    """Return the evidence so far, or None if under two corrections can be used."""
    problem, lowest, top = levels.problem, levels.lowest, levels.top
    if top < lowest + 2:
        return None
    terms = [Term(level, coupled) for coupled in (False, True) for level in range(lowest, top + 1)]
    values = Samples.of([_values_on(levels, level) for level in range(lowest, top + 1)], error)
    corrections = Samples.of([*map(levels.moments, terms[lowest - top :])], error, NEGLIGIBLE)
    wild = _count_wild(values, corrections, problem.ranges)
    if top < (lowest := lowest + wild) + 2:
        return None
    values, corrections = (each.select(slice(wild, None)) for each in (values, corrections))
    trusted = values.select(slice(max(min(resolved, top - 1) - lowest, 0), None))
    unknown = problem.should_vary(~trusted.is_informed.any(axis=0))
    values = model_values(values, trusted, np.where(unknown, problem.ranges, 0), error)
    corrections = model_corrections(corrections, values, unknown | problem.may_jump, 1)
    # A correction that varies far more than the two before has met something that they missed.
    before = np.maximum(corrections.variance[:-2], corrections.variance[1:-1])
    grown = ((corrections.variance[2:] > 2 * before + 1) & corrections.is_informed[2:]).any(axis=1)
    resolved = max([resolved, *(np.flatnonzero(grown) + lowest + 4).tolist()])
    rows = values.followed_by(corrections)
    plain = (rows.variance, np.zeros_like(rows.gain))
    return Evidence(
        scheme=levels.scheme,
        sobol=problem.sobol,
        lowest=lowest,
        top=top,
        resolved=resolved,
        rows=rows,
        gains=sobol_powers(rows, top - lowest + 1) if problem.sobol else plain,
        unknown=unknown & judged_times(problem, np.sqrt(trusted.variance.max(axis=0))),
        paths={term: levels.paths(term) for term in terms},
        cost=cache(levels.cost),
    )

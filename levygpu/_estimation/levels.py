"""Running the terms of each scheme's levels, and keeping their moments and their cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from .._base.rounding import rounded
from .._loops.moments import Interrupted, Moments
from .._loops.progress import Progress
from .allocation import PACK
from .problem import Accuracy, Batch, Paths, Problem, Reported, Runner, Term


@lru_cache(maxsize=256)
def _key_of(key: int, term: Term) -> int:
    return int(np.random.SeedSequence([key, *term]).generate_state(1, np.uint64)[0])


@dataclass
class Work:
    """The work for one estimate. It hands batches to whatever runs them, and counts them."""

    problem: Problem
    key: int
    runner: Runner
    progress: Progress
    budget: float = math.inf  # in path-steps
    path_steps: float = 0.0
    cost: float = 0.0
    expected: float = 0.0  # path-steps in all, as far as is known
    _levels: dict[tuple[str, Accuracy], Levels] = field(default_factory=dict)

    def levels(self, scheme: str, accuracy: Accuracy) -> Levels:
        """Return a scheme's levels, with whatever paths have been run on them."""
        if (key := (scheme, accuracy)) not in self._levels:
            self._levels[key] = Levels(self, scheme, accuracy, multilevel=True, with_gradient=False)
        return self._levels[key]

    def count(self, batches: Sequence[Batch]) -> None:
        self.path_steps += sum(len(batch.paths) * batch.steps for batch in batches)
        self.cost += sum(len(batch.paths) * batch.cost for batch in batches)

    def run(self, batches: Sequence[Batch]) -> list[Moments]:
        self.count(batches)
        if self.expected:
            self.progress.expect(max(self.expected, self.path_steps))
        return self.runner(
            self.problem, batches, lambda batch, paths: self.progress.advance(paths * batch.steps)
        )


class Levels:
    """The moments of every term that has been run with one scheme."""

    def __init__(
        self, work: Work, scheme: str, accuracy: Accuracy, multilevel: bool, with_gradient: bool
    ) -> None:
        self.work, self.problem = work, work.problem
        self.scheme = work.problem.candidate(scheme, multilevel, with_gradient, accuracy)
        self.lowest = self.top = 0  # the coarsest level above any loss, and the finest yet run
        self.lost: dict[Term, float] = {}  # the share of paths lost, for the terms that lost any
        self.batches_added = 0
        self.in_single = set[Term]()  # the terms whose further paths run in float32
        self._multilevel, self._with_gradient = multilevel, with_gradient
        self._moments: dict[Term, Moments] = {}
        self._parts: dict[Term, dict[int, Moments]] = {}

    def paths(self, term: Term) -> int:
        return self._moments[term].count if term in self._moments else 0

    def expected_steps(self, level: int) -> float:
        """Return the steps that a path takes on this level, allowing for early stops."""
        steps = float(self.problem.steps(level))
        nearest = min(max(level, 1), self.top)
        if not (self.problem.stops and Term(nearest) in self._moments):
            return steps
        # A pack runs until its last path stops: for exponential times, log(PACK) times the mean.
        lived = float(self._moments[Term(nearest)].mean[-1]) * 2.0 ** (level - nearest)
        return min(steps, rounded(max(math.log(PACK) * lived, 1)))

    def cost(self, term: Term) -> float:
        return self.scheme.cost(self.expected_steps(term.level), term.coupled)

    def path_steps_for(self, paths: Paths) -> float:
        """Return the path-steps that it would take to reach these counts."""
        more = ((term, count - self.paths(term)) for term, count in paths.items())
        return sum(count * self.expected_steps(term.level) for term, count in more if count > 0)

    def work_for(self, paths: Paths) -> tuple[float, float]:
        """Return the cost and the path-steps that it would take to reach these counts."""
        more = ((term, count - self.paths(term)) for term, count in paths.items())
        cost = sum(count * self.cost(term) for term, count in more if count > 0)
        return cost, self.path_steps_for(paths)

    def batch(self, term: Term, paths: range) -> Batch:
        """Describe some paths. All schemes share a term's noise, and level 0 has `solve`'s."""
        key = self.work.key
        if term.level:
            key = _key_of(key, term)
        return Batch(
            scheme=self.scheme.name,
            term=term,
            with_gradient=self._with_gradient,
            key=key,
            paths=paths,
            steps=self.expected_steps(term.level),
            cost=self.cost(term),
            accuracy=self.scheme.accuracy,
            single=term in self.in_single,
        )

    def extend(self, paths: Paths) -> bool:
        """Run paths until each term has that many. Return False if the budget cut them short."""
        wanted = self.path_steps_for(paths)
        room = max(self.work.budget - self.work.path_steps, 0)
        batches = []
        for term, count in paths.items():
            have = self.paths(term)
            if wanted > room:
                count = have + int((count - have) * room / wanted)
            if self.problem.sobol and self._multilevel and count > PACK:
                count -= count % PACK  # so that the points can be continued
            if count > max(have, 1):
                batches.append(self.batch(term, range(have, count)))
        try:
            self._add(batches, self.work.run(batches))
        except Interrupted as interrupt:
            self._add(batches, interrupt.found)
            raise
        # A batch that was lost in float32 was left out, and is tried again in float64.
        again = {
            each.term: each.paths.stop
            for each in batches
            if each.single and each.term not in self.in_single
        }
        return (not again or self.extend(again)) and wanted <= room

    def _add(self, batches: Sequence[Batch], found: Sequence[Moments | None]) -> None:
        for batch, new in zip(batches, found, strict=False):
            if not new:
                continue
            if batch.single and not np.isfinite(new.sums).all():
                self.in_single.discard(batch.term)
                continue
            old = self._moments.get(term := batch.term)
            self._moments[term] = whole = Moments.pooled([old, new]) if old else new
            self._parts[term] = {}
            self.batches_added += 1
            self.top = max(self.top, term.level)
            if not (np.isfinite(whole.sums).all() or self._is_finite(term)):
                self.lost[term] = (whole.lost + 1) / whole.count  # one more, lest luck decide
                self.lowest = max(self.lowest, term.level if term.coupled else term.level + 1)

    def _is_finite(self, term: Term) -> bool:
        return all(self.moments(term, kind).is_finite.all() for kind in Reported)

    def with_gradient(self) -> Levels:
        """Return these levels with their slopes too, by running the same paths again."""
        levels = Levels(self.work, self.scheme.name, self.scheme.accuracy, True, with_gradient=True)
        levels.extend({term: moments.count for term, moments in self._moments.items()})
        return levels

    def moments(
        self, term: Term, kind: Reported = Reported.CORRECTION, direction: int = -1
    ) -> Moments:
        """Return the moments of each quantity, or of its slope in a direction."""
        size = self.problem.size
        directions = 1 + len(self.problem.gradient) if self._with_gradient else 1
        first = ((kind if term.coupled else 0) * directions + 1 + direction) * size
        if first not in (parts := self._parts[term]):
            parts[first] = self._moments[term][first : first + size]
        return parts[first]

    def summands(self, terms: Sequence[Term], direction: int = -1) -> list[Moments]:
        """Return the moments of the first term's values, and of the other terms' corrections."""
        corrections = (self.moments(term, direction=direction) for term in terms[1:])
        return [self.moments(terms[0], Reported.FINE, direction), *corrections]

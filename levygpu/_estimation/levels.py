"""What is known of one scheme's levels, and the work that has gone into all schemes'."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._loops.moments import Interrupted, Moments
from .._loops.progress import Progress
from .allocation import WHOLE_PACKS
from .problem import Batch, Kind, Problem, Runner, Term

# A pack of paths runs until its last has stopped, which takes about this many times the mean.
_LAST_OF_A_PACK = 3


@dataclass
class Work:
    """It hands batches to whatever runs them, and counts them."""

    problem: Problem
    key: int
    runner: Runner
    progress: Progress
    path_steps: float = 0.0
    cost: float = 0.0
    expected: float = 0.0  # path-steps in all, as far as is known

    def run(self, batches: Sequence[Batch]) -> list[Moments]:
        self.path_steps += sum(len(batch.paths) * batch.steps for batch in batches)
        self.cost += sum(len(batch.paths) * batch.cost for batch in batches)
        if self.expected:
            self.progress.expect(max(self.expected, self.path_steps))
        return self.runner(
            self.problem, batches, lambda batch, paths: self.progress.advance(paths * batch.steps)
        )


class Levels:
    def __init__(
        self,
        work: Work,
        scheme: str,
        multilevel: bool = True,
        with_gradient: bool = False,
        tol: float | None = None,
    ) -> None:
        self.work, self.problem, self._with_gradient = work, work.problem, with_gradient
        self.scheme = work.problem.candidate(scheme, multilevel, with_gradient, tol)
        self._multilevel, self.rounds = multilevel, 0
        self._moments: dict[Term, Moments] = {}
        self._unsound: set[Term] = set()

    @property
    def top(self) -> int:
        return max((term.level for term in self._moments), default=0)

    def paths(self, term: Term) -> int:
        return self._moments[term].count if term in self._moments else 0

    def lived(self, term: Term) -> float:
        """With a stop, the mean number of steps that a fine path took."""
        return float(self._moments[term].mean[-1])

    def steps(self, level: int) -> float:
        """Those that a path is likely to take."""
        steps = float(self.problem.steps(level))
        nearest = Term(min(level + (level == 0), self.top), coupled=True)
        if self.problem.stops and nearest in self._moments:
            lived = self.lived(nearest) * 2.0 ** (level - nearest.level)
            # Rounded, so that a backend's last digits decide nothing.
            return min(steps, float(f"{max(_LAST_OF_A_PACK * lived, 1):.2g}"))
        return steps

    def cost(self, term: Term) -> float:
        return self.scheme.cost(self.steps(term.level), term.coupled)

    def cost_of(self, paths: Mapping[Term, int]) -> float:
        return sum(count * self.cost(term) for term, count in paths.items())

    def _key_of(self, term: Term) -> int:
        """All schemes share a term's noise. The first term's is that of `Model.solve`."""
        if not term.level:
            return self.work.key
        return int(np.random.SeedSequence([self.work.key, *term]).generate_state(1, np.uint64)[0])

    def extend(self, paths: Mapping[Term, int]) -> None:
        """To that many in all. Sobol points that may be extended again come in whole packs."""
        if self.problem.sobol and self._multilevel:
            paths = {term: count - count % WHOLE_PACKS for term, count in paths.items()}
        batches = [
            Batch(
                self.scheme.name,
                term,
                self._with_gradient,
                self._key_of(term),
                range(self.paths(term), count),
                self.steps(term.level),
                self.cost(term),
                self.scheme.tol,
            )
            for term, count in paths.items()
            if count > self.paths(term)
        ]
        self.rounds += bool(batches)
        try:
            self._add(batches, self.work.run(batches))
        except Interrupted as interrupt:
            self._add(batches, interrupt.found)
            raise

    def _add(self, batches: Sequence[Batch], found: Sequence[Moments | None]) -> None:
        for batch, new in zip(batches, found, strict=False):
            if new:
                old = self._moments.get(batch.term)
                self._moments[batch.term] = Moments.pooled([old, new]) if old else new
                if not all(np.isfinite(self.moments(batch.term, k).sums[:2]).all() for k in Kind):
                    self._unsound.add(batch.term)

    def with_gradient(self) -> Levels:
        """On the same paths."""
        levels = Levels(self.work, self.scheme.name, with_gradient=True, tol=self.scheme.tol)
        levels.extend({term: moments.count for term, moments in self._moments.items()})
        return levels

    def moments(self, term: Term, kind: Kind = Kind.CORRECTION, direction: int = -1) -> Moments:
        """Of each quantity, or of its slope in a direction."""
        size, directions = self.problem.size, 1 + len(self.problem.gradient) * self._with_gradient
        first = (kind * term.coupled * directions + 1 + direction) * size
        return self._moments[term][first : first + size]

    def summands(self, terms: Sequence[Term]) -> list[Moments]:
        """The first one's values, and the others' corrections."""
        return [self.moments(terms[0], Kind.FINE), *map(self.moments, terms[1:])]

    def is_sound(self, term: Term) -> bool:
        """Whether its paths all stayed finite, and small enough to have a variance."""
        return term not in self._unsound

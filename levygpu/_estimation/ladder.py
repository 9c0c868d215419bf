"""What is known of one scheme's levels."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .batches import Batch, step_of
from .cost import Costs
from .level_step import KINDS
from .meter import Meter
from .moments import Moments
from .problem import Problem, Rung

# A pack of paths runs until its last has stopped, which takes about this many times the mean.
_LAST_OF_A_PACK = 3


class Ladder:
    def __init__(
        self, problem: Problem, scheme: str, key: int, meter: Meter, multilevel: bool = True
    ) -> None:
        self.problem, self.scheme, self.key, self.meter = problem, scheme, key, meter
        self._costs = Costs.of(
            problem, step_of(problem.without_gradient(), scheme, multilevel).step
        )
        self._moments: dict[Rung, Moments] = {}
        self._unsound: set[Rung] = set()

    @property
    def top(self) -> int:
        return max((rung.level for rung in self._moments), default=0)

    def paths(self, rung: Rung) -> int:
        return self._moments[rung].count if rung in self._moments else 0

    def lived(self, rung: Rung) -> float:
        """With a stop, the mean number of steps that a fine path took."""
        return float(self._moments[rung].mean[-1])

    def steps(self, level: int) -> float:
        """Those that a path is likely to take."""
        steps = float(self.problem.steps(level))
        nearest = Rung(min(level + (level == 0), self.top), coupled=True)
        if self.problem.stop and nearest in self._moments:
            lived = self.lived(nearest) * 2.0 ** (level - nearest.level)
            # Rounded, so that a backend's last digits decide nothing.
            return min(steps, float(f"{max(_LAST_OF_A_PACK * lived, 1):.2g}"))
        return steps

    def cost(self, rung: Rung) -> float:
        return self._costs.of_path(self.steps(rung.level), rung.coupled)

    def _key_of(self, rung: Rung) -> int:
        """All schemes share a rung's noise. The first rung's is that of `Model.solve`."""
        if not rung.level:
            return self.key
        return int(np.random.SeedSequence([self.key, *rung]).generate_state(1, np.uint64)[0])

    def extend(self, paths: Mapping[Rung, int]) -> None:
        """To that many in all."""
        batches = [
            Batch(
                self.scheme,
                rung,
                self._key_of(rung),
                range(self.paths(rung), count),
                self.steps(rung.level),
                self.cost(rung),
            )
            for rung, count in paths.items()
            if count > self.paths(rung)
        ]
        for batch, new in zip(batches, self.meter.run(self.problem, batches), strict=True):
            old = self._moments.get(batch.rung)
            self._moments[batch.rung] = Moments.pooled([old, new]) if old else new
            if not all(np.isfinite(self.moments(batch.rung, k).sums[:2]).all() for k in KINDS):
                self._unsound.add(batch.rung)

    def with_gradient(self, problem: Problem) -> Ladder:
        """On the same paths."""
        ladder = Ladder(problem, self.scheme, self.key, self.meter)
        ladder.extend({rung: moments.count for rung, moments in self._moments.items()})
        return ladder

    def moments(self, rung: Rung, kind: str = KINDS[0], direction: int = -1) -> Moments:
        """Of each quantity, or of its slope in a direction."""
        size, directions = self.problem.quantity.size, 1 + len(self.problem.directions)
        first = (KINDS.index(kind) * rung.coupled * directions + 1 + direction) * size
        return self._moments[rung][first : first + size]

    def is_sound(self, rung: Rung) -> bool:
        """Whether its paths all stayed finite, and small enough to have a variance."""
        return rung not in self._unsound

"""The one timing harness, for `levygpu bench` and for bench/."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Case:
    """A thing to time: ``run()`` makes ``items``, and ``wait()`` waits for a device."""

    run: Callable[[], object]
    items: int
    wait: Callable[[], object] | None = None

    def seconds(self) -> float:
        start = time.perf_counter()
        self.run()
        if self.wait is not None:
            self.wait()
        return (time.perf_counter() - start) / self.items


@dataclass(frozen=True)
class Timing:
    """A case's seconds for each item, in each round."""

    rounds: tuple[float, ...]

    @property
    def median(self) -> float:
        return float(np.median(self.rounds))

    @property
    def spread(self) -> float:
        """The interquartile range over the median."""
        low, high = np.quantile(self.rounds, [0.25, 0.75])
        return float(high - low) / self.median

    def over(self, other: Timing) -> float:
        """Return the median of the ratios within rounds, from which the machine's drift cancels."""
        return float(np.median(np.divide(self.rounds, other.rounds)))


def compare(cases: Mapping[str, Case], rounds: int) -> dict[str, Timing]:
    """Warm each case up, then time them in alternation."""
    for case in cases.values():
        case.seconds()
    table = [[case.seconds() for case in cases.values()] for _ in range(rounds)]
    return {
        name: Timing(column) for name, column in zip(cases, zip(*table, strict=True), strict=True)
    }

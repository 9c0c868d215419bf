"""Made-up levels, which drive the controller with no equation.

``python -m tests.estimation.made_up`` prints how it does on each case. The error asked for is 1,
and every case's answer is 0. A level has ``2**level`` steps.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levygpu._estimation import driver
from levygpu._estimation.levels import Work
from levygpu._estimation.problem import SECOND, Candidate, Goal
from levygpu._loops.moments import Moments
from levygpu._loops.progress import Progress

_DEVIATION = 150  # of the quantity, in errors
_MOST_DRAWN = 1 << 13  # samples in a batch, beyond which its moments are drawn instead


def normal(generator, count, mean, variance):
    return mean + np.sqrt(variance) * generator.standard_normal(count)


def student(generator, count, mean, variance):
    """Draw from a law whose fourth moment is infinite."""
    return mean + np.sqrt(variance / 3) * generator.standard_t(3, count)


def jumps(generator, count, mean, variance):
    """Draw the corrections of an indicator: mostly zero, and else a jump up or down."""
    size = 2 * _DEVIATION
    either = max(variance / size**2, abs(mean) / size)
    up, uniforms = (either + mean / size) / 2, generator.random(count)
    return size * ((uniforms < up) * 1.0 - ((uniforms >= up) & (uniforms < either)))


class Case(NamedTuple):
    bias: Callable  # of a level, for a size of 1
    beta: float  # the rate at which the corrections' variances fall
    sizes: tuple[float, float] = (0.5, 30)  # each run draws its own size between these
    order: int = 1  # that the scheme claims
    law: Callable = normal
    ordinary: bool = True
    silent: range = range(0)  # the levels on which fine and coarse paths agree exactly


def power(rate):
    return lambda level: 2.0 ** (-rate * level)


def plateau(level):
    """Return a bias that hardly moves on the first levels, and then falls at the rate 1."""
    return 1 / (1 + 2.0 ** (level - 4))


CASES = {
    "rates 2, 2": Case(power(2), 2, (1, 1000), order=2),
    "rates 2, 1": Case(power(2), 1, (1, 1000), order=2),
    "rates 1, 2": Case(power(1), 2, (1, 300)),
    "rates 1, 2, where order 2 is claimed": Case(power(1), 2, (1, 300), order=2),
    "rates 1, 1": Case(power(1), 1, (1, 300)),
    "rates 1, 1/2": Case(power(1), 0.5),
    "rates 1/2, 1": Case(power(0.5), 1),
    "rates 1/2, 1/2": Case(power(0.5), 0.5),
    "rates 1/4, 1/2": Case(power(0.25), 0.5, (0.5, 5), ordinary=False),
    "rates 1/4, 1/4": Case(power(0.25), 0.25, (0.5, 5), ordinary=False),
    "no bias": Case(lambda level: 0, 1),
    "a change of sign": Case(lambda level: 2.0**-level * (1 - 2.0 ** (1.5 - level)), 1, (3, 100)),
    "a late change of sign": Case(lambda level: 2.0**-level - 2.0 ** (4 - 2 * level), 1, (10, 300)),
    "a plateau": Case(plateau, 0.5, (1, 10), ordinary=False),
    "heavy tails": Case(power(1), 1, law=student, ordinary=False),
    "jumps": Case(power(1), 0.5, (0.5, 10), law=jumps),
    "rare jumps": Case(power(1), 1, (0.5, 10), law=jumps),
    "unseen jumps": Case(power(0.5), 12, (2, 6), law=jumps, ordinary=False),
    "no variance": Case(power(1), np.inf),
    "no variance on the first levels": Case(
        lambda level: min(2.0 ** (3 - level), 1), 1, (0.5, 10), ordinary=False, silent=range(4)
    ),
}


@dataclass
class MadeUp:
    """A `Problem` whose levels are a case's."""

    case: Case
    bias_size: float
    smooth: bool = False
    shape, size, listed, times, dtype = (1, 1), 1, False, None, np.dtype(float)
    stops = sobol = False
    second = SECOND
    names = ("the quantity",)
    gradient = ()
    undefined = is_check = False
    if_stopped = np.full(1, np.nan)

    @property
    def may_jump(self):
        return np.isfinite(self.ranges)

    bounded = may_jump

    @property
    def ranges(self):
        return np.full(1, 2 * _DEVIATION if self.case.law is jumps else np.inf)

    def should_vary(self, which, direction=-1):
        return which

    def findings(self, scheme, term):
        return []

    def steps(self, level):
        return 1 << level

    def resolving_level(self, batch):
        return 0

    def candidate(self, scheme, coupled, with_gradient, accuracy):
        return Candidate(
            name=scheme,
            strong_order=1 if self.case.beta > 1 else 0.5,
            weak_order=self.case.order,
            smooth=self.smooth,
            may_go_wild=False,
            cost=lambda steps, coupled: 10 + steps * (15 if coupled else 10),
            accuracy=accuracy,
            distance=0,
        )

    def moments(self, batch):
        case, level, count = self.case, batch.term.level, len(batch.paths)
        generator = np.random.default_rng([batch.key, batch.paths.start])
        here, below = (self.bias_size * case.bias(k) for k in (level, level - 1))
        drawn = count if case.law is not normal else min(count, _MOST_DRAWN)
        samples = [(student if case.law is student else normal)(generator, drawn, 0, _DEVIATION**2)]
        means = [here]
        if batch.term.coupled:
            variance = 0 if level in case.silent else _DEVIATION**2 / 4 * 2 ** (-case.beta * level)
            change = case.law(generator, drawn, here - below, variance) - (here - below)
            samples, means = [change, samples[0], samples[0] - change], [here - below, here, below]
        sums = Moments.of(np.array(samples)).sums
        # A normal law's mean over more samples is that over fewer, shrunk.
        mean = means + sums[0] * np.sqrt(drawn / count)
        return Moments(count, np.vstack([mean, sums[1:] * count / drawn]), np.zeros(len(mean), int))


def run_made_up(problem, batches, advanced):
    return [*map(problem.moments, batches)]


def estimate(problem, seed, budget=None):
    with warnings.catch_warnings(action="ignore"):
        work = Work(problem, seed, run_made_up, Progress(False), budget or np.inf)
        return driver.estimate(work, Goal("made up", np.ones(1), 0, budget)).estimate, work


class Record(NamedTuple):
    true: float  # the root-mean-square miss of the runs that did not warn
    stated: float
    warned: float  # the share of runs
    cost: float  # the median, over that of a plain average with one step


def record(case, seeds, smooth=False, budget=None):
    silent, costs = [], []
    for seed in seeds:
        size = np.exp(np.random.default_rng(seed).uniform(*np.log(case.sizes)))
        found, work = estimate(MadeUp(case, size, smooth), seed, budget)
        costs.append(work.cost / (20 * _DEVIATION**2))
        if not found.warnings:
            silent.append((found.mean**2, found.standard_error**2 + found.bias**2))
    true, stated = np.sqrt(np.mean(silent, axis=0)) if silent else (0, 1)
    return Record(true, stated, 1 - len(silent) / len(seeds), np.median(costs))


if __name__ == "__main__":
    import sys

    first, count = map(int, sys.argv[1:] or (0, 400))
    print("| levels | true / asked | true / stated | warned | cost |\n" + "| --- " * 5 + "|")
    for name, case in CASES.items():
        true, stated, warned, cost = record(case, range(first, first + count), budget=2e9)
        print(f"| {name} | {true:.2f} | {true / stated:.2f} | {warned:.1%} | {cost:.0f} |")

"""Square-root processes by their own law, and the other coordinates from their ends.

A root's ends give its mean over the step, and with that the integral of its own noise, as in
Broadie and Kaya (2006). A coarse path passes through the fine path's roots, as in Zheng (2017).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from ..._equations.structure.roots import Follower, Root, Row, find_followers, find_roots
from ..._programs.graph import Value
from .base import Case, Reads, Scalar, Scheme, Vector
from .root_law import Stretch

Loadings = Mapping[int, Value]
_CANCELS = 1e-6  # of a variance, by which a drift that was typed in may miss minus half of it


class RootStep:
    """One step of a model with square-root processes, as it is written."""

    def __init__(self, system: Any, start: Value, end: Value, y: Vector, noise: Any) -> None:
        self._system, self._y, self._noise, self._zero = system, y, noise, start.graph.literal(0)
        self._middle, self._h = 0.5 * (start + end), end - start
        self._roots = find_roots(system.equation)
        self._followers = find_followers(system.equation)
        self._loadings: dict[int, Loadings] = {}
        self._laws: dict[int, Stretch] = {}
        self._courses: dict[int, list[Value]] = {}  # at the ends of the noise's parts
        for number, (i, root) in enumerate(self._roots.items()):
            self._loadings[i] = loadings = self._row(root.loadings)
            coefficients = (system.value(each, self._middle, y) for each in root[:2])
            self._laws[i] = Stretch(*coefficients, self._covariance(loadings, loadings), self._h)  # type: ignore[call-arg]
            self._courses[i] = self._course(number, i, root)
        self._means = {i: self._laws[i].average(y[i], v[-1]) for i, v in self._courses.items()}
        self._weights = cache(self._weights_of)

    def _row(self, row: Row) -> Loadings:
        return {k: self._system.value(entry, self._middle, self._y) for k, entry in row.items()}

    def _covariance(self, first: Loadings, second: Loadings) -> Value:
        columns = {k: self._noise.covariances(k) for k in second}
        terms = (a * (b * columns[k][j]) for j, a in first.items() for k, b in second.items())
        return sum(terms, self._zero)

    def _moved(self, loadings: Loadings, dW: Callable[[int], Value]) -> Value:
        return sum((loading * dW(k) for k, loading in loadings.items()), self._zero)

    def _course(self, number: int, i: int, root: Root) -> list[Value]:
        noise, course = self._noise, [self._y[i]]
        if self._system.coupling.apart and root.is_constant and noise.fine_states:
            return course + [state[i] for state in noise.fine_states]
        parts = (self._system.coupling.apart and noise.halves) or [noise]
        law = self._laws[i]._replace(h=self._h * (1 / len(parts)))
        for part in parts:
            moved = self._moved(self._loadings[i], part.dW.__getitem__)
            course.append(
                law.end(course[-1], moved, part.root(2 * number), part.root(2 * number + 1))
            )
        return course

    def _half_means(self, i: int) -> list[Value]:
        law, v = self._laws[i]._replace(h=0.5 * self._h), self._courses[i]
        return [law.average(v[k], v[k + 1]) for k in (0, 1)]

    def _weights_of(self, group: int) -> list[Value]:
        """Of the halves' noise. It counts for more where the roots that multiply it were larger."""
        groups, sizes = self._system.coupling.groups, [self._zero] * 2
        rows = (item for each in self._followers.values() for item in each.by_root.items())
        for i in sorted({i for i, row in rows if any(groups[k] == group for k in row)}):
            sizes = [size + mean for size, mean in zip(sizes, self._half_means(i), strict=True)]
        total = sizes[0] + sizes[1]
        return [(total > 0).choose((size * (2 / total)).to("sqrt"), 1) for size in sizes]

    def _dW(self, k: int) -> Value:
        if not (self._system.coupling.apart and self._noise.halves):
            return self._noise.dW[k]
        first, second = self._weights(self._system.coupling.groups[k])
        return first * self._noise.halves[0].dW[k] + second * self._noise.halves[1].dW[k]

    def _share(self, i: int, row: Row) -> Value:
        """Of a root's own noise, in these loadings."""
        variance = self._laws[i].variance
        return (variance > 0).choose(
            self._covariance(self._row(row), self._loadings[i]) / variance, 0
        )

    def _loadings_at(self, follower: Follower, means: Mapping[int, Value], whole: bool) -> Loadings:
        """With the roots at these means. Unless ``whole``, less the roots' own noise."""
        found = dict(self._row(follower.plain))
        for i, row in follower.by_root.items():
            own, given, size = self._loadings[i], self._row(row), means[i].to("sqrt")
            share = self._zero if whole else self._share(i, row)
            for k in {**given, **own}:
                found[k] = found.get(k, 0) + size * (given.get(k, 0) - share * own.get(k, 0))
        return found

    def _noise_across(self, number: int, follower: Follower) -> Value:
        """Given the roots, its sum over the steps is normal. If only that sum is read, a coarse
        path takes the fine path's, scaled to its own variance: far closer than step by step.
        """
        noise, loadings = self._noise, self._loadings_at(follower, self._means, whole=False)
        if not (noise.halves and number in self._system.coupling.unread):
            return self._moved(loadings, self._dW)
        moved = variance = self._zero
        for k, half in enumerate(noise.halves):
            means = {i: self._half_means(i)[k] for i in follower.by_root}
            finer = self._loadings_at(follower, means, whole=False)
            moved += self._moved(finer, half.dW.__getitem__)
            variance += (0.5 * self._h) * self._covariance(finer, finer)
        terms = (moved, variance, self._h * self._covariance(loadings, loadings))
        places = range(4 * number, 4 * number + 4)
        *sums, before = map(noise.recall, places)
        sums = [old + term for old, term in zip(sums, terms, strict=True)]
        total = (sums[1] > 0).choose(sums[0] * (sums[2] / sums[1]).to("maximum", 0).to("sqrt"), 0)
        noise.kept.update(zip(places, (*sums, total), strict=True))
        return total - before

    def _noise_of(self, number: int, follower: Follower) -> Value:
        """What the diffusion adds. For a geometric coordinate, to its logarithm."""
        change = self._noise_across(number, follower)
        for i, row in follower.by_root.items():
            law, share, v = self._laws[i], self._share(i, row), self._y[i]
            change += share * law.shock(v, self._courses[i][-1])
            # The correction keeps a price a martingale, and its logarithm has to agree with it.
            excess = law.excess_growth(v, share)
            if follower.geometric:
                change -= excess
            elif i in follower.slopes:
                variance = self._covariance(self._row(row), self._row(row))
                slope = self._system.value(follower.slopes[i], self._middle, self._y)
                change -= (abs(slope + 0.5 * variance) < _CANCELS * variance).choose(excess, 0)
        if follower.geometric:
            whole = self._loadings_at(follower, self._means, whole=True)
            change -= (0.5 * self._h) * self._covariance(whole, whole)
        return change

    def noises(self) -> dict[int, Value]:
        return {i: self._noise_of(i, follower) for i, follower in self._followers.items()}

    def middle(self, others: Callable[[int], Value]) -> Vector:
        """Return the state with the roots at their means, and the others at these values."""
        return self._system.vector(lambda i: self._means[i] if i in self._roots else others(i))

    def ends(self, noises: Mapping[int, Value], middle: Callable[[int], Value]) -> Vector:
        """Return the step's end, with the drift taken at the state given by `middle`."""
        state = self.middle(middle)

        def end(i: int) -> Value:
            if i in self._roots:
                return self._courses[i][-1]
            follower, y = self._followers[i], self._y[i]
            change = self._h * self._system.value(follower.drift, self._middle, state) + noises[i]
            return y * change.to("exp") if follower.geometric else y + change

        return self._system.vector(end)


def square_root(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    step = RootStep(system, start, end, y, noise)
    noises = step.noises()
    guess = step.ends(noises, y.__getitem__)
    return step.ends(noises, lambda i: 0.5 * (y[i] + guess[i]))


def _turn(case: Case) -> int | None:
    return -2 if case.has_troubling_roots else None


SQUARE_ROOT = Scheme(
    "square-root",
    square_root,
    square_root,
    strong_order=1,
    weak_order=2,
    reads=Reads.ROOTS,
    turn=_turn,
    unrivalled=lambda case: case.roots_reach_zero,
    needs_model=True,
)

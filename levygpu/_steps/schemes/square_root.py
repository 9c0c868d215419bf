"""Square-root processes by their own law, and the other coordinates from their ends.

A root's ends give its mean over the step, and with that the integral of its own noise, as in
Broadie and Kaya (2006). A coarse path passes through the fine path's roots, as in Zheng (2017).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from ..._analysis.structure.roots import Dependent, Root, Row, find_dependents, find_roots
from ..._programs.graph import Value
from .base import Reads, Scalar, Scheme, Situation, Vector
from .root_law import Stretch

Loadings = Mapping[int, Value]
_CANCELS = 1e-6  # of a variance, by which a drift that was typed in may miss minus half of it


class RootStep:
    """One step of a model with square-root processes, as it is written."""

    def __init__(self, system: Any, start: Value, end: Value, y: Vector, noise: Any) -> None:
        self._system = system
        self._y = y
        self._noise = noise
        self._zero = start.graph.literal(0)
        self._middle = 0.5 * (start + end)
        self._h = end - start
        self._roots = find_roots(system.equation)
        self._dependents = find_dependents(system.equation)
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

    def _weighted_noise(self, loadings: Loadings, dW: Callable[[int], Value]) -> Value:
        return sum((loading * dW(k) for k, loading in loadings.items()), self._zero)

    def _course(self, number: int, i: int, root: Root) -> list[Value]:
        noise = self._noise
        course = [self._y[i]]
        if self._system.coupling.apart and root.is_constant and noise.fine_states:
            return course + [state[i] for state in noise.fine_states]
        parts = (self._system.coupling.apart and noise.halves) or [noise]
        law = self._laws[i]._replace(h=self._h * (1 / len(parts)))
        for part in parts:
            moved = self._weighted_noise(self._loadings[i], part.dW.__getitem__)
            variates = (part.root(2 * number), part.root(2 * number + 1))
            course.append(law.end(course[-1], moved, *variates, self._system.coupling.joined))
        return course

    def _half_means(self, i: int) -> list[Value]:
        law = self._laws[i]._replace(h=0.5 * self._h)
        v = self._courses[i]
        return [law.average(v[k], v[k + 1]) for k in (0, 1)]

    def _weights_of(self, group: int) -> list[Value]:
        """Return the weights of the two halves' noise: more where the roots were larger."""
        groups = self._system.coupling.groups
        sizes = [self._zero] * 2
        rows = (item for each in self._dependents.values() for item in each.by_root.items())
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
        """Return the share that a root's own noise has in these loadings."""
        variance = self._laws[i].variance
        return (variance > 0).choose(
            self._covariance(self._row(row), self._loadings[i]) / variance, 0
        )

    def _loadings_at(
        self, dependent: Dependent, means: Mapping[int, Value], whole: bool
    ) -> Loadings:
        """Return the loadings at these means of the roots. Unless ``whole``, omit their noise."""
        found = dict(self._row(dependent.plain))
        for i, row in dependent.by_root.items():
            own = self._loadings[i]
            given = self._row(row)
            size = means[i].to("sqrt")
            share = self._zero if whole else self._share(i, row)
            for k in {**given, **own}:
                found[k] = found.get(k, 0) + size * (given.get(k, 0) - share * own.get(k, 0))
        return found

    def _noise_across(self, number: int, dependent: Dependent) -> Value:
        """Return the noise that is independent of the roots, whose sum over steps is normal.

        If only that sum is read, a coarse path takes the fine path's, scaled to its own variance.
        """
        noise = self._noise
        loadings = self._loadings_at(dependent, self._means, whole=False)
        if not (noise.halves and number in self._system.coupling.unread):
            return self._weighted_noise(loadings, self._dW)
        moved = variance = self._zero
        for k, half in enumerate(noise.halves):
            means = {i: self._half_means(i)[k] for i in dependent.by_root}
            finer = self._loadings_at(dependent, means, whole=False)
            moved += self._weighted_noise(finer, half.dW.__getitem__)
            variance += (0.5 * self._h) * self._covariance(finer, finer)
        terms = (moved, variance, self._h * self._covariance(loadings, loadings))
        places = range(4 * number, 4 * number + 4)
        *sums, before = map(noise.recall, places)
        sums = [old + term for old, term in zip(sums, terms, strict=True)]
        total = (sums[1] > 0).choose(sums[0] * (sums[2] / sums[1]).to("maximum", 0).to("sqrt"), 0)
        noise.kept.update(zip(places, (*sums, total), strict=True))
        return total - before

    def _noise_of(self, number: int, dependent: Dependent) -> Value:
        """Return what the diffusion adds to a coordinate, or to a geometric one's logarithm."""
        change = self._noise_across(number, dependent)
        for i, row in dependent.by_root.items():
            law = self._laws[i]
            share = self._share(i, row)
            v = self._y[i]
            change += share * law.shock(v, self._courses[i][-1])
            # The correction keeps a price a martingale, and its logarithm has to agree with it.
            excess = law.excess_growth(v, share)
            if dependent.geometric:
                change -= excess
            elif i in dependent.slopes:
                variance = self._covariance(self._row(row), self._row(row))
                slope = self._system.value(dependent.slopes[i], self._middle, self._y)
                change -= (abs(slope + 0.5 * variance) < _CANCELS * variance).choose(excess, 0)
        if dependent.geometric:
            whole = self._loadings_at(dependent, self._means, whole=True)
            change -= (0.5 * self._h) * self._covariance(whole, whole)
        return change

    def noises(self) -> dict[int, Value]:
        return {i: self._noise_of(i, dependent) for i, dependent in self._dependents.items()}

    def middle(self, others: Callable[[int], Value]) -> Vector:
        """Return the state with the roots at their means, and the others at these values."""
        return self._system.vector(lambda i: self._means[i] if i in self._roots else others(i))

    def ends(self, noises: Mapping[int, Value], middle: Callable[[int], Value]) -> Vector:
        """Return the step's end, with the drift taken at the state given by `middle`."""
        state = self.middle(middle)

        def end(i: int) -> Value:
            if i in self._roots:
                return self._courses[i][-1]
            dependent, y = self._dependents[i], self._y[i]
            change = self._h * self._system.value(dependent.drift, self._middle, state) + noises[i]
            return y * change.to("exp") if dependent.geometric else y + change

        return self._system.vector(end)


def square_root(system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    step = RootStep(system, start, end, y, noise)
    noises = step.noises()
    guess = step.ends(noises, y.__getitem__)
    return step.ends(noises, lambda i: 0.5 * (y[i] + guess[i]))


def _turn(situation: Situation) -> int | None:
    return -2 if situation.has_troubling_roots else None


SQUARE_ROOT = Scheme(
    "square-root",
    square_root,
    square_root,
    strong_order=1,
    weak_order=2,
    reads=Reads.ROOTS,
    turn=_turn,
    unrivalled=lambda situation: situation.roots_reach_zero,
    needs_model=True,
)

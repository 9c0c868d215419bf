"""Learning a tilt from paths that carry a rare quantity, and testing any tilt on those paths."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._analysis.nearness import alternatives
from ..._analysis.structure.roots import with_roots_guarded
from ..._base.rounding import rounded
from ..._base.types import Floats
from ..._equations.tilt import Tilt, new_tilt, roots_of, times_matrix
from ..._estimation.problem import Batch, Goal, Term
from ..._estimation.result import Estimate
from ..._loops.grid import Refined
from ..._programs.graph import Graph, Value
from ..._programs.program import Program
from ..choice import SchemeChoice
from ..ends import ends_of
from ..question import Question
from ..resolution import Resolution
from .splitting import PATHS, ROUGHNESS, Splitting, Target, Way

_FEWEST_STEPS = 64
_MOST_STEPS, _MOST_NUMBERS = 1024, 1 << 13  # of a path that is split, and of its noise and states
_MOST_TARGETS = 24  # quantities and saved times, each of which takes a splitting of its own
_FEW = 0.02  # of the paths
_WORTH_LEARNING = 4e6  # plain paths, which take about as long as learning one target does
_CLEAR_GAIN = 8  # in variance, which repays the finer steps
_NEGLIGIBLE = 1e-4  # a way's share of a mean, under which no paths are steered to it
_KNOTS = 15  # of the nearness, between which a tilt is linear
_MOST_DATES = 4
_MOST_AFFINE = 6  # coordinates
_BY_HAND = (
    "Give tilt by hand, as an expression for each noise that drives paths each way to the event"
)


class Lesson(NamedTuple):
    """Paths that carry each of a question's quantities, at each saved time."""

    splitting: Splitting
    ways: list[list[Way]]

    @property
    def means(self) -> Floats:
        """The quantities' rough sizes."""
        return rounded([sum(way.mean for way in ways) for ways in self.ways], 1)

    def _weights(self, tilt: Tilt, way: Way) -> Floats:
        h, paths = np.diff(self.splitting.grid)[:, None, None], way.paths
        drifts = self.splitting.evaluate(tilt.drifts, self.splitting.along(paths.states[:-1]))
        logs = []
        for u in np.split(np.stack(drifts, axis=1), len(tilt.shares), axis=1):
            steps = (u * (np.sqrt(h) * paths.noise - h * u / 2)).sum(axis=1)
            logs.append(np.where(np.arange(len(h))[:, None] < paths.ends, steps, 0).sum(axis=0))
        return np.exp(-special.logsumexp(logs + np.log(tilt.shares)[:, None], axis=0))

    def excesses(self, tilt: Tilt, ways: list[Way]) -> tuple[Floats, Floats]:
        """Return each path's share of a mean, and how much rarer the tilt makes it than it should.

        Their products sum to 1 more than the estimate's variance, over its squared mean.
        """
        mean = sum(way.mean for way in ways)
        shares = [way.chance / PATHS * way.paths.size for way in ways]
        weighed = [self._weights(tilt, way) * way.paths.size for way in ways]
        return np.ravel(shares) / mean, np.ravel(weighed) / mean

    @np.errstate(all="ignore")
    def warnings(self, tilt: Tilt, found: Estimate) -> list[str]:
        """Warn if paths that the tilt hardly ever draws carry more than the error allows."""
        drawn = found.levels[0].paths
        pairs = (self.excesses(tilt, ways) for ways in self.ways)
        missed = np.array([shares @ ~(excess < drawn) for shares, excess in pairs])
        if any((self.means == 0) & (np.ravel(found.levels[0].value_variance) > 0)):
            return [f"the tilt is untested, as splitting found no paths for a quantity. {_BY_HAND}"]
        # Splitting may itself have found only a lesser way to the event.
        missed *= np.fmin(ROUGHNESS * self.means / np.abs(np.ravel(found.mean)), 1)
        allowed = np.fmin(np.ravel(found.standard_error / np.abs(found.mean)), 0.1)
        if not (missed > np.maximum(allowed, 2 / PATHS)).any():
            return []
        return [
            f"the tilt misses a way for the event to happen: about {missed.max():.1%} of the "
            f"mean comes from paths that it hardly ever draws, so the mean is too small. {_BY_HAND}"
        ]


def _outputs(question: Question) -> list[Program]:
    return [question.quantity.outputs.select([k]) for k in range(question.quantity.size)]


def may_gain(asked: Question, question: Question, goal: Goal) -> bool:
    """Return whether so few paths carry a quantity that plain paths would be slow."""
    graph = Graph(math.inf)
    to_stop = graph.input("to stop", 0) if asked.stop else None
    nears = [alternatives(k, graph, graph.input, to_stop, lambda x: x)[0] for k in _outputs(asked)]
    if asked.size > _MOST_TARGETS or all(each.number is not None for each in nears):
        return False
    ends = ends_of(question, goal)
    values = abs(ends.values if asked.stop else np.array([*map(ends.of, _outputs(asked))]))
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(values.sum(axis=1) ** 2 / (values**2).sum(axis=1)) / ends.paths
        sizes = np.where(shares > 0, np.maximum(values.max(axis=1), asked.stop is not None), 1)
        assert goal.error is not None
        paths = (shares + 3 / ends.paths) * (sizes / goal.error[: sizes.size]) ** 2
        if goal.relative is not None:
            seen = np.maximum(shares - 2 / ends.paths, 0)
            paths = np.minimum(paths, 1 / seen / goal.relative[: sizes.size] ** 2)
    return bool(((shares < _FEW) & (paths > _WORTH_LEARNING * asked.size)).any())


def lesson_for(asked: Question, question: Question, key: int, budget: float) -> Lesson | None:
    """Split paths on steps that resolve the equation. Return None if that fails, or is too dear."""
    plain = replace(question.on_host(), quantity=asked.quantity, tilt=None, gradient={})
    count, equation, choice = question.grid.size - 1, question.equation, SchemeChoice(plain)
    # Euler's steps inflate a mode that turns, and with it the chance of a tail.
    scheme = "euler" if equation.n > _MOST_AFFINE or choice.has_troubling_roots else "taylor"
    scheme = "log-ode" if choice.noise_stays_on_surfaces else scheme
    if choice.has_troubling_roots:
        plain = replace(plain, equation=with_roots_guarded(equation))
    level = max(math.ceil(math.log2(_FEWEST_STEPS / count)), 0)
    if question.varies_by_path or asked.size > _MOST_TARGETS or count > _MOST_STEPS:
        return None
    batch = Batch(scheme, Term(level + 1), range(32))
    level = max(level, Resolution(replace(plain, multilevel=True)).level_for(batch) + 1)
    if count << level > min(_MOST_STEPS, _MOST_NUMBERS // (equation.n + equation.dim)):
        return None
    splitting = Splitting(plain, Refined(question.grid, level)[:], scheme, key, budget)
    targets = product(question.saved << level, _outputs(asked)) if splitting.step else ()
    ways = [splitting.ways(Target(output, int(last))) if last else [] for last, output in targets]
    return Lesson(splitting, ways) if any(ways) else None


def _ramps(x: Value, knots: Floats) -> list[Value]:
    """Return 1, and the ramps between knots. Their sums are linear from knot to knot."""
    pairs = [(low, high) for low, high in pairwise(knots) if high > low]
    ramps = (((x - low) * (1 / (high - low))).clip(0, 1) for low, high in pairs)
    return [x.graph.literal(1), *ramps]


def _shapes(splitting: Splitting, way: Way) -> list[dict[int, Value]]:
    """Return the drifts of which a tilt is a sum, by noise.

    Each noise has its own affine ones. The rest lead straight towards the event, at any strength.
    """
    graph, question, equation = splitting.graph, splitting.question, splitting.question.equation
    seen = splitting.along(way.paths.states[..., ::8])

    def spread_of(value: Value, knots: int) -> list[Value]:
        (values,) = splitting.evaluate(graph.program([value]), seen)
        low, high = np.nanquantile(values, [0.002, 0.998])
        return _ramps(value, np.linspace(low, high, knots))

    coordinates = range(equation.n if equation.n <= _MOST_AFFINE else 0)
    affine = [x for i in coordinates for x in spread_of(graph.input("state", i), 2)[1:]]
    shapes = [{k: each} for k in range(equation.dim) for each in (graph.literal(1), *affine)]
    guide, slopes = splitting.guide(way.target)
    loadings = [graph.literal(0)] * equation.dim
    entries = equation.diffusion.run(graph, splitting.read)
    for (i, k), entry in zip(equation.places, entries, strict=True):
        loadings[k] += entry.to("chain", slopes.get(i, 0))
    loadings = times_matrix(roots_of(question.cov, equation.dim)[0].T, loadings)
    size = np.sqrt(np.nanmean(np.square(splitting.evaluate(graph.program(loadings), seen))))
    for ramp in spread_of(guide, _KNOTS) if 0 < size < math.inf else ():
        shapes.append({k: x * (1 / size) * ramp for k, x in enumerate(loadings)})
    if not question.quantity.extremes:
        return shapes
    # Once a record is set, the rest of the path is free.
    (value,) = way.target.output.run(
        graph, lambda a, i: graph.literal(0) if a == "stopped" else splitting.read(a, i)
    )
    gates = (is_on := graph.number(graph.condition(value)), 1 - is_on)
    return [{k: x * gate for k, x in each.items()} for gate in gates for each in shapes]


def _times(question: Question, grid: Floats) -> Floats:
    """Return the times between which a tilt is linear.

    They crowd the end, where alone a fast mode is pushed. At a few dates the tilt may jump.
    """
    steps = grid.size - 1
    knots = [steps // 4, *(steps - (steps >> k) for k in range(max(steps.bit_length() - 1, 1)))]
    dates = {question.parameters.shared[k] for x in question.quantity.tracked for k, _ in x.dates}
    after = grid.searchsorted([*dates] if len(dates) <= _MOST_DATES else [])
    return grid[np.unique(np.clip([*knots, *after, *(after - 1), steps], 0, steps))]


def _fitted(splitting: Splitting, way: Way) -> list[Value]:
    """Return a way's tilt: each shape on each ramp of time, by least squares on the noise."""
    graph, grid, paths = splitting.graph, splitting.grid, way.paths
    h, shapes, noises = np.diff(grid), _shapes(splitting, way), range(paths.noise.shape[1])
    ramps = _ramps(graph.input("time", 0), _times(splitting.question, grid[: way.target.last + 1]))
    in_time = np.array(splitting.evaluate(graph.program(ramps), {("time", 0): grid[:-1]}))
    products, sums = np.zeros((len(h), len(shapes), len(shapes))), np.zeros((len(h), len(shapes)))
    known = splitting.along(paths.states[:-1])
    for k in noises:
        own = [j for j, shape in enumerate(shapes) if k in shape]
        x = np.stack(splitting.evaluate(graph.program(shapes[j][k] for j in own), known), axis=1)
        x = np.nan_to_num(x) * (np.arange(len(h))[:, None, None] < paths.ends)
        products[np.ix_(range(len(h)), own, own)] += x @ x.transpose(0, 2, 1)
        sums[:, own] += (x @ paths.noise[:, k, :, None])[..., 0]
    size = len(ramps) * len(shapes)
    matrix = np.einsum("as,bs,sij->aibj", in_time * h, in_time, products).reshape(size, size)
    # The ridge is the prior that a weight moves the noise by a few deviations over the span.
    matrix += h.sum() * np.eye(size)
    weights = np.linalg.solve(matrix, (in_time * np.sqrt(h) @ sums).ravel()).reshape(len(ramps), -1)
    pairs = [*zip(times_matrix(weights.T, ramps), shapes, strict=True)]
    return [
        graph.combine("add", (a * shape[k] for a, shape in pairs if k in shape)) for k in noises
    ]


@np.errstate(all="ignore")
def learnt_tilt(lesson: Lesson) -> Tilt | None:
    """Return the tilt whose paths are most like the lesson's, if it clearly lowers the variance."""
    splitting, targets = lesson.splitting, [*filter(None, lesson.ways)]
    ways = [(k, k.mean / sum(way.mean for way in each)) for each in targets for k in each]
    ways = [(way, share) for way, share in ways if share > _NEGLIGIBLE]
    drifts = [each for way, _ in ways for each in _fitted(splitting, way)]
    shares = np.sqrt([share for _, share in ways])  # evened out, as they are rough
    text = f"one learnt from {PATHS * len(ways):,} paths that carry the quantity"
    tilt = new_tilt(drifts, (shares / shares.sum()).tolist(), splitting.question.cov, text)
    plain = 1 / min(sum(way.chance for way in each) for each in targets)
    pairs = (lesson.excesses(tilt, each) for each in targets)
    variance = max(part @ np.minimum(excess, plain) for part, excess in pairs)
    return tilt if _CLEAR_GAIN * variance < plain else None

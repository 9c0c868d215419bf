"""Fitting a tilt to paths that carry a rare quantity, by the cross-entropy method."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ..._base.types import Floats
from ..._equations.tilt import Tilt, new_tilt, roots_of, times_matrix
from ..._estimation.evidence import NEGLIGIBLE
from ..._programs.graph import Value
from ..question import Question
from .populations import PathSpace, Population
from .sample import SMALL, RareSample
from .splitting import PATHS, ROUGHNESS, Mode

_KNOTS = 15  # of the nearness, between which a tilt is linear


def _ramps(x: Value, knots: Floats) -> list[Value]:
    """Return 1, and the ramps between knots. Their sums are linear from knot to knot."""
    pairs = [(low, high) for low, high in pairwise(knots) if high > low]
    ramps = (((x - low) * (1 / (high - low))).clip(0, 1) for low, high in pairs)
    return [x.graph.literal(1), *ramps]


def _shapes(space: PathSpace, mode: Mode) -> list[dict[int, Value]]:
    """Return the drifts of which a tilt is a sum, by noise.

    Each noise has its own affine ones. The rest lead straight towards the event, at any strength.
    """
    graph, question, equation = space.graph, space.question, space.question.equation
    seen = space.along(Population(*(each[..., ::8] for each in mode.population)))

    def spread_of(value: Value, knots: int) -> list[Value]:
        (values,) = space.evaluate(graph.program([value]), seen)
        low, high = np.nanquantile(values, [0.002, 0.998])
        return _ramps(value, np.linspace(low, high, knots))

    coordinates = range(equation.n if equation.n <= SMALL else 0)
    affine = [x for i in coordinates for x in spread_of(graph.input("state", i), 2)[1:]]
    shapes = [{k: each} for k in range(equation.dim) for each in (graph.literal(1), *affine)]
    guide, slopes = space.guide(mode.target)
    loadings = [graph.literal(0)] * equation.dim
    entries = equation.diffusion.run(graph, space.read)
    for (i, k), entry in zip(equation.places, entries, strict=True):
        loadings[k] += entry.to("chain", slopes.get(i, 0))
    loadings = times_matrix(roots_of(question.cov, equation.dim)[0].T, loadings)
    size = np.sqrt(np.nanmean(np.square(space.evaluate(graph.program(loadings), seen))))
    for ramp in spread_of(guide, _KNOTS) if 0 < size < math.inf else ():
        shapes.append({k: x * (1 / size) * ramp for k, x in enumerate(loadings)})
    if not any(each.kind.is_bridged for each in question.quantity.tracked):
        return shapes
    # Once a record is set, the rest of the path is free.
    (value,) = mode.target.output.run(
        graph, lambda a, i: graph.literal(0) if a == "stopped" else space.read(a, i)
    )
    gates = (is_on := graph.number(graph.condition(value)), 1 - is_on)
    return [{k: x * gate for k, x in each.items()} for gate in gates for each in shapes]


def _times(question: Question, grid: Floats) -> Floats:
    """Return the times between which a tilt is linear.

    They crowd the end, where alone a fast mode is pushed. At a few dates the tilt may jump.
    """
    steps = grid.size - 1
    knots = [steps // 4, *(steps - (steps >> k) for k in range(max(steps.bit_length() - 1, 1)))]
    after = grid.searchsorted(question.dates if question.dates.size <= SMALL else [])
    return grid[np.unique(np.clip([*knots, *after, *(after - 1), steps], 0, steps))]


def _fitted(space: PathSpace, mode: Mode) -> list[Value]:
    """Return a mode's tilt: each shape on each ramp of time, by least squares on the noise."""
    graph, grid, paths = space.graph, space.grid, mode.population
    h, shapes, noises = np.diff(grid), _shapes(space, mode), range(paths.noise.shape[1])
    ramps = _ramps(graph.input("time", 0), _times(space.question, grid[: mode.target.last + 1]))
    if mode.target.last < len(h):  # its paths are then free to serve later times
        ramps = [each * (graph.input("time", 0) < grid[mode.target.last]) for each in ramps]
    in_time = np.array(space.evaluate(graph.program(ramps), {("time", 0): grid[:-1]}))
    products, sums = np.zeros((len(h), len(shapes), len(shapes))), np.zeros((len(h), len(shapes)))
    known = space.along(paths, slice(-1))
    for k in noises:
        own = [j for j, shape in enumerate(shapes) if k in shape]
        x = np.stack(space.evaluate(graph.program(shapes[j][k] for j in own), known), axis=1)
        x = np.nan_to_num(x) * (np.arange(len(h))[:, None, None] < mode.scores.ends)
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
def learnt_tilt(sample: RareSample) -> Tilt | None:
    """Return the tilt whose paths are most like the sample's, if it clearly lowers the variance."""
    space, targets = sample.space, sample.drawn
    modes = [(k, k.mean / sum(mode.mean for mode in each)) for each in targets for k in each]
    rare = [(mode, share) for mode, share in modes if share > NEGLIGIBLE and not mode.is_common]
    if not rare:
        return None
    drifts = [each for mode, _ in rare for each in _fitted(space, mode)]
    shares = np.sqrt([share for _, share in rare])  # evened out, as they are rough
    if any(mode.is_common for mode, _ in modes):  # what is common is left half of the paths
        drifts += [space.graph.literal(0)] * space.question.equation.dim
        shares = np.append(shares, shares.sum())
    text = f"one learnt from {PATHS * len(rare):,} paths that carry the quantity"
    tilt = new_tilt(drifts, (shares / shares.sum()).tolist(), space.question.cov, text)
    served = [*filter(None, sample.modes)]
    plain = 1 / min(sum(mode.chance * mode.carrying for mode in each) for each in served)
    pairs = (sample.excesses(tilt, each) for each in served)
    variance = max(part @ np.minimum(excess, plain) for part, excess in pairs)
    return tilt if ROUGHNESS * variance < plain else None

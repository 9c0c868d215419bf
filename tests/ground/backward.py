"""A scalar diffusion's backward equation, as a chain that steps to its neighbours on a grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from .problem import UnsuitableError

# The (1, 2) Padé approximant of exp(z) is twice the real part of _RESIDUE / (z - _POLE). It has
# order 3, and damps what is stiff.
_POLE = 2 + 1j * np.sqrt(2)
_RESIDUE = (6 + 2 * _POLE) / (2j * _POLE.imag)
_CELLS, _STEPS, _MOST_REFINEMENTS = 300, 12, 6
_IN_A_CELL = 64  # points at which a payoff is averaged, so that a jump's place counts


class Domain(NamedTuple):
    """An interval, whose ends reflect unless they absorb or are joined."""

    low: float
    high: float
    absorbs: tuple[bool, bool] = (False, False)
    periodic: bool = False
    even_in: tuple[Callable, Callable] = (np.positive, np.positive)  # a function and its inverse

    def nodes(self, cells):
        forth, back = self.even_in
        return back(np.linspace(forth(self.low), forth(self.high), cells + 1))


def _generator(drift, variance, domain, nodes):
    """Return the chain's rates, by Scharfetter and Gummel's fitting, which keeps them positive."""
    gaps, middles = np.diff(nodes), (nodes[1:] + nodes[:-1]) / 2
    widths = np.convolve(gaps, [0.5, 0.5])
    if domain.periodic:
        widths[[0, -1]] = widths[0] + widths[-1]
    rise = 2 * drift(middles) * gaps / variance(middles)
    pace = variance(nodes) / (2 * widths)
    pace[[0, -1]] *= np.logical_not(domain.absorbs)
    up, down = pace[:-1] / gaps / special.exprel(-rise), pace[1:] / gaps / special.exprel(rise)
    size = nodes.size - domain.periodic
    left, right = np.arange(gaps.size), np.arange(1, nodes.size) % size
    rates = sparse.csc_array((np.r_[up, down], (np.r_[left, right], np.r_[right, left])))
    return rates - sparse.diags_array(rates.sum(axis=1))


def solve(drift, variance, domain, start, span, refinement, payoff, killing=None, source=0):
    """Return the mean of ``payoff(x) exp(-integral(killing)) + source * time`` at a path's end.

    A path ends at the span or where it is absorbed. There, ``payoff`` is taken at the very end
    of the domain.
    """
    nodes, steps = domain.nodes(_CELLS << refinement), _STEPS << refinement
    generator = _generator(drift, variance, domain, nodes)
    size, moving = generator.shape[0], generator.diagonal() != 0
    edges = np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]
    inside = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_IN_A_CELL) + 0.5) / _IN_A_CELL
    values = np.where(moving, payoff(inside).mean(axis=1)[:size], payoff(nodes)[:size])
    if killing:
        generator = generator - sparse.diags_array(killing(nodes[:size]) * moving)
    h = span / steps
    factors = splu(sparse.csc_array(h * generator - _POLE * sparse.eye_array(size)))
    for _ in range(steps):
        values = 2 * (_RESIDUE * factors.solve(values + h * source * moving / _POLE)).real
    return float(CubicSpline(nodes, np.resize(values, nodes.size))(start))


def refined(at_refinement, tolerance):
    """Return a solution once the last refinement has moved it by under the tolerance."""
    found = [at_refinement(0), at_refinement(1)]
    for refinement in range(2, _MOST_REFINEMENTS + 1):
        found.append(at_refinement(refinement))
        if abs(found[-1] - found[-2]) < tolerance and abs(found[-2] - found[-3]) < 4 * tolerance:
            return found[-1]
    raise UnsuitableError

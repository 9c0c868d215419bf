"""From a seed to a problem."""

from itertools import count, islice

import numpy as np

from .bilinear import bilinear
from .disguises import in_other_units, in_other_variables
from .linear import linear
from .problem import UnsuitableError
from .rare import rare_gaussian, rare_scalar
from .roots import cir, heston
from .scalar import scalar
from .slopes import heston_slope, scalar_slope
from .spheres import magnet, rotation
from .troubles import followed, late, three_halves

# Seeds take turns among these, so any range of them has every family in the same share.
FAMILIES = (linear, scalar, bilinear, scalar, heston, scalar, linear, scalar, cir, scalar)
FAMILIES += (followed, late, three_halves, followed, magnet, rotation)
FAMILIES += (scalar_slope, heston_slope, scalar_slope, rare_gaussian, rare_scalar)
_IN_OTHER_VARIABLES, _IN_OTHER_UNITS = 0.15, 0.15


KINDS = {"means": range(16), "slopes": range(16, 19), "rare": range(19, 21)}  # by their turns


def seeds_of(kind, first, many):
    return [*islice((k for k in count(first) if k % len(FAMILIES) in KINDS[kind]), many)]


def draw(seed):
    rng = np.random.default_rng(seed)
    while True:
        try:
            problem = FAMILIES[seed % len(FAMILIES)](rng)
        except UnsuitableError:
            continue
        if problem.gradient:
            return problem
        chance = rng.random()
        if chance < _IN_OTHER_VARIABLES and problem.may_change_variables:
            return in_other_variables(rng, problem)
        return in_other_units(rng, problem) if chance > 1 - _IN_OTHER_UNITS else problem

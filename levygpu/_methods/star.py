"""The areas of one noise, the hub, with each of the others: kernels/levygpu/star.h in NumPy."""

from __future__ import annotations

import numpy as np

from .._base.arrays import FLOAT64
from .._base.random import Purpose, Stream, normal_pair
from .._base.types import Floats
from .wishart import ZETA2, chi_square, normals_in_order, packed_rule


def star_areas(stream: Stream, dW: Floats, h: float, terms: int) -> Floats:
    """``dW`` has a row for each noise, the hub's first. The areas have one for each other noise."""
    vectors, freedom, block_root, identity, *numbers = packed_rule(terms, FLOAT64)
    roots, loadings = np.reshape(numbers[: 2 * int(vectors)], (-1, 2, 1)).transpose(1, 0, 2)
    alpha, beta = normal_pair(stream.block(Purpose.STAR, np.arange(len(roots))[:, None]))
    rest, *others = normals_in_order(stream.at_level(1), len(dW))
    w, loadings = dW[0] / np.sqrt(h or 1), np.sqrt(ZETA2) * loadings
    lever = (loadings * alpha).sum(axis=0) + np.sqrt(identity) * rest
    spread = ((roots * alpha) ** 2 + (roots * beta - np.sqrt(2) * loadings * w) ** 2).sum(axis=0)
    spread += block_root**2 * chi_square(stream, 2 * int(freedom), rest) + 2 * identity * (
        1 + w * w
    )
    return -np.sqrt(h / 2) / np.pi * lever * dW[1:] + h / (2 * np.pi) * np.sqrt(spread) * others

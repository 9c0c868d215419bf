"""The random stream in NumPy: kernels/levygpu/philox.h and variates.h, value for value."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from ._types import Floats, Words

_LOW, _HALF = np.uint64(0xFFFFFFFF), np.uint64(32)
_MULTIPLIERS = np.array([[0xCD9E8D57], [0xD2511F53]], np.uint64)
_KEY_STEPS = np.arange(10, dtype=np.uint64)[:, None] * np.array([0x9E3779B9, 0xBB67AE85], np.uint64)
_CACHE_BLOCKS = 8192


class Purpose(IntEnum):
    WIENER = 0
    QUANTILE = 1
    EXPANSION = 2
    POISSON = 3
    SUMMANDS = 4
    SERIES = 5
    SERIES_TAIL = 6
    SPACE_TIME = 7
    WISHART = 8
    CHI_SQUARE = 9


def philox(key: int, c0: ArrayLike, c1: ArrayLike, c2: ArrayLike, c3: ArrayLike) -> Words:
    """Philox4x32-10 of broadcast counters, as two 64-bit draws along a new first axis."""
    shape = np.broadcast(c0, c1, c2, c3).shape
    state = np.empty((4, *shape), np.uint64)
    state[0], state[1], state[2], state[3] = c0, c2, c1, c3
    flat = state.reshape(4, -1)
    keys = (_KEY_STEPS + np.array([key & 0xFFFFFFFF, key >> 32], np.uint64)) & _LOW
    for start in range(0, flat.shape[1], _CACHE_BLOCKS):
        even, odd = (flat[rows, start : start + _CACHE_BLOCKS] for rows in (slice(2), slice(2, 4)))
        result = even
        even, odd, product = even.copy(), odd.copy(), np.empty_like(even, order="C")
        for round_keys in keys[:, :, None]:
            np.multiply(even[::-1], _MULTIPLIERS, out=product)
            np.right_shift(product, _HALF, out=even)
            even ^= odd
            even ^= round_keys
            np.bitwise_and(product, _LOW, out=odd)
        np.bitwise_or(even << _HALF, odd, out=result)
    return state[:2]


@dataclass(frozen=True)
class Stream:
    """The random blocks of the elements in ``index``."""

    key: int
    index: Words

    @classmethod
    def starting_at(cls, key: int, offset: int, count: int) -> Stream:
        return cls(key, np.arange(count, dtype=np.uint64) + np.uint64(offset))

    def __getitem__(self, rows: ArrayLike | tuple[slice | None, ...]) -> Stream:
        return Stream(self.key, self.index[rows])  # type: ignore[index]

    def block(self, purpose: Purpose, slot: ArrayLike, level: int = 0) -> Words:
        return philox(self.key, self.index & _LOW, self.index >> _HALF, slot, purpose + 256 * level)


def half_blocks(key: int, offset: int, count: int, purpose: Purpose) -> Words:
    """One draw each: elements ``2 n`` and ``2 n + 1`` share the block of index ``n``."""
    skipped = offset % 2
    stream = Stream.starting_at(key, offset // 2, (skipped + count + 1) // 2)
    return np.stack(tuple(stream.block(purpose, 0)), axis=1).ravel()[skipped : skipped + count]


def uniform(draws: Words) -> Floats:
    """``(k + 1/2) / 2^52`` for the top 52 bits ``k``: never 0, 1/2 or 1."""
    one_to_two = (draws >> np.uint64(12)) | np.float64(1).view(np.uint64)
    return one_to_two.view(np.float64) - (1 - 2.0**-53)


def logistic(draws: Words) -> Floats:
    u = uniform(draws)
    return np.log(u / (1 - u))


def laplace(draws: Words) -> Floats:
    return np.where(draws & np.uint64(1), -1, 1) * np.log(uniform(draws))


def normal_pair(block: Words) -> Floats:
    """Box–Muller in the first quadrant, with signs from the draws' unused last bits."""
    u = uniform(block)
    radius, angle = np.sqrt(-np.log(u[0])), (u[1] - 0.5) * (np.pi / 2)
    sine = np.sin(angle)
    cosine = np.sqrt(1 - sine * sine)  # accurate, as |angle| <= pi/4
    np.multiply(radius, cosine - sine, out=u[0])
    np.multiply(radius, cosine + sine, out=u[1])
    bits = u.view(np.uint64)
    bits ^= block << np.uint64(63)
    return u

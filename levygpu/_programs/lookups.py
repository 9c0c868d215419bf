"""Operations that read a table of numbers, so that a program's length does not grow with it.

Like any operation, each is a string. Its text holds a digest of its numbers, so lines and programs
compare by them, and its attributes hold the numbers themselves.
"""

from __future__ import annotations

import hashlib
from typing import Any, Self

import numpy as np

from .._base.types import Array, DType, Floats

MOST_ENTRIES = 2**24 - 1  # float32 holds every index up to here
_CORNER = 2.0**-8  # of a table's range; a straight line that misses it by less stands for it


class Lookup(str):
    """An operation of one argument, on a table."""

    numbers: Floats
    _arrays: tuple[Floats, ...]
    _copies: dict[tuple[object, ...], Array]

    def __new__(cls, *arrays: Floats) -> Self:
        own = tuple(np.array(array, np.float64) for array in arrays)
        digest = hashlib.sha256()
        for array in own:
            digest.update(array.data)
        self = super().__new__(cls, f"{cls.__name__} {own[0].size} {digest.hexdigest()}")
        self.numbers = own[0]
        self._arrays = own
        self._copies = {}
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arrays

    def _copy_for(self, xp: Any, dtype: DType) -> Array:
        key = (dtype, None if xp is np else xp.cuda.runtime.getDevice())
        if key not in self._copies:
            with np.errstate(over="ignore"):
                self._copies[key] = xp.asarray(self.numbers.astype(dtype, copy=False))
        return self._copies[key]

    def on_arrays(self, xp: Any, dtype: DType, argument: Array) -> Array:
        raise NotImplementedError


class TableEntry(Lookup):
    """The operation that gives a table's number at an index, clipped to its ends."""

    def on_arrays(self, xp: Any, dtype: DType, argument: Array) -> Array:
        index = xp.fmin(xp.fmax(argument, 0), self.numbers.size - 1).astype(np.int64)
        return self._copy_for(xp, dtype)[index]


class TableCell(Lookup):
    """The operation that gives the index of the last knot at or below a value, or 0.

    The heights do not change that index. They say at which knots the table bends or jumps.
    """

    def on_arrays(self, xp: Any, dtype: DType, argument: Array) -> Array:
        after = xp.searchsorted(self._copy_for(xp, dtype), argument, side="right")
        return xp.maximum(after - 1, 0).astype(dtype)

    def jumps(self) -> Floats:
        """Return the knots that are given twice, with different heights."""
        knots, heights = self._arrays
        return np.unique(knots[1:][(np.diff(knots) == 0) & (np.diff(heights) != 0)])

    @np.errstate(all="ignore")
    def corners(self) -> Floats:
        """Return a few knots between which the table is nearly straight.

        Each round keeps, between two kept knots, the one that is farthest from their chord. A piece
        that is still crooked is also halved, or a comb would take a round for each of its teeth.
        """
        knots = self._arrays[0]
        heights = np.nan_to_num(self._arrays[1])
        kept = np.array([0, knots.size - 1])
        indices = np.arange(knots.size)
        while True:
            misses = np.nan_to_num(abs(heights - np.interp(knots, knots[kept], heights[kept])))
            misses[kept] = 0
            worst = np.maximum.reduceat(misses, kept[:-1])
            if not (crooked := worst > _CORNER * np.ptp(heights)).any():
                return np.unique(knots[kept])
            is_worst = misses[:-1] == np.repeat(worst, np.diff(kept))
            farthest = np.maximum.reduceat(np.where(is_worst, indices[:-1], 0), kept[:-1])
            middles = (kept[:-1] + kept[1:]) // 2
            kept = np.unique(np.concatenate([kept, farthest[crooked], middles[crooked]]))

"""Copying many small host arrays to a GPU at once, since each copy costs as much as a launch."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from .._base.types import Array

_ALIGNMENT = 16  # bytes, for the widest load


class Uploads:
    """The card's copies of host arrays that never change. Each lasts while its original does."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._copies: dict[int, tuple[weakref.ref[Array], Array]] = {}

    def placed(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """Return the values, with a copy on the card in place of each host array."""
        on_host = {id(each): each for each in values if isinstance(each, np.ndarray)}
        # First, since a new array may have a lost one's id.
        copies = {key: pair for key, pair in self._copies.items() if pair[0]() is not None}
        if new := [array for key, array in on_host.items() if key not in copies]:
            for array, copy in zip(new, self._upload(new), strict=True):
                copies[id(array)] = weakref.ref(array), copy
        self._copies = copies
        return tuple(copies[id(each)][1] if id(each) in on_host else each for each in values)

    def _upload(self, arrays: list[Array]) -> list[Array]:
        *starts, size = accumulate((k.nbytes + -k.nbytes % _ALIGNMENT for k in arrays), initial=0)
        whole = np.zeros(size, np.uint8)
        for array, start in zip(arrays, starts, strict=True):
            np.ndarray(array.shape, array.dtype, whole, start)[...] = array
        memory = self._cupy.asarray(whole).data
        return [
            self._cupy.ndarray(array.shape, array.dtype, memory + start)
            for array, start in zip(arrays, starts, strict=True)
        ]

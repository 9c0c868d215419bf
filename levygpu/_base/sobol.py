"""Scrambled Sobol points in NumPy: kernels/levygpu/sobol.h, value for value."""

from __future__ import annotations

from functools import cache

import numpy as np

from .resources import SCRAMBLINGS, TABLES
from .types import Array, Words

MOST_COORDINATES = 512
_MIXERS = np.array([0x9C6D2B5E, 0x5B1E93A6, 0xD73A4C8A, 0x2F58E1B4, 0x6A4F3D97], np.uint32)
_SWAPS = {16: 0x0000FFFF, 8: 0x00FF00FF, 4: 0x0F0F0F0F, 2: 0x33333333, 1: 0x55555555}


@cache
def directions() -> Array:
    with np.load(TABLES / "sobol.npz") as file:
        return file["directions"].astype(np.uint32)


def _reverse_bits(x: Array) -> Array:
    for width, lower in _SWAPS.items():
        x = (x >> width) & lower | (x & lower) << width
    return x


@cache
def digits() -> Array:
    """Return the direction numbers by hexadecimal digit, as ``Points`` in sobol.h reads them."""
    table = np.zeros((MOST_COORDINATES, 8, 16), np.uint32)
    for bit, numbers in enumerate(_reverse_bits(directions()).reshape(-1, 8, 4).transpose(2, 0, 1)):
        table[..., 1 << bit : 2 << bit] = table[..., : 1 << bit] ^ numbers[..., None]
    return table.view(np.int32)


def seeds(key: int, coordinates: int) -> Array:
    """Return the scramblings' seeds, from a raw stream that NumPy will never change."""
    return np.random.PCG64(key).random_raw((coordinates, 2, SCRAMBLINGS)).astype(np.uint32)


def coordinates(scramblings: Array, which: range, paths: Words) -> Words:
    """Return some coordinates of the paths' points, as rows of 64-bit draws, given the `seeds`."""
    index, own = np.divmod(paths, np.uint64(SCRAMBLINGS))
    table = digits().view(np.uint32)[which.start : which.stop]
    x = np.zeros((len(which), paths.size), np.uint32)
    for k in range((int(index.max(initial=0)).bit_length() + 3) // 4):
        x ^= table[:, k, (index >> np.uint64(4 * k)) & np.uint64(15)]
    first, second = scramblings[which.start : which.stop, :, own].transpose(1, 0, 2)
    for seed, mixers in ((first, _MIXERS[:2]), (second, _MIXERS[2:4])):
        x += seed
        for mixer in mixers:
            x ^= x * mixer
    return _reverse_bits(x).astype(np.uint64) << np.uint64(32) | second + x * _MIXERS[4]

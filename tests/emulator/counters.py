"""Counting what kernels ask of a card: instructions, cache lines and bytes. See counting.h."""

import ctypes
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from . import modules

WARP = 32


class Traffic(NamedTuple):
    """The use of one allocation. A line counts once for each warp's load or store that has it."""

    loaded_lines: int = 0
    stored_lines: int = 0
    bytes: int = 0  # in the sectors that each launch reads, and in those that it writes


@dataclass
class Counts:
    """Sums over warps. Instructions are those of machine code, as weights.py reckons them."""

    instructions: int = 0
    float64_instructions: int = 0
    slow_instructions: int = 0  # conversions and special functions
    shared_turns: int = 0  # of shared memory's banks
    traffic: dict[int, Traffic] = field(default_factory=dict)  # by an allocation's address

    def of(self, array):
        return self.traffic.get(array.data.mem.ptr, Traffic())


@contextmanager
def counting():
    """The counts are filled in at the end of the block."""
    runtime, counts = modules.runtime(), Counts()
    runtime.start_counting()
    try:
        yield counts
    finally:
        touched = runtime.stop_counting(totals := (ctypes.c_uint64 * 4)())
        runtime.counted_allocations(rows := (ctypes.c_uint64 * 4 * touched)())
        counts.__init__(*totals, {start: Traffic(*rest) for start, *rest in rows})

"""Giles and Szpruch's scheme: Milstein's less its areas, so it applies where there are some."""

from dataclasses import replace

from .base import Reads
from .milstein import MILSTEIN

ANTITHETIC = replace(
    MILSTEIN,
    name="antithetic",
    reads=Reads.HALVES,
    turn=lambda situation: 2,
    bulk=3,
    applies=lambda situation: situation.reads_areas(MILSTEIN),
)

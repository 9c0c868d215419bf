"""Wiener increments with their areas."""

from __future__ import annotations

from dataclasses import dataclass

from ._types import Array


@dataclass(frozen=True, eq=False)
class Increments:
    dW: Array
    area: Array
    h: Array
    space_time: Array | None = None

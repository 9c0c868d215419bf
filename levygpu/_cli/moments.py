"""Running moments of unconditional areas, beside their exact values."""

from __future__ import annotations

import numpy as np

from .._base.arrays import namespace, to_host
from .._base.types import Array

# Of the density sech(pi x), which is that of A / h.
_EXACT = {1: 0.0, 2: 1 / 4, 4: 5 / 16}


class AreaMoments:
    def __init__(self, h: float) -> None:
        self._h = h
        self._count = 0
        self._sums = np.zeros((len(_EXACT), 2))

    def add(self, area: Array) -> None:
        if not (self._h and area.size):
            return
        scaled = area.astype(np.float64) / self._h
        square = scaled * scaled
        sums = []
        for power in (scaled, square, square * square):
            each = power.mean(axis=1)  # one sample's areas are not independent; samples are
            sums += [each.sum(), (each * each).sum()]
        self._sums += to_host(namespace(area).stack(sums)).reshape(-1, 2)
        self._count += area.shape[0]

    def table(self) -> list[str]:
        if self._count < 2:
            return []
        rows = [f"{'':<12}{'sample':>12}{'exact':>12}{'std. error':>12}"]
        for (order, exact), (mean, square) in zip(
            _EXACT.items(), self._sums / self._count, strict=True
        ):
            error = np.sqrt(max(square - mean * mean, 0) / (self._count - 1))
            rows.append(f"{f'E (A/h)^{order}':<12}{mean:>12.6f}{exact:>12.6f}{error:>12.6f}")
        return rows

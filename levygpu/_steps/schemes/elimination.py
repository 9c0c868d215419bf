"""Solving ``(1 - B) x = b`` in a program's lines, with none spent on the zeros of ``B``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..._programs.graph import Value


class Elimination:
    """Gaussian elimination down the diagonal, in which a pivot below 1 is taken for growth.

    Such a pivot becomes 1. But a mode that turns in skew axes has one too, and is then damped. So
    ``exact_when_short`` keeps a pivot down to 1/2, and reaches 1 again at 0.
    """

    def __init__(
        self, rows: Sequence[Mapping[int, Value]], one: Value, exact_when_short: bool
    ) -> None:
        self._upper = [{j: -entry for j, entry in row.items()} for row in rows]
        columns: list[set[int]] = [set() for _ in rows]
        for i, row in enumerate(self._upper):
            row[i] = one + row.get(i, 0)
            for j in row:
                columns[j].add(i)
        # The least connected first, or a hub would fill the whole matrix in.
        order = sorted(range(len(rows)), key=lambda i: len(self._upper[i]) * len(columns[i]))
        self._reciprocals: dict[int, Value] = {}
        self._lower: list[tuple[int, int, Value]] = []
        for k in order:
            pivot = self._upper[k].pop(k)
            least = (1 - pivot).to("minimum", 1) if exact_when_short else 1
            self._reciprocals[k] = 1 / pivot.to("maximum", least)
            for i in sorted(i for i in columns[k] if i not in self._reciprocals):
                factor = self._upper[i].pop(k) * self._reciprocals[k]
                self._lower.append((i, k, factor))
                for j, entry in self._upper[k].items():
                    self._upper[i][j] = self._upper[i].get(j, 0) - factor * entry
                    columns[j].add(i)

    def solve(self, b: Sequence[Value]) -> list[Value]:
        x = list(b)
        for i, k, factor in self._lower:
            if x[k].number != 0:
                x[i] -= factor * x[k]
        for k, reciprocal in reversed(self._reciprocals.items()):
            for j, entry in self._upper[k].items():
                if x[j].number != 0:
                    x[k] -= entry * x[j]
            x[k] *= reciprocal
        return x

"""An estimate, as the user gets it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.types import Array
from .plot import draw_levels

_COLUMNS = ("steps", "paths", "mean", "variance", "kurtosis", "share of cost")


@dataclass(frozen=True, eq=False)
class Level:
    """One term of an estimate.

    The first level is a plain average. Each later one is a correction: the quantity with its
    ``steps``, less the quantity with half as many, on the same noise.

    Attributes
    ----------
    steps, paths : int
    cost : float
        Of one path, counted from its operations. The unit is about a nanosecond on one core.
    mean, variance, kurtosis : float, or an array for a list of quantities
        Of one path's term.
    value_mean, value_variance : likewise
        Of the quantity itself with these steps.
    """

    steps: int
    paths: int
    cost: float
    mean: Array
    variance: Array
    kurtosis: Array
    value_mean: Array
    value_variance: Array


def _with_error(mean: float, error: float) -> str:
    """To the second digit of the error."""
    if not (np.isfinite([mean, error]).all() and error > 0):
        return f"{mean:.10g} +- {error:.2g}"
    digits = int(np.floor(np.log10(abs(mean) or error)) - np.floor(np.log10(error))) + 2
    return f"{mean:#.{min(max(digits, 2), 16)}g} +- {error:.2g}"


@dataclass(frozen=True, eq=False)
class Estimate:
    """An expectation, and how far off it may be. A list of quantities gives arrays.

    Attributes
    ----------
    mean : float
    standard_error : float
        Of the sampling alone.
    bias : float or None
        The estimated size of the error from the time step, which ``mean`` still has. It is
        ``None`` for a plain average, which cannot tell.
    scheme : str
        Never ``"auto"``.
    levels : tuple of Level
        From the coarsest to the finest. Their means sum to ``mean``.
    gradient : dict
        For each name in ``gradient``, an Estimate of the derivative.
    warnings : tuple of str
        What it was warned of, if anything.
    sampling : str
        ``"sobol"`` or ``"random"``.
    """

    mean: Array
    standard_error: Array
    bias: Array | None
    scheme: str
    levels: tuple[Level, ...]
    gradient: dict[str, Estimate] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    sampling: str = "random"

    def _summary(self, index: int) -> str:
        mean, error = (np.ravel(values)[index] for values in (self.mean, self.standard_error))
        bias = "" if self.bias is None else f", bias {np.ravel(self.bias)[index]:.2g}"
        return _with_error(mean, error) + bias

    def _table(self, index: int) -> list[str]:
        total = sum(level.paths * level.cost for level in self.levels)
        rows = [_COLUMNS] + [
            (
                f"{level.steps:,}",
                f"{level.paths:,}",
                *(
                    f"{np.ravel(v)[index]:.3g}"
                    for v in (level.mean, level.variance, level.kurtosis)
                ),
                f"{level.paths * level.cost / total:.0%}",
            )
            for level in self.levels
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  " + "  ".join(map(str.rjust, row, widths)) for row in rows]

    def __repr__(self) -> str:
        lines, points = [], " on Sobol points" * (self.sampling == "sobol")
        for index in range(np.size(self.mean)):
            label = f"[{index}]" if np.ndim(self.mean) else ""
            lines.append(f"Estimate{label} {self._summary(index)}, by {self.scheme}{points}")
            lines += [f"  d/d{name} {g._summary(index)}" for name, g in self.gradient.items()]
            lines += self._table(index)
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def plot(self) -> Any:
        """A Matplotlib figure of the levels' variances, means, paths and kurtoses.

        It needs the extra ``plot``.
        """
        return draw_levels(self.levels, f"Levels, by {self.scheme}")

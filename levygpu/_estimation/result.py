"""An estimate, as the user gets it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.types import Array
from .plot import draw_curves, draw_levels
from .problem import Name

_TIMES_SHOWN = 6  # of a curve, so that a printed estimate fits a screen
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


def _symbol(name: Name) -> str:
    return f"d/d{name}" if isinstance(name, str) else "d2/d{} d{}".format(*name)


def _with_error(mean: float, error: float) -> str:
    """Format a mean and its error, to the second digit of the error."""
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
        For each name or pair of names in ``gradient``, an Estimate of the derivative.
    warnings : tuple of str
        What it was warned of, if anything.
    sampling : str
        ``"sobol"`` or ``"random"``.
    t : array or None
        With ``save``, the saved times. They are then the first axis of ``mean``, of the errors and
        of the levels' values.
    tilt : object or None
        The tilt that was used, if any. It prints as what it is, and can be given as ``tilt``.
    bias_is_carried : bool
        True if ``bias`` was not measured, but carried over from the estimate given as ``like``.
    """

    mean: Array
    standard_error: Array
    bias: Array | None
    scheme: str
    levels: tuple[Level, ...]
    gradient: dict[Name, Estimate] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    sampling: str = "random"
    t: Array | None = None
    tilt: Any = None
    bias_is_carried: bool = False
    _plan: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        plan = state.get("_plan")  # in release 0.4 it was an object, which converts itself
        vars(self).update(state, _plan=plan.as_data() if isinstance(plan, tuple) else plan)  # type: ignore[attr-defined]

    @property
    def effective_paths(self) -> Array:
        """The number of equal paths that would carry the mean as the first level's do."""
        first = self.levels[0]
        with np.errstate(all="ignore"):
            return first.paths / (1 + np.divide(first.variance, np.square(first.mean)))

    def _summary(self, index: int) -> str:
        mean, error = (np.ravel(values)[index] for values in (self.mean, self.standard_error))
        bias = "" if self.bias is None else f", bias {np.ravel(self.bias)[index]:.2g}"
        return _with_error(mean, error) + bias + " (carried over)" * self.bias_is_carried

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

    def _lines(self, indices: Sequence[int], label: str) -> list[str]:
        """Describe one quantity, which is at these places in the flattened results."""
        how = f"by {self.scheme}" + (" on Sobol points" if self.sampling == "sobol" else "")
        if self.t is None:
            lines = [f"Estimate{label} {self._summary(indices[0])}, {how}"]
            lines += [
                f"  {_symbol(name)} {g._summary(indices[0])}" for name, g in self.gradient.items()
            ]
            return lines + self._table(indices[0])
        times = f"{len(indices):,} times" if len(indices) > 1 else "1 time"
        lines = [f"Estimate{label} at {times}, {how}"]
        for k in np.unique(np.linspace(0, len(indices) - 1, _TIMES_SHOWN).round().astype(int)):
            lines.append(f"  t = {self.t[k]:g}: {self._summary(indices[k])}")
            lines += [
                f"    {_symbol(name)} {g._summary(indices[k])}" for name, g in self.gradient.items()
            ]
        return [*lines, f"  Levels at t = {self.t[-1]:g}:", *self._table(indices[-1])]

    def __repr__(self) -> str:
        listed = np.ndim(self.mean) > (0 if self.t is None else 1)
        count = np.shape(self.mean)[-1] if listed else 1
        lines = []
        for k in range(count):
            lines += self._lines(range(k, np.size(self.mean), count), f"[{k}]" if listed else "")
        if self.tilt:
            fewest = np.fmin.reduce(np.ravel(self.effective_paths))
            lines.append(f"Tilt: {self.tilt}. Effective paths: {fewest:,.0f}")
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def plot(self) -> Any:
        """Return a Matplotlib figure of the estimate. It needs the extra ``plot``.

        With ``save`` it has the curves, each in a band of two standard errors plus the bias.
        Otherwise it is `plot_levels`.
        """
        if self.t is None:
            return self.plot_levels()
        band = 2 * self.standard_error + (0 if self.bias is None else self.bias)
        return draw_curves(self.t, self.mean, band)

    def plot_levels(self) -> Any:
        """Return a figure of the levels' variances, means, paths and kurtoses at the last time."""
        if self.t is None:
            return draw_levels(self.levels, f"Levels, by {self.scheme}")
        levels = [
            replace(level, **{k: v[-1] for k, v in vars(level).items() if np.ndim(v)})
            for level in self.levels
        ]
        return draw_levels(levels, f"Levels at t = {self.t[-1]:g}, by {self.scheme}")

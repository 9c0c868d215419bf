"""An estimate's curves, and the usual diagnostics of multilevel Monte Carlo."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.extras import import_extra
from .._base.types import Floats


def draw_curves(times: Floats, means: Floats, bands: Floats) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Estimate.plot")
    figure, axes = pyplot.subplots(figsize=(7, 4), layout="constrained")
    means, bands = (np.reshape(values, (len(times), -1)).T for values in (means, bands))
    for k, (mean, band) in enumerate(zip(means, bands, strict=True)):
        (line,) = axes.plot(times, mean, "o-" if len(times) < 20 else "-", label=f"quantity {k}")
        axes.fill_between(times, mean - band, mean + band, color=line.get_color(), alpha=0.3, lw=0)
    axes.set(xlabel="t", ylabel="mean")
    if len(means) > 1:
        axes.legend()
    return figure


def draw_levels(levels: Sequence[Any], title: str) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "Estimate.plot")
    figure, grid = pyplot.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
    variance, mean, paths, kurtosis = grid.flat
    steps = [level.steps for level in levels]

    def draw(axes: Any, name: str, first: int, style: str, label: str | None = None) -> None:
        values = abs(np.array([np.ravel(getattr(level, name)) for level in levels], float))
        values[values == 0] = np.nan  # it has no place on a logarithmic axis
        for index, column in enumerate(values.T):
            of_which = label and label + (f" {index}" if len(values.T) > 1 else "")
            axes.plot(steps[first:], column[first:], style, color=f"C{index}", label=of_which)

    for axes, name in ((variance, "variance"), (mean, "mean")):
        draw(axes, f"value_{name}", 0, "s--", "quantity")
        draw(axes, name, 1, "o-", "correction")
    draw(paths, "paths", 0, "o-")
    draw(kurtosis, "kurtosis", 0, "o-")
    for axes, label in zip(grid.flat, ("variance", "|mean|", "paths", "kurtosis"), strict=True):
        axes.set_xscale("log", base=2)
        axes.set_ylabel(label)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
    for axes in grid[1]:
        axes.set_xlabel("steps")
        axes.set_xticks(steps, map(str, steps))
    variance.legend()
    figure.suptitle(title)
    return figure

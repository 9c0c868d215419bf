"""A run's result, with a warning that says where any paths were lost, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import to_host
from .._base.types import Array, Floats
from .._base.warn import BlowUpWarning, warn
from .._loops.results import Failure, Results
from .._loops.run import Run
from .._sampling.increments import Increments

FAR = 1e6  # times its usual size, a state is past every strike, and on its way to overflow


@dataclass(frozen=True, eq=False)
class Solution:
    """Simulated paths.

    Attributes
    ----------
    t : ndarray of shape (saved times,)
        The times that were saved.
    y : array of shape (saved times, paths, n)
        The states at those times.
    noise : Increments of shape (steps, paths), or None
        The noise that the run used, if it was given or ``keep_noise`` was set.
    stopped : boolean array of shape (paths,), or None
        For a run with ``stop``, the paths that met it. They keep the state in which they did.
    stop_time : array of shape (paths,), or None
        When each path ended: the time at which it met ``stop``, or else the last time.
    records : array of shape (saved times, paths, quantities), or None
        For a run with ``record``, each of those quantities on each path.
    """

    t: Floats
    y: Array
    noise: Increments | None = None
    stopped: Array | None = None
    stop_time: Array | None = None
    records: Array | None = None


def _cure(run: Run, lost: int, failure: Failure) -> str:
    start = np.abs(to_host(run.y0[failure.path])).max()
    looks_ahead = run.scheme.stepper(run.ito) in run.scheme.look_ahead
    others = "scheme='milstein'" + (" or 'euler'" if run.ito else "")
    if np.abs(failure.before).max() > FAR * min(max(start, 1), FAR):
        return (
            "It had grown huge, so the steps are likely too long for this equation, unless the "
            "solution itself explodes. Try shorter steps"
        )
    if looks_ahead and lost == run.paths and failure.time == run.steps:
        return (
            "All were lost in the last step, so the drift or diffusion is likely singular at the "
            f"last time, where this scheme evaluates them. End t before it, or use {others}"
        )
    cure = (
        "A root, logarithm, power or division likely met an argument outside its domain. Guard it, "
        "as in sqrt(maximum(x, 0))"
    )
    return cure + (
        f". This scheme also tries states off the path, unlike {others}" if looks_ahead else ""
    )


def _explanation(run: Run, lost: int, failure: Failure | None) -> str:
    count = f"{lost} of {run.paths} paths blew up, and ended as NaN or infinity."
    if failure is None:  # the functions did not fail again when they were watched
        return count
    where = f"The first was path {run.offset + failure.path}, whose coordinate {failure.coordinate}"
    if not failure.time:
        return f"{count} {where} was {failure.value} already in y0."
    return (
        f"{count} {where} went from {failure.before[failure.coordinate]:.6g} to {failure.value} at "
        f"t = {run.grid[failure.time]:.12g}. {_cure(run, lost, failure)}."
    )


def solutions(run: Run, results: Results) -> list[Solution]:
    """Return the fine solution and any coarse one, and warn if paths were lost."""
    if results.lost:
        warn(_explanation(run, results.lost, results.failure), BlowUpWarning)
    noise = results.noise.used()
    noises = [noise, noise.coarsen(run.factor) if noise and run.factor else None]
    n, found = run.y0.shape[1], []
    for saved, used, stops in zip(results.outputs, noises, results.stops, strict=False):
        y, records = (
            (saved, None) if saved.shape[2] == n else (saved[..., :n].copy(), saved[..., n:].copy())
        )
        own = Solution(run.grid[run.saved], run.restore(y), used, *map(run.restore, stops))
        found.append(own if records is None else replace(own, records=run.restore(records)))
    return found

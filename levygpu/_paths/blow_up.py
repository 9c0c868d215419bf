"""Saying where paths were lost, and why."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import namespace, to_host
from .._base.types import Array, Floats
from .._sampling.matrices import Form
from .run import Run

# A state that has grown this many times over was on its way to overflow.
_GROWTH = 1e6


class BlowUpWarning(RuntimeWarning):
    """Some paths ended as NaN or infinity. The others are unaffected."""


class Failure(NamedTuple):
    time: int  # the index in the grid at which it is first not finite
    path: int
    coordinate: int
    value: float
    before: Floats  # the path's state a step earlier


def first_failure(time: int, first_path: int, before: list[Array], after: list[Array]) -> Failure:
    """Of states that are ``(n, paths)`` arrays: the fine one, then any coarse one."""
    xp = namespace(after[0])
    if time == 1 and not xp.isfinite(before[0]).all():
        time, after = 0, before
    path = int(xp.isfinite(xp.concatenate(after)).all(axis=0).argmin())
    earlier, later = (np.array([to_host(y[:, path]) for y in states]) for states in (before, after))
    which, coordinate = np.argwhere(~np.isfinite(later))[0]
    value = float(later[which, coordinate])
    return Failure(time, first_path + path, int(coordinate), value, earlier[which])


def _cure(run: Run, lost: int, failure: Failure) -> str:
    start = np.abs(to_host(run.y0[failure.path])).max()
    looks_ahead = run.scheme.looks_ahead(run.form == Form.ITO)
    others = "scheme='milstein'" + " or 'euler'" * (run.form == Form.ITO)
    if np.abs(failure.before).max() > _GROWTH * min(max(start, 1), _GROWTH):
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
    return cure + f". This scheme also tries states off the path, unlike {others}" * looks_ahead


def explanation(run: Run, lost: int, failure: Failure | None) -> str:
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

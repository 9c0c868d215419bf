"""Pickles name the module of each class, so those of earlier releases must stay importable."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np

from ._base import warn
from ._equations import equation
from ._equations.tilt import tilt_as_data
from ._estimation import problem
from ._paths import solution, solve
from ._sampling import increments, plan

_SHARE = 1e-3  # of a deviation: a usual error, for sizing a jump that an old plan did not smooth


class Needs(NamedTuple):
    """The margins that a run of release 0.4 smoothed, and the inputs that it differenced."""

    pairs: Any
    differenced: Any


class KeptRun(NamedTuple):
    """One run of an estimate of release 0.4."""

    scheme: str
    tol: Any
    paths: Any
    summed: int
    paths_for_slopes: Any
    error: Any
    bias: Any
    finest: Any
    unit: Any
    smoothing: Any = None
    fast: bool = False

    def as_data(self) -> None:
        """Return the plan of a derivative's own estimate, which has none."""

    def run_as_data(self, names: list[Any]) -> dict[str, Any]:
        data = self._asdict() | {"names": names, "slope_starts": {}}
        del data["smoothing"]
        for field in ("paths", "paths_for_slopes"):
            data[field] = [(*term, paths) for term, paths in getattr(self, field).items()]
        return data

    def choice(self) -> dict[str, Any] | None:
        if not self.smoothing:
            return None
        needs, lengths = self.smoothing
        return needs._asdict() | {"lengths": lengths, "share": _SHARE}


class KeptPlan(NamedTuple):
    """The plan of an estimate of release 0.4."""

    model: bytes
    form: Any
    asked_grid: Any
    grid: Any
    sobol: bool
    hedged: Any
    truncated: bool
    stiffness: Any
    resolved: int
    undefined: Any
    tilt: Any
    mean: KeptRun
    apart: Any
    derivatives: KeptRun | None
    warnings: Any

    def as_data(self) -> dict[str, Any]:
        """Return the plan in version 1 of the layout that `EstimatePlan` reads."""
        times = self.form["number of saved times"]
        runs = [self.mean.run_as_data([()])]
        runs += [self.derivatives.run_as_data([*self.apart])] if self.derivatives else []
        choices = {
            "undefined": np.reshape(self.undefined, (times, -1))
            if np.any(self.undefined)
            else None,
            "hedges": self.hedged or None,
            "truncation": self.truncated or None,
            "lifting": True,
            "grid": {"asked": self.asked_grid, "grid": self.grid, "stiffness": self.stiffness},
            "tilt": self.tilt and tilt_as_data(self.tilt),
            "smoothing": self.mean.choice(),
            "derivatives": self.derivatives and self.derivatives.choice(),
        }
        kept = {name: getattr(self, name) for name in ("model", "form", "sobol", "resolved")}
        return kept | {"version": 1, "choices": choices, "runs": runs, "doubts": [*self.warnings]}


_MOVED = {"_increments": increments, "_plan": plan, "_estimation.doubts": warn}
_MOVED |= {"_paths.blow_up": warn, "_paths.equation": equation, "_paths.run": solution}
_MOVED |= {"_solving.solution": solution, "_solving.solve": solve}
_MOVED |= dict.fromkeys(("_solving.reuse", "_solving.derivatives"), sys.modules[__name__])
sys.modules.update({f"levygpu.{name}": module for name, module in _MOVED.items()})
vars(problem)["KeptRun"] = KeptRun

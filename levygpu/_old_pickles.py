"""Pickles name the module of each class, so those of earlier releases must stay importable."""

import sys

from ._base import warn
from ._equations import equation
from ._sampling import increments, plan
from ._solving import solution, solve

_MOVED = {"_increments": increments, "_plan": plan, "_estimation.doubts": warn}
_MOVED |= {"_paths.blow_up": warn, "_paths.equation": equation}
_MOVED |= {"_paths.run": solution, "_paths.solve": solve}
sys.modules.update({f"levygpu.{name}": module for name, module in _MOVED.items()})

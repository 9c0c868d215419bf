"""Pickles name the module of each class, so those of earlier releases must stay importable."""

import sys

from ._base import warn
from ._equations import equation
from ._paths import solution, solve
from ._questions import plan as kept
from ._questions.sensitivities import needs
from ._sampling import increments, plan

_MOVED = {"_increments": increments, "_plan": plan, "_estimation.doubts": warn}
_MOVED |= {"_paths.blow_up": warn, "_paths.equation": equation, "_paths.run": solution}
_MOVED |= {"_solving.solution": solution, "_solving.solve": solve}
_MOVED |= {"_solving.reuse": kept, "_solving.derivatives": needs}
sys.modules.update({f"levygpu.{name}": module for name, module in _MOVED.items()})

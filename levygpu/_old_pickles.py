"""Pickles name the module of each class, so those of earlier releases must stay importable."""

import sys

from ._sampling import increments, plan

sys.modules["levygpu._increments"] = increments
sys.modules["levygpu._plan"] = plan

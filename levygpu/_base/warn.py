"""The package's warnings, which point at the user's line."""

import sys
import warnings
from pathlib import Path

from .resources import PACKAGE


class BlowUpWarning(RuntimeWarning):
    """Some paths ended as NaN or infinity. The others are unaffected."""


class EstimateWarning(RuntimeWarning):
    """An estimate may be further from the truth than it says. The message says why."""


def warn(message: str, category: type[Warning]) -> None:
    frame = sys._getframe()
    level = 1
    while frame.f_back and PACKAGE in Path(frame.f_code.co_filename).resolve().parents:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)

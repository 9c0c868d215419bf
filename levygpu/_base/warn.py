"""Warnings that point at the user's line."""

import sys
import warnings
from pathlib import Path

from .resources import PACKAGE


def warn(message: str, category: type[Warning]) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and PACKAGE in Path(frame.f_code.co_filename).resolve().parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

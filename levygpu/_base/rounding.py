"""Rounding the numbers on which an estimate's choices rest."""

from __future__ import annotations

from typing import Any

import numpy as np


def rounded(values: Any, digits: int = 2) -> Any:
    """Keep a few digits of a number or an array, so that a backend's last ones decide nothing."""
    if not isinstance(values, float) and np.ndim(values):
        return np.array([rounded(each, digits) for each in values])
    return float(f"{values:.{digits}g}")

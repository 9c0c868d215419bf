"""The values of a model's parameters for one run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arguments import extremes
from .._base.arrays import as_real
from .._base.interchange import is_lazy
from .._base.types import Array, Floats


@dataclass(frozen=True)
class Parameters:
    names: Sequence[str]
    shared: Floats  # with NaN in the place of each that has a value for each path
    by_path: dict[int, Array]

    @property
    def counts(self) -> dict[str, int]:
        return {f"parameter {self.names[i]!r}": len(array) for i, array in self.by_path.items()}

    def followed_by(self, numbers: Sequence[float] | Floats) -> Parameters:
        """Return the parameters with more shared ones after them."""
        return Parameters(self.names, np.concatenate([self.shared, numbers]), self.by_path)

    def of_paths(self, paths: slice) -> Parameters:
        return replace(self, by_path={i: values[paths] for i, values in self.by_path.items()})


def by_name(values: Mapping[Any, Any] | None) -> dict[Any, Any]:
    if not isinstance(values, Mapping | None):
        raise TypeError(f"parameters must map names to values, not be a {type(values).__name__}")
    return {getattr(key, "name", key): value for key, value in (values or {}).items()}


def check_value(name: str, value: Any) -> Array:
    """Check a parameter, and return a float or an array with a value for each path."""
    rule = f"parameter {name!r} must be one finite number, or one for each path"
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        array = as_real(f"parameter {name!r}", value)
        if array.ndim != 1:
            raise ValueError(f"{rule}, but has shape {array.shape}")
        if not all(map(math.isfinite, extremes(array))):
            raise ValueError(f"{rule}, but holds NaN or infinity")
        return array
    is_complex = isinstance(value, complex) or "complex" in str(getattr(value, "dtype", ""))
    try:
        number = math.nan if is_complex or isinstance(value, str | bytes) else float(value)
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{rule}, not {value!r}")
    return number


def check_parameters(names: Sequence[str], values: Mapping[Any, Any], lazily: bool) -> Parameters:
    """Check all parameters. ``lazily`` leaves Dask arrays to be checked a chunk at a time."""
    if unknown := values.keys() - set(names):
        raise ValueError(
            f"parameters has {sorted(map(str, unknown))}, but the model's are {list(names)}"
        )
    if missing := [name for name in names if name not in values]:
        raise ValueError(f"parameters lacks values for {missing}")
    left = {name for name in names if lazily and is_lazy(values[name]) and values[name].ndim == 1}
    checked = [values[name] if name in left else check_value(name, values[name]) for name in names]
    by_path = {index: value for index, value in enumerate(checked) if not isinstance(value, float)}
    return Parameters(
        names,
        np.array([value if isinstance(value, float) else math.nan for value in checked]),
        by_path,
    )

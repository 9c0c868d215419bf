"""Other packages' samplers, as benchmarks call them."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .._base.types import Array


def installed(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def foster(count: int, dim: int, dW: Array | None = None) -> Array:
    """Return torchsde's approximate areas over a unit step, for new or given ``dW``."""
    torch, torchsde = installed("torch"), installed("torchsde")
    torch.set_num_threads(1)
    given = (
        {"size": (count, dim), "dtype": torch.float64}
        if dW is None
        else {"W": torch.from_numpy(dW)}
    )
    motion = torchsde.BrownianInterval(
        0.0, 1.0, entropy=0, levy_area_approximation="foster", **given
    )
    return motion(0.0, 1.0, return_A=True)[1].numpy()


def foster_distance() -> float:
    """Return a lower bound on the distance of torchsde's areas, from their sampled deviation."""
    return float(abs(foster(400_000, 2, np.ones((400_000, 2)))[:, 0, 1].std() - 0.5) / np.sqrt(3))

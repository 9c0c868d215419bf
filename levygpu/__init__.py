"""Almost-exact Lévy areas of Brownian motion, in bulk, on GPUs and CPUs."""

from . import _early_interrupt  # noqa: F401

# isort: split
import importlib as _importlib
import types as _types_module

from . import _old_pickles, device, law, sdeint  # noqa: F401
from ._backends import BackendUnavailableError, available_backends, best_backend
from ._base.warn import BlowUpWarning, EstimateWarning
from ._estimation.result import Estimate, Level
from ._files.load import load
from ._model import Model
from ._paths.solution import Solution
from ._paths.solve import solve, solve_coupled
from ._sampling.increments import Increments
from ._sampling.plan import Plan, plan, terms_for_bound
from ._sampling.qmc import from_uniforms
from ._sampling.samplers import increments, iterated_integrals, levy_area, levy_area_matrix
from .device import include_dir

__version__ = "0.4.0"

__all__ = [
    "BackendUnavailableError",
    "BlowUpWarning",
    "Estimate",
    "EstimateWarning",
    "Increments",
    "Level",
    "Model",
    "Plan",
    "Solution",
    "available_backends",
    "best_backend",
    "device",
    "from_uniforms",
    "include_dir",
    "increments",
    "iterated_integrals",
    "law",
    "levy_area",
    "levy_area_matrix",
    "load",
    "plan",
    "sdeint",
    "solve",
    "solve_coupled",
    "terms_for_bound",
]


def __getattr__(name: str) -> _types_module.ModuleType:
    # These import large packages, so they wait until they are asked for.
    if name in ("dask", "diffrax", "functionals", "jax", "torchsde"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Almost-exact Lévy areas of Brownian motion, in bulk, on GPUs and CPUs."""

from . import law
from ._backends import BackendUnavailableError, available_backends, best_backend
from ._increments import Increments
from ._plan import Plan, plan
from ._qmc import from_uniforms
from ._sampling import increments, levy_area

__version__ = "0.1.0"

__all__ = [
    "BackendUnavailableError",
    "Increments",
    "Plan",
    "available_backends",
    "best_backend",
    "from_uniforms",
    "increments",
    "law",
    "levy_area",
    "plan",
]

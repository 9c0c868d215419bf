"""Almost-exact Lévy areas of Brownian motion, in bulk, on GPUs and CPUs."""

from . import law
from ._backends import BackendUnavailableError, available_backends, best_backend
from ._increments import Increments
from ._plan import Plan, plan, terms_for_bound
from ._qmc import from_uniforms
from ._sampling import increments, iterated_integrals, levy_area, levy_area_matrix

__version__ = "0.1.0"

__all__ = [
    "BackendUnavailableError",
    "Increments",
    "Plan",
    "available_backends",
    "best_backend",
    "from_uniforms",
    "increments",
    "iterated_integrals",
    "law",
    "levy_area",
    "levy_area_matrix",
    "plan",
    "terms_for_bound",
]

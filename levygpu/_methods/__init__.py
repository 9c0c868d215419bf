"""The registry of methods."""

from .base import Block, Method
from .fourier import Kpw, MrongowiusRoessler, Wiktorsson
from .logistic import Logistic
from .malham_wiese import MalhamWiese
from .quantile import Quantile
from .ryden_wiktorsson import RydenWiktorsson
from .wishart import Wishart

__all__ = ["AUTOMATIC", "METHODS", "Block", "Method"]

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Quantile(),
        MalhamWiese(),
        Logistic(),
        RydenWiktorsson(),
        Wishart(),
        Kpw(),
        Wiktorsson(),
        MrongowiusRoessler(),
    )
}

# What "auto" tries, cheapest first.
AUTOMATIC = ("quantile", "wishart", "malham-wiese")

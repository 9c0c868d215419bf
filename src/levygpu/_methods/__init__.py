"""The registry of methods."""

from .base import Block, Method
from .malham_wiese import MalhamWiese
from .quantile import Quantile

__all__ = ["AUTOMATIC", "METHODS", "Block", "Method"]

METHODS: dict[str, Method] = {method.name: method for method in (Quantile(), MalhamWiese())}

# What "auto" tries, cheapest first.
AUTOMATIC = ("quantile", "malham-wiese")

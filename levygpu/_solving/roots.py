"""The conditions under which square roots may be stepped by their law."""

from __future__ import annotations

from .._equations.structure.root_values import RootValues
from .._programs.program import Place
from .._steps.schemes.base import Scheme
from .analysis import Analysis


def root_warnings(analysis: Analysis, scheme: Scheme) -> list[str]:
    """Warn of a scheme that looks past the zero of a square root which paths reach."""
    if not (analysis.ito and scheme.ito in scheme.look_ahead and analysis.roots.reach_zero):
        return []
    return [
        f"paths of this model reach the zero of a square root, where scheme {scheme.name!r} is "
        "badly biased, however short the steps. Use scheme='square-root', 'milstein' or 'euler'"
    ]


def moves_a_root(values: RootValues, direction: Place) -> bool:
    places = {("state", i) for i in values.roots}
    for root in values.roots.values():
        places.update(*(each.places for each in (*root[:2], *root.loadings.values())))
    # A root that reads another coordinate may be moved by anything that moves that one.
    by_any = any(array == "state" and i not in values.roots for array, i in places)
    return by_any or ("state" if direction[0] == "y0" else "parameter", direction[1]) in places


def root_refusal(values: RootValues, ito: bool, shares_noise: bool = False) -> str | None:
    """Return why roots cannot be stepped by their law in this run, or None if they can."""
    if not values.roots:
        return values.refusal
    if not ito:
        return "it steps Itô equations alone. Give the model in that form"
    if shares_noise:
        return "a root's step draws more than dW, so noise and keep_noise cannot describe its path"
    return values.refusal


def refuse(refusal: str | None) -> None:
    if refusal:
        raise ValueError(f"scheme 'square-root' cannot be used: {refusal}")

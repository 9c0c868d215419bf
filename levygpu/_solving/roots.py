"""The conditions under which square roots may be stepped by their law."""

from __future__ import annotations

from collections.abc import Mapping

from .._equations.structure.root_values import RootValues
from .._programs.program import Place

SRI2_AT_A_ROOT = (
    "paths of this model reach the zero of a square root, where scheme 'sri2' is biased by as much "
    "as a fifth, however short the steps. Use scheme='square-root', 'milstein' or 'euler'"
)


def _moves_a_root(values: RootValues, directions: Mapping[str, Place]) -> str | None:
    places = {("state", i) for i in values.roots}
    for root in values.roots.values():
        places.update(*(each.places for each in (*root[:2], *root.loadings.values())))
    # A root that reads another coordinate may be moved by anything that moves that one.
    by_any = any(array == "state" and i not in values.roots for array, i in places)
    for name, (array, index) in directions.items():
        if by_any or ("state" if array == "y0" else "parameter", index) in places:
            return name
    return None


def root_refusal(
    values: RootValues,
    ito: bool,
    shares_noise: bool = False,
    directions: Mapping[str, Place] | None = None,
) -> str | None:
    """Return why roots cannot be stepped by their law in this run, or None if they can."""
    if not values.roots:
        return values.refusal
    if not ito:
        return "it steps Itô equations alone. Give the model in that form"
    if shares_noise:
        return "a root's step draws more than dW, so noise and keep_noise cannot describe its path"
    if name := _moves_a_root(values, directions or {}):
        return (
            f"the gradient in {name!r} moves a square root, whose draw jumps near zero, and a "
            "pathwise derivative would miss that. Take a difference of two estimates with the same "
            "rng, paths and t"
        )
    return values.refusal


def refuse(refusal: str | None) -> None:
    if refusal:
        raise ValueError(f"scheme 'square-root' cannot be used: {refusal}")

"""Whether a scheme suits an equation's square roots, and the jumps in its diffusion."""

from __future__ import annotations

from .._analysis.analysis import Analysis
from .._analysis.smoothness import find_interfaces
from .._analysis.structure.root_values import RootValues
from .._base.findings import Finding, Kind
from .._programs.program import Place
from .._steps.schemes.base import Scheme


def root_findings(analysis: Analysis, scheme: Scheme) -> list[Finding]:
    """Warn of a scheme that looks past the zero of a square root which paths reach."""
    if not (analysis.ito and scheme.ito in scheme.look_ahead and analysis.roots.reach_zero):
        return []
    text = (
        f"paths of this model reach the zero of a square root, where scheme {scheme.name!r} is "
        "badly biased, however short the steps. Use scheme='square-root', 'milstein' or 'euler'"
    )
    return [Finding(Kind.UNSUITED_SCHEME, text)]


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


def misses_jumps(analysis: Analysis, scheme: Scheme) -> bool:
    """Return whether a scheme has the wrong limit at a jump in the diffusion."""
    if analysis.ito:
        return scheme.follows_a_flow and bool(find_interfaces(analysis.equation, analysis.ranges))
    return bool(analysis.interfaces) and not scheme.across_jumps


def interface_findings(analysis: Analysis, scheme: Scheme, written: bool) -> list[Finding]:
    """Warn if a scheme misses a jump in the diffusion, as all do unless the step is ``written``."""
    interfaces = analysis.interfaces
    has_cure = not interfaces or (interfaces.crossable and written)
    if has_cure and not misses_jumps(analysis, scheme):
        return []
    cure = "Smooth the jump, or give the equation in Itô's form"
    text = (
        f"the diffusion has a jump, at which scheme {scheme.name!r} misses the drift that "
        "Stratonovich's calculus gives it, however short the steps. "
        + ("Use scheme='euler', which steps across it" if has_cure else cure)
    )
    return [Finding(Kind.UNSUITED_SCHEME, text)]

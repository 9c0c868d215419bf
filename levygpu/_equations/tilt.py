"""A drift that is added to the noise, so that rare paths become common."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.types import Floats
from .._programs.from_sympy import as_expression
from .._programs.graph import Graph, Value
from .._programs.program import Program
from .._sampling.covariance import Covariance
from .from_expressions import Names, Scope, listed

Matrix = tuple[tuple[float, ...], ...]
_ANOTHER = "tilt comes from an estimate of another model or quantity"


@dataclass(frozen=True, repr=False)
class Tilt:
    """A tilt of the noise. It can be given as ``tilt`` to another estimate of the same model."""

    drifts: Program  # of the standard noises that a covariance mixes, for each mode in turn
    shares: tuple[float, ...]  # of the paths, that set out for each mode of the event
    root: Matrix  # from those noises to the model's
    whitening: Matrix  # and back
    text: str

    def __repr__(self) -> str:
        return self.text


def roots_of(cov: Covariance | None, dim: int) -> tuple[Floats, Floats]:
    """Return the matrices that take standard noises to a model's, and back."""
    roots = (cov.root, cov.inverse_root) if cov else (np.ones(dim),) * 2
    there, back = (np.asarray(each if each.ndim == 2 else np.diag(each), float) for each in roots)
    return there, back


def times_matrix(matrix: Any, vector: Sequence[Value]) -> list[Value]:
    zero = vector[0].graph.literal(0)
    terms = ((float(a) * x for a, x in zip(row, vector, strict=True) if a) for row in matrix)
    return [sum(each, zero) for each in terms]


def new_tilt(
    drifts: Sequence[Value], shares: Sequence[float], cov: Covariance | None, text: str
) -> Tilt:
    graph = drifts[0].graph
    finite = [(abs(each) < math.inf).choose(each, 0) for each in map(graph.number, drifts)]
    return _with_roots(Tilt(graph.program(finite), tuple(shares), (), (), text), cov)


def _with_roots(tilt: Tilt, cov: Covariance | None) -> Tilt:
    roots = roots_of(cov, len(tilt.drifts.outputs) // len(tilt.shares))
    there, back = (tuple(map(tuple, each.tolist())) for each in roots)
    return replace(tilt, root=there, whitening=back)


def tilt_as_data(tilt: Tilt) -> dict[str, Any]:
    """Return a tilt as a plan keeps it, without the covariance that it was used with."""
    drifts = tilt.drifts
    return {
        "lines": drifts.lines,
        "outputs": drifts.outputs,
        "shares": tilt.shares,
        "text": tilt.text,
    }


def tilt_from_data(data: dict[str, Any], tracked: int, cov: Covariance | None) -> Tilt:
    """Return a plan's tilt, for a quantity of the same model that has so many functionals."""
    drifts = Program(data["lines"], data["outputs"])
    if max(drifts.inputs("tracked"), default=-1) >= tracked:
        raise ValueError(_ANOTHER)
    return _with_roots(Tilt(drifts, data["shares"], (), (), data["text"]), cov)


def translate_tilt(
    names: Names, given: Any, dim: int, tracked: int, cov: Covariance | None
) -> Tilt:
    """Return the tilt with an expression for each noise, or one that an estimate had."""
    if isinstance(given, Tilt):
        sizes = {
            "state": len(names.state),
            "parameter": len(names.parameters),
            "time": 1,
            "tracked": tracked,
        }
        if len(given.root) != dim or any(i >= sizes[a] for a, i in given.drifts.places):
            raise ValueError(_ANOTHER)
        return _with_roots(given, cov)
    if isinstance(given, str):
        raise ValueError(
            f"tilt must be 'auto', None or an expression for each noise, not {given!r}"
        )
    if len(entries := listed("tilt", given)) != dim:
        raise ValueError(f"tilt has {len(entries)} entries, for {dim} noises")
    scope = Scope(names, Graph(), "tilt")
    drifts = [scope(as_expression(names.sympy, each, "tilt")) for each in entries]
    return new_tilt(times_matrix(roots_of(cov, dim)[1], drifts), [1], cov, str(entries))

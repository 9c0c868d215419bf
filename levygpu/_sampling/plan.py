"""The choice of a method and its truncation, for a tolerance."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache

from numpy.typing import DTypeLike

from .._base.arguments import check_choice, check_dtype, check_flag, check_integer, check_positive
from .._base.arrays import FLOAT32, FLOAT64
from .._base.types import DType
from .._methods import AUTOMATIC, METHODS, Method, method_for

LARGEST_DIM = 4096
_CHOICES = ("auto", *METHODS)
DEFAULT_TOL = {FLOAT64: 1e-12, FLOAT32: 1e-6}
# What arithmetic adds to any method's distance. No tolerance can go below it.
ROUNDING = {FLOAT64: 2e-15, FLOAT32: 1e-7}


@dataclass(frozen=True)
class Plan:
    """The method, truncation and accuracy that a sampling call would use.

    Attributes
    ----------
    method : str
        Never ``"auto"``.
    terms : int or None
        The truncation; ``None`` for a method that has none. For ``"quantile"`` with three noises,
        1 is its small table and 2 its large one.
    tail : bool
        ``False`` if a series' normal tail term is left out.
    distance : float
        The computed Wasserstein-2 distance of each area from a true one given ``dW``, at the worst
        ``a2``, in units of ``h * sqrt(1 + a2)``. It includes rounding. For ``"quantile"`` with
        three noises, it is the distance of all three areas together.
    bound : float or None
        The root of the published mean-square bound at ``h = 1``, where there is one.
    """

    method: str
    terms: int | None
    tail: bool
    distance: float
    bound: float | None


def plan(
    *,
    dim: int = 2,
    tol: float | None = None,
    method: str = "auto",
    terms: int | None = None,
    tail: bool = True,
    dtype: DTypeLike = "float64",
    space_time: bool = False,
) -> Plan:
    """Return the method, truncation and accuracy that a call with these arguments would use.

    It raises the same errors as that call, and does not depend on the backend.

    Parameters
    ----------
    dim, dtype, space_time
        As in `increments`.
    tol, method, terms, tail
        As in `levy_area`.

    Examples
    --------
    >>> chosen = plan(method="malham-wiese")
    >>> chosen.terms, f"{chosen.distance:.0e}", f"{chosen.bound:.0e}"
    (11, '3e-13', '9e-05')
    """
    check_choice("method", method, _CHOICES)
    dim = check_integer("dim", dim, 1, LARGEST_DIM)
    if terms is not None:
        if tol is not None:
            raise ValueError("give tol or terms, not both")
        if method == "auto":
            raise ValueError("terms needs a named method, since each counts terms in its own way")
        offered = method_for(method, dim).term_range
        if len(offered) == 1:
            raise ValueError(f"terms does not apply to method {method!r}, which has no truncation")
        terms = check_integer(f"terms for method {method!r}", terms, offered[0], offered[-1])
    return _plan(
        dim,
        None if tol is None else check_positive("tol", tol),
        method,
        terms,
        check_flag("tail", tail),
        check_dtype(dtype),
        check_flag("space_time", space_time),
    )


def terms_for_bound(
    error: float, h: float, *, method: str, dim: int = 2, norm: str = "max", tail: bool = True
) -> int:
    """Return the fewest ``terms`` whose published bound proves a root-mean-square ``error``.

    Unlike ``tol``, ``error`` is absolute, so the count grows as ``h`` shrinks if ``error`` shrinks
    faster. Strong order 1 asks for ``error`` of order ``h**1.5``.

    Parameters
    ----------
    error : float
        The root-mean-square error to prove.
    h : float
        The step.
    method : str
        A method that has a published bound.
    dim : int
        The number of noises.
    tail : bool
        ``False`` for the bound without the series' normal tail term.
    norm : str
        ``"max"`` bounds each entry of the area matrix; ``"frobenius"`` bounds them together.

    Examples
    --------
    >>> terms_for_bound(2.0**-18, 2.0**-12, method="mrongowius-roessler", dim=4)
    12
    """
    chosen = METHODS[check_choice("method", method, METHODS)]
    dim = check_integer("dim", dim, 1, LARGEST_DIM)
    tail = check_flag("tail", tail)
    frobenius = check_choice("norm", norm, ("max", "frobenius")) == "frobenius"
    scale = check_positive("h", h) * (math.sqrt(dim * dim - dim) if frobenius else 1)
    error = check_positive("error", error)
    offered = chosen.term_range
    if chosen.bound(offered[0], tail, dim) is None:
        raise ValueError(f"method {method!r} has no published bound; 'mrongowius-roessler' has")
    if reason := _unfit(chosen, dim, tail, space_time=False):
        raise ValueError(f"method {method!r} {reason}")
    # A planar series' bound without its tail is per unit of a2, whose mean is 2.
    scale *= math.sqrt(2) if chosen.planar and not tail else 1
    found = bisect_left(
        offered, True, key=lambda n: scale * (chosen.bound(n, tail, dim) or 0) <= error
    )
    if found == len(offered):
        raise ValueError(
            f"method {method!r} needs over {offered[-1]} terms to prove error={error:g}"
        )
    return offered[found]


@lru_cache(maxsize=4096)
def _distance(method: Method, terms: int, tail: bool, dtype: DType) -> float:
    return method.distance(terms, tail, dtype) + ROUNDING[dtype]


def _unfit(method: Method, dim: int, tail: bool, space_time: bool) -> str | None:
    if method.planar and dim != 2:
        return f"{method.scope}, and dim is {dim}"
    if space_time and not method.gives_space_time:
        return "does not give space_time"
    if not tail and not method.is_series:
        return "has no truncation, so tail=False does not apply"
    return None


def _fewest_terms(method: Method, tol: float, tail: bool, dtype: DType) -> int | None:
    offered = method.term_range
    if _distance(method, offered[-1], tail, dtype) > tol:
        return None
    return offered[
        bisect_left(offered, True, key=lambda n: _distance(method, n, tail, dtype) <= tol)
    ]


def _cheapest(dim: int, tol: float, tail: bool, dtype: DType, space_time: bool) -> Method | None:
    for method in (METHODS[name] for name in AUTOMATIC):
        fits = not _unfit(method, dim, tail, space_time)
        if fits and _fewest_terms(method, tol, tail, dtype) is not None:
            return method
    return None


def _advice(dim: int, tol: float, dtype: DType, space_time: bool) -> str:
    if method := _cheapest(dim, tol, True, dtype, space_time):
        return f"method {method.name!r} can" + (" with its tail" if method.is_series else "")
    if method := _cheapest(dim, tol, True, FLOAT64, space_time):
        return f"method {method.name!r} can in float64"
    return f"no method can, as {dtype} itself rounds at about {ROUNDING[dtype]:g}"


@lru_cache(maxsize=1024)
def _plan(
    dim: int,
    tol: float | None,
    name: str,
    terms: int | None,
    tail: bool,
    dtype: DType,
    space_time: bool,
) -> Plan:
    tol = tol or DEFAULT_TOL[dtype]
    if name == "auto":
        method = _cheapest(dim, tol, tail, dtype, space_time)
        if method is None:
            setting = f"in {dtype}" if tail else f"in {dtype} with tail=False"
            advice = _advice(dim, tol, dtype, space_time)
            raise ValueError(f"tol={tol:g} cannot be reached {setting}; {advice}")
    else:
        method = method_for(name, dim)
    if reason := _unfit(method, dim, tail, space_time):
        raise ValueError(f"method {name!r} {reason}; {_advice(dim, tol, dtype, space_time)}")

    offered = method.term_range
    if terms is None and (terms := _fewest_terms(method, tol, tail, dtype)) is None:
        limit = f" within its limit of {offered[-1]} terms" if method.is_series else ""
        raise ValueError(
            f"method {name!r} cannot reach tol={tol:g} in {dtype}{limit}: its best is "
            f"{_distance(method, offered[-1], tail, dtype):.1e}; "
            f"{_advice(dim, tol, dtype, space_time)}"
        )
    return Plan(
        method.name,
        terms if len(offered) > 1 else None,
        tail and method.has_tail,
        _distance(method, terms, tail, dtype),
        method.bound(terms, tail, dim),
    )

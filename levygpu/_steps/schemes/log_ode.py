"""The log-ODE scheme, whose step follows one vector field for unit time. See docs/schemes.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from ..._analysis.structure.brackets import brackets_of
from ..._analysis.structure.collecting import Collector, is_polynomial
from ..._analysis.structure.conserved import Surfaces, sphere_of
from ..._analysis.structure.fields import Field, Fields, Term, total
from ..._analysis.structure.polynomials import Polynomials
from ..._equations.equation import Equation
from ..._programs.graph import Graph, Value, Varies
from ..._programs.program import Program
from .base import Reads, Scalar, Scheme, Vector


def _terms(fields: Fields, equation: Equation, tidy: Callable[[Field], Field]) -> list[Term]:
    """Return the field's terms. They read "h", "dW", and "area" at ``j * dim + k``."""
    drift = tidy(fields.drift)
    graph = fields.graph

    def area(j: int, k: int) -> Value:
        return graph.input("area", j * equation.dim + k) if j < k else -area(k, j)

    h = graph.input("h", 0, Varies.BY_STEP)
    shocks = [(graph.input("dW", k), column) for k, column in enumerate(fields.columns)]
    terms: list[Term] = [(h, drift), *shocks]
    whole_shock = total(shocks)
    for k, others in enumerate(brackets_of(equation).partners()):
        column = fields.columns[k]
        swept = total((area(j, k), fields.columns[j]) for j in others)
        # A sum of all the noises is shared, so it is cheaper where most do not commute.
        shock = whole_shock if 2 * len(others) >= len(shocks) else total(shocks[j] for j in others)
        turn = tidy(
            total([(h, tidy(fields.bracket(column, drift))), (1, fields.bracket(column, shock))])
        )
        terms.append((1, fields.rate(column, swept)))
        terms.append((h * (1 / 12), tidy(fields.bracket(fields.mixed_columns[k], turn))))
    return terms


@lru_cache(maxsize=16)
def _field(equation: Equation, ito: bool, mixed: bool, surfaces: Surfaces) -> Program:
    graph = Graph()
    dim = equation.dim
    simplest = Polynomials(graph).unless_zero
    if is_polynomial(equation):
        spheres = {graph.input("level", k): sphere_of(each) for k, each in enumerate(surfaces)}
        simplest = Collector(graph, spheres).collected

    def tidy(field: Field) -> Field:
        return total([(1, {row: simplest(value) for row, value in field.items()})])

    def covariances(k: int) -> dict[int, Value]:
        others = range(dim) if mixed else [k]
        return {j: graph.input("cov", min(j, k) * dim + max(j, k), Varies.BY_RUN) for j in others}

    field = tidy(total(_terms(Fields(graph, equation, ito, covariances), equation, tidy)))
    return graph.program(field.get(i, 0.0) for i in range(equation.n))


def log_ode(ito: bool, system: Any, start: Scalar, end: Scalar, y: Vector, noise: Any) -> Vector:
    """Take the classical Runge-Kutta step along the field, and project each of its stages."""
    dim = noise.columns
    rows = range(system.equation.n)
    mixed = dim > 1 and noise.covariances(0)[1].number is None
    projection = system.projection()
    field = _field(system.equation, ito, mixed, projection.surfaces)
    given = {
        "h": lambda _: end - start,
        "dW": noise.dW.__getitem__,
        "area": lambda index: noise.area(*divmod(index, dim)),
        "cov": lambda index: noise.covariances(index % dim)[index // dim],
        "level": projection.levels.get,
    }
    slopes = [system.values(field, start, y, given)]
    middle = 0.5 * (start + end)
    for share, time in ((0.5, middle), (0.5, middle), (1, end)):
        point = projection.roughly({i: share * slopes[-1][i] for i in rows})
        slopes.append(system.values(field, time, point, given))
    a, b, c, d = slopes
    change = {i: (a[i] + d[i]) * (1 / 6) + (b[i] + c[i]) * (1 / 3) for i in rows}
    return system.vector(projection.exactly(change, sum(map(abs, a)) < math.inf).__getitem__)


_STEPPERS = (partial(log_ode, True), partial(log_ode, False))
LOG_ODE = Scheme(
    "log-ode",
    *_STEPPERS,
    strong_order=1,
    weak_order=2,
    reads=Reads.INTEGRALS,
    turn=lambda situation: -1.5 if situation.noise_stays_on_surfaces else 5,
    applies=lambda situation: situation.noise_stays_on_surfaces or situation.has_small_brackets,
    unrivalled=lambda situation: situation.noise_stays_on_surfaces,
    bulk=16,
    differentiates=True,
    needs_model=True,
    needs_smoothness=True,
    follows_a_flow=True,
    look_ahead=_STEPPERS,
)

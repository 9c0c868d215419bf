"""The checks behind ``levygpu check``. Each returns what it saw and whether that is in order."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .. import law
from .._backends import Backend
from .._base import sobol
from .._base.arrays import FLOAT32, FLOAT64, to_host
from .._base.resources import read_json_table
from .._base.types import Array, Floats
from .._law import inversion
from .._methods import (
    bulk_table,
    logistic_sums,
    planar_polynomial,
    quantile_table,
    radius_table,
    wishart,
)
from .._methods.series import antisymmetric
from .._sampling.samplers import increments, levy_area, levy_area_matrix
from . import models

Outcome = tuple[bool, str]

_ROUNDING = {"float64": 1e-13, "float32": 1e-5}
# A GPU has its own cells for most planar areas, and so differs by the table's error: 1e-12 of
# h sqrt(1 + a2), where a2 stays below 24 in these draws.
_BETWEEN_TABLES = 1.25e-12
_LEAST_P = 1e-5  # seeds are fixed, so this cannot fail by chance
_SAMPLES = 50_000
_STEP = 0.25
_ORIGIN: dict[str, Any] = {"rng": 2026, "offset": 2**32 - 2}


def table_digests() -> dict[str, str]:
    """Return a hash of each table's numbers as loaded, however its file was unpacked."""
    rules = [wishart.rule(terms) for terms in range(wishart.MOST_TERMS + 1)]
    tables = {
        "gamma": read_json_table("gamma")["by_powers_of_z"],
        "logistic_sums": logistic_sums.table(),
        "planar_polynomials": [
            coefficient
            for terms in range(1, planar_polynomial.MOST_TERMS + 1)
            for row in planar_polynomial.polynomial(terms).rows
            for coefficient in row
        ],
        "quantile_bulk": np.hstack([*map(bulk_table.cells, (FLOAT64, FLOAT32))]),
        **{
            f"quantile_{dtype.name}": np.append(*quantile_table.table(dtype)[:2])
            for dtype in (FLOAT64, FLOAT32)
        },
        **{
            f"radius_degree{degree}": radius_table.table(terms).cells
            for terms, degree in radius_table.DEGREES.items()
        },
        "sobol": sobol.directions(),
        "wishart_rules": [
            x for rule in rules for x in (*rule.weights, *rule.counts, rule.identity)
        ],
    }
    return {
        name: hashlib.sha256(np.asarray(table, "<f8").tobytes()).hexdigest()
        for name, table in tables.items()
    }


def tables_are_intact() -> Outcome:
    expected = read_json_table("digests")
    changed = [name for name, digest in table_digests().items() if digest != expected[name]]
    return not changed, f"changed: {', '.join(changed)}" if changed else "every digest matches"


def stream_values(backend: str, options: dict[str, Any], count: int) -> Floats:
    """Return a row for each of ``count`` elements: its increments, areas and space-time areas."""
    drawn = increments(count, _STEP, backend=backend, **_ORIGIN, **options)
    fields = [field for field in (drawn.dW, drawn.area, drawn.space_time) if field is not None]
    return np.hstack([to_host(field) for field in fields]).astype(np.float64)


def _streams_match(
    backend: Backend, errors_of: Callable[[dict[str, Any], Floats], Array | None]
) -> Outcome:
    """Check the errors that a function finds in each stream, given its options and known values."""
    worst = dict.fromkeys(_ROUNDING, 0.0)
    compared = 0
    for stream in read_json_table("known_answers")["streams"]:
        options = stream["options"]
        if (errors := errors_of(options, np.array(stream["values"]))) is None:
            continue
        dtype = "float32" if options.get("fast") else options.get("dtype", "float64")
        is_planar_table = options.get("method") == "quantile" and options.get("dim", 2) == 2
        allowed = max(_ROUNDING[dtype], _BETWEEN_TABLES * (backend.on_device and is_planar_table))
        if not (error := float(np.abs(errors).max())) <= allowed:
            return False, f"off by {error:.1e} for {options}"
        worst[dtype] = max(worst[dtype], error)
        compared += errors.size
    within = " and ".join(f"{error:.0e} in {dtype}" for dtype, error in worst.items())
    return True, f"{compared:,} values, within {within}"


def known_answers(backend: Backend) -> Outcome:
    return _streams_match(
        backend, lambda options, known: stream_values(backend.name, options, len(known)) - known
    )


def agrees_with_numpy(backend: Backend) -> Outcome:
    def errors_of(options: dict[str, Any], known: Floats) -> Floats:
        found, expected = (stream_values(name, options, 1000) for name in (backend.name, "numpy"))
        return found - expected

    return _streams_match(backend, errors_of)


def given_increments(backend: Backend) -> Outcome:
    """Check each entry of the area matrices of the known increments, which other kernels make."""

    def errors_of(options: dict[str, Any], known: Floats) -> Floats | None:
        law = dict(options)
        if law.pop("space_time", False):  # the areas are then drawn together with it
            return None
        dim, dtype = law.pop("dim", 2), law.pop("dtype", "float64")
        dW, areas = np.split(known, [dim], axis=1)
        found = levy_area_matrix(dW.astype(dtype), _STEP, backend=backend.name, **_ORIGIN, **law)
        return found - antisymmetric(areas, dim)

    return _streams_match(backend, errors_of)


def quantiles(backend: Backend) -> Outcome:
    """Check a quantile near a corner of every cell against Laplace inversion."""
    scales = quantile_table.table(FLOAT64).scales
    row = np.repeat(np.arange(scales.size), scales + 1)
    s = np.abs(np.concatenate([(np.arange(scale + 1) - 0.49) / scale for scale in scales]))
    y = np.minimum(quantile_table.row_edge(row + 1) - 1e-3, 38)
    # And of each of the cells that a GPU has for the bulk.
    t, v = (k.value_at(np.arange(k.cells) + 0.48) for k in (bulk_table.ROWS, bulk_table.COLUMNS))
    y = np.append(y, np.sqrt(t**-2 - bulk_table.LOGIT_OFFSET).repeat(v.size))
    s = np.append(s, np.tile(np.sqrt(v / (1 - v)), t.size))
    found = s * law.isf(special.expit(-y), 1 / s**2 - 1, backend=backend.name)
    error = np.abs(found - inversion.quantile(y, s) / np.sqrt(12)).max()
    return bool(error <= 1e-12), f"within {error:.0e} in {s.size} cells"


def planar_fit(backend: Backend) -> Outcome:
    least = 1.0
    for seed, a2 in enumerate((0.0, 2.0, 75.0)):
        edges = np.linspace(-3.5, 3.5, 29) * np.sqrt((1 + a2) / 12)
        expected = _SAMPLES * np.diff(law.cdf(edges, a2), prepend=0, append=1)
        dW = np.tile([np.sqrt(a2), 0], (_SAMPLES, 1))
        for method in ("quantile", "malham-wiese"):
            area = levy_area(dW, 1.0, rng=seed, method=method, backend=backend.name)
            counts = np.bincount(np.searchsorted(edges, area), minlength=expected.size)
            least = min(
                least, special.chdtrc(edges.size, ((counts - expected) ** 2 / expected).sum())
            )
    return least > _LEAST_P, f"least p-value of 6 is {least:.2g}"


def joint_law(backend: Backend) -> Outcome:
    """Check the areas' joint characteristic function, which is a product of planar ones."""
    rng = np.random.default_rng(0)
    scores = []
    for dim, method in ((3, "wishart"), (10, "wishart"), (3, "quantile")):
        dW = np.resize([1.3, -0.9, 1.1], dim)
        A = levy_area_matrix(
            np.tile(dW, (_SAMPLES, 1)), 1.0, rng=dim, method=method, backend=backend.name
        )
        for _ in range(4):
            xi = np.triu(rng.standard_normal((dim, dim)), 1) * 3 / dim
            rates, vectors = np.linalg.eigh(1j * (xi - xi.T))
            exact = np.sqrt(law.cf(rates, 2 * np.abs(dW @ vectors) ** 2).prod())
            waves = np.cos((A * xi).sum(axis=(1, 2)))
            scores.append(abs(waves.mean() - exact) / waves.std() * np.sqrt(waves.size))
    least = 2 * special.ndtr(-np.max(scores))
    return bool(least > _LEAST_P), f"least p-value of {len(scores)} is {least:.2g}"


CHECKS: dict[str, Callable[[Backend], Outcome]] = {
    "known answers": known_answers,
    "agrees with numpy": agrees_with_numpy,
    "given increments": given_increments,
    "quantiles": quantiles,
    "planar fit": planar_fit,
    "joint law": joint_law,
}
MODEL_CHECKS = {
    "models": models.known_answers,
    "an estimate": models.an_estimate,
    "corrections": models.corrections,
}

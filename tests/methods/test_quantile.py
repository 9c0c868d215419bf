"""The quantile table against the oracle, through `law.ppf`, which is the sampler's kernel."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import levygpu
from levygpu import law
from levygpu._base import random
from levygpu._base.arrays import to_host
from levygpu._methods import bulk_table, quantile_table
from tables import bulk as bulk_generator
from tables import quantile as generator

from .. import data, oracle

SMALLEST = 2.0**-53
FLOAT64 = np.dtype(np.float64)


def ppf(backend, u, a2, h=1.0):
    return to_host(law.ppf(backend.put(np.asarray(u)), backend.put(a2), h, backend=backend.name))


@cache
def true_upper(p, a2):
    if a2 > 1e20:  # normal to 1e-18
        return stats.norm.isf(p) * oracle.deviation(a2)
    return oracle.area_law(float(a2)).isf(float(p), law.isf(float(p), a2)) if p < 0.5 else 0.0


def assert_within(found, expected, a2, limit=1e-12):
    assert (np.abs(found - expected) / np.sqrt(1 + a2)).max() < limit


def test_the_reference(backend):
    rows = data.read("reference")["area"]
    p, a2, x = (np.array([row[name] for row in rows], float) for name in ("sf", "a2", "x"))
    assert_within(ppf(backend, p, a2, 0.3) / 0.3, -x, a2)
    assert_within(to_host(law.isf(backend.put(p), a2, backend=backend.name)), x, a2)


@cache
def random_points():
    rng = np.random.default_rng(0)
    a2 = np.repeat([*(rng.random(30) ** -2 - 1), *10 ** rng.uniform(-8, 16, 18), 0, 1e300], 20)
    p = np.where(
        rng.random(a2.size) < 0.5, rng.random(a2.size) / 2, 2 ** -rng.uniform(1, 53, a2.size)
    )
    p[::20] = SMALLEST
    p = np.round(p / SMALLEST) * SMALLEST  # so that 1 - p is exact
    return p, a2, np.array([true_upper(*point) for point in zip(p, a2, strict=True)])


def test_random_points_in_both_tails(backend):
    p, a2, x = random_points()
    assert_within(ppf(backend, p, a2), -x, a2)
    np.testing.assert_array_equal(ppf(backend, 1 - p, a2), -ppf(backend, p, a2))


@cache
def cell_corners():
    """Every cell's four corners, each approached from inside that cell."""
    points = []
    for row, scale in enumerate(quantile_table.table(FLOAT64).scales):
        edges = np.concatenate([[0], (np.arange(scale) + 0.5) / scale, [1]])
        for y, inwards in (
            (quantile_table.row_edge(row), 1),
            (quantile_table.row_edge(row + 1), -1),
        ):
            p = max(special.expit(-y), quantile_table.SMALLEST_TAIL)
            for s in edges:
                a2 = 1 / s**2 - 1 if s else 1e30
                x = true_upper(p, a2) / np.sqrt(1 + a2)
                # The nudges pass any rounding of y and s, and move the quantile by under 3e-14.
                for nudge in (1 - 6e-15, 1 + 6e-15):
                    points.append((p * (1 - inwards * 2e-14), max((1 + a2) * nudge - 1, 0), x))
    return np.transpose(points)


@pytest.mark.release
@pytest.mark.xdist_group("corners")
@pytest.mark.slow
def test_both_sides_of_every_cell_edge(backend):
    p, a2, scaled = cell_corners()
    assert p.size > 4 * len(quantile_table.table(FLOAT64).cells)
    assert_within(ppf(backend, p, a2), -scaled * np.sqrt(1 + a2), a2)


def test_monotone_across_row_edges_and_between(backend):
    edges = special.expit(-quantile_table.row_edge(np.arange(quantile_table.ROWS)))
    near = np.outer(edges, 1 + 2.0**-50 * np.arange(-20, 21)).ravel()
    p = np.concatenate([near, np.geomspace(SMALLEST, 0.5, 2000)])
    a2 = np.array([0, 0.01, 0.3, 2, 9, 100, 1e12])[:, None]
    scaled = ppf(backend, np.sort([*p, *(1 - p)]), a2) / np.sqrt(1 + a2)
    assert np.diff(scaled).min() > -1e-12


def test_the_median_is_zero_and_nearby_values_keep_their_digits(backend):
    assert ppf(backend, 0.5, np.array([0, 2, 1e9])).tolist() == [0, 0, 0]
    slope = 1 / float(oracle.area_law(2.0).sf_and_pdf(0)[1])
    np.testing.assert_allclose(ppf(backend, 0.5 + SMALLEST, 2), SMALLEST * slope, rtol=1e-10)


def test_float32_reaches_the_same_tails(backend):
    p, a2, _ = random_points()
    p = p.astype(np.float32)
    found, exact = (
        ppf(backend, p[a2 < 1e30], a2[a2 < 1e30]),
        law.ppf(p.astype(float), a2)[a2 < 1e30],
    )
    assert found.dtype == np.float32
    assert p.min() < 1e-12
    norm = np.sqrt(1 + a2[a2 < 1e30])
    np.testing.assert_allclose(found / norm, exact / norm, rtol=1e-6, atol=3e-7)


def test_the_sampler_is_ppf_of_one_uniform(backend):
    dW = np.random.default_rng(0).standard_normal((1001, 2))
    key = int(np.random.default_rng(3).integers(2**64, dtype=np.uint64))
    u = random.uniform(random.half_blocks(key, 7, 1001, random.Purpose.QUANTILE))
    expected = law.ppf(u, (dW**2).sum(axis=1) / 0.2, 0.2)
    np.testing.assert_allclose(backend.levy_area(dW, 0.2, rng=3, offset=7), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("dtype", "a2"), [("f8", 0.0), ("f8", 0.6), ("f8", 7.0), ("f4", 0.6), ("f4", 30.0)]
)
def test_plan_reports_no_less_than_the_distance(place, dtype, a2):
    y = np.arange(0.013, 16, 0.05)
    p = special.expit(-y).astype(dtype)
    error = law.isf(p, a2, backend=place.name) - [true_upper(value, a2) for value in p]
    distance = np.sqrt(np.sum(error**2 * 2 * p * (1 - p)) * 0.05 / (1 + a2))
    assert distance <= levygpu.plan(dtype=dtype).distance <= {"f8": 1e-12, "f4": 1e-6}[dtype]


@given(st.floats(SMALLEST, 0.5), st.floats(0, 1e300), st.floats(1e-100, 1e100))
def test_cdf_inverts_ppf(p, a2, h):
    assert law.cdf(law.ppf(p, a2, h), a2, h) == pytest.approx(p, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["float64", "float32"])
def test_the_generator_makes_the_stored_cells(name):
    table, terms = quantile_table.table(np.dtype(name)), generator.SETTINGS[name][0]
    for row, column in ((0, 0), (5, 3), (26, int(table.scales[26]))):
        cell, _, y = generator.fit_cell(row, table.scales[row], column, terms)
        change = cell - table.cells[table.first_cells[row] + column]
        x, v = y - quantile_table.row_edge(row), 0.3 if column == 0 else -0.3
        difference = np.polynomial.polynomial.polygrid2d(v, x, change)
        assert np.abs(difference).max() < (1e-13 if name == "float64" else 1e-7)


def test_a_gpu_is_within_the_tables_own_error_of_a_cpu(cuda):
    generator = np.random.default_rng(0)
    p, a2 = special.expit(-38 * generator.random(200_000) ** 3), generator.random(200_000) ** -2 - 1
    difference = abs(ppf(cuda, p, a2) - law.ppf(p, a2, backend="numpy")) / np.sqrt(1 + a2)
    assert 1e-13 < difference.max() < 1e-12
    assert difference[p < bulk_table.LEAST_TAIL].max() < 1e-13  # there they read the same cells


@cache
def bulk_edges():
    """The corners of the bulk's cells, its own edge among them, each from all four sides."""
    rows, columns = (
        axis.value_at(np.arange(1, axis.cells) - 0.5)
        for axis in (bulk_table.ROWS, bulk_table.COLUMNS)
    )
    tails = [*special.expit(-np.sqrt(rows**-2 - bulk_table.LOGIT_OFFSET)), bulk_table.LEAST_TAIL]
    nudges = [(1 + i * 2e-14, 1 + j * 6e-15) for i in (-1, 1) for j in (-1, 1)]
    points = []
    for p in tails:
        for a2 in (0, *(1 / columns - 2), 1e30):
            x = true_upper(p, a2) / np.sqrt(1 + a2)
            points += [(p * in_p, max((2 + a2) * in_v - 2, 0), x) for in_p, in_v in nudges]
    return np.transpose(points)


@pytest.mark.slow
def test_both_sides_of_every_edge_in_the_bulk(cuda):
    p, a2, scaled = bulk_edges()
    assert_within(ppf(cuda, p, a2), -scaled * np.sqrt(1 + a2), a2)


@pytest.mark.parametrize("name", ["float64", "float32"])
def test_the_generator_makes_the_bulk(name):
    dtype = np.dtype(name)
    for row, column in ((0, 0), (3, 7)):
        cell, error = bulk_generator.fit_cell(row, column, dtype)
        change = cell - bulk_table.cells(dtype)[row * bulk_table.COLUMNS.cells + column]
        assert error < 1
        at_a_corner = change @ 0.4 ** bulk_table.powers(dtype).sum(axis=1)
        assert abs(at_a_corner) < (1e-13 if name == "float64" else 1e-7)

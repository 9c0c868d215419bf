"""The Chebyshev tables for sums of 10^k logistics."""

from functools import cache

import numpy as np
import pytest

from levygpu._base import random
from levygpu._base.resources import read_json_table
from levygpu._methods import logistic_sums
from tables import logistic_sums as generator
from tables.analysis import paper_quantile

from .. import data, oracle, probes


def deviation(count):
    return np.pi * np.sqrt(count / 3)


def drawable(u):
    return (np.floor(u * 2.0**52) + 0.5) / 2.0**52


@pytest.mark.parametrize("decade", [3, 4, 5, 6])
def test_matches_the_papers_tables(backend, decade):
    count = 10**decade
    table = data.read("paper_tables")["tables"][str(count)]
    u = drawable(1 - np.concatenate([np.linspace(0.01, 0.5, 500), np.geomspace(1e-12, 0.01, 500)]))
    error = probes.decade_quantile(backend, decade, u) - [
        paper_quantile(table, count, v) for v in u
    ]
    assert np.abs(error).max() < 1e-13 * deviation(count)


def test_matches_the_reference(backend):
    for row in data.read("reference")["logistic_sum"]:
        u, decade = drawable(np.array([row["sf"]])), round(np.log10(row["count"]))
        if decade:
            found = probes.decade_quantile(backend, decade, u)
        else:
            found = random.logistic((u * 2.0**52).astype(np.uint64) << np.uint64(12))
        # The generator's nearest uniform is not quite the reference's probability.
        law = oracle.logistic_sum_law(row["count"])
        expected = row["x"] + (law.isf(u[0]) - law.isf(row["sf"]))
        assert abs(law.isf(row["sf"]) - row["x"]) < 1e-14 * deviation(row["count"])
        assert abs(found[0] + expected) < 1e-13 * deviation(row["count"])


@cache
def oracle_quantiles(decade):
    edges = np.outer([0.15, 1e-3], [1 - 1e-12, 1 + 1e-12]).ravel()
    p = drawable(np.concatenate([edges, np.geomspace(2.0**-53, 0.499, 30), [0.5 - 2.0**-53]]))
    return p, np.array([oracle.logistic_sum_law(10**decade).isf(value) for value in p])


@pytest.mark.parametrize("decade", range(1, 16))
def test_covers_every_uniform(backend, decade):
    p, x = oracle_quantiles(decade)
    found = probes.decade_quantile(backend, decade, np.concatenate([p, 1 - p]))
    assert np.abs(found - np.concatenate([-x, x])).max() < 1e-14 * deviation(10**decade)


@pytest.mark.parametrize("count", [1, 9, 10, 4321, 999_999_999_999_999])
def test_digit_splitting_gives_the_law_of_the_sum(count):
    stream = random.Stream.starting_at(5, 0, 20_000)
    sums = logistic_sums.logistic_sum(stream, np.full(20_000, float(count)))

    def cf(xi):
        if count > 1e9:
            return np.exp(-((xi * deviation(count)) ** 2) / 2)
        return oracle.area_cf(2 * np.pi * xi, 0) ** count

    assert oracle.fit_pvalue(sums, cf, deviation(count)) > oracle.ALPHA
    assert oracle.fit_pvalue(1.05 * sums, cf, deviation(count)) < oracle.ALPHA


@pytest.mark.parametrize("decade", [1, 15])
def test_the_generator_makes_the_stored_table(decade):
    assert generator.decade(decade) == read_json_table("logistic_sums")["decades"][decade - 1]

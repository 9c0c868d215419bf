"""An element depends on the key, its index and its own inputs, and on nothing else."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import levygpu
from levygpu._backends import Backend
from levygpu._backends.native import NativeBackend

from ..cases import ROUTES, every_route, without_dim


def tables_error(dW, h):
    """What docs/accuracy.md allows a planar area. A GPU takes most from cells of its own."""
    return 1e-12 * np.sqrt(h * (h + (dW**2).sum(axis=1)))


@every_route
@pytest.mark.parametrize(("dtype", "rounding"), [("f8", 1e-14), ("f4", 5e-6)])
def test_backends_agree(compiled, route, dtype, rounding):
    rng = np.random.default_rng(0)
    h = rng.random(101).astype(dtype)
    dW = (rng.standard_normal((101, route["dim"])) * np.sqrt(h)[:, None]).astype(dtype)
    options = {"rng": 1, "offset": 2**32 - 51, **without_dim(route)}
    expected = levygpu.iterated_integrals(dW, h, backend="numpy", **options)
    found = compiled.call(levygpu.iterated_integrals, dW, h, **options)
    if compiled.name == "cuda" and route == ROUTES["quantile"]:
        rounding = max(rounding, tables_error(dW, h).max())
    np.testing.assert_allclose(found, expected, atol=5e-6 if "fast" in route else rounding, rtol=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dim": 5},
        {"dim": 19},
        {"dim": 19, "method": "kpw", "terms": 2},
        {"dim": 3, "method": "kpw", "terms": 2},
    ],
)
def test_backends_agree_on_increments(compiled, options):
    options = {"rng": 2, "offset": 5, "space_time": bool(options), **options}
    found, expected = (
        compiled.increments(77, 0.3, **options),
        levygpu.increments(77, 0.3, backend="numpy", **options),
    )
    for name in ("dW", "area", "space_time")[: 2 + options["space_time"]]:
        is_from_the_bulk = compiled.name == "cuda" and name == "area" and not options["space_time"]
        limit = tables_error(found.dW, 0.3)[:, None] if is_from_the_bulk else 1e-14
        assert (abs(getattr(found, name) - getattr(expected, name)) <= limit).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"dim": 3, "method": "wishart", "terms": 8}, {"dim": 19, "method": "wishart", "terms": 8}],
)
def test_float32_follows_float64_within_its_distance(backend, options):
    single, double = (
        backend.increments(2000, 1.0, rng=3, dtype=d, **options) for d in ("f4", "f8")
    )
    i, j = np.triu_indices(double.dW.shape[1], 1)
    exact = levygpu.levy_area_matrix(single.dW.astype(float), 1.0, rng=3, **without_dim(options))[
        :, i, j
    ]
    error = (single.area - exact) / np.sqrt(1 + double.dW[:, i] ** 2 + double.dW[:, j] ** 2)
    assert np.sqrt(np.mean(error**2)) < levygpu.plan(dtype="f4", **options).distance
    np.testing.assert_allclose(single.dW, double.dW, atol=2e-6, rtol=0)


@every_route
@pytest.mark.parametrize("first", [0, 2**31 - 2, 2**32 - 2, 2**64 - 70])
def test_any_split_by_offset_is_exact(backend, route, first):
    whole = backend.increments(70, 0.3, rng=4, offset=first, **route)
    for start, stop in ((0, 1), (1, 4), (4, 69), (69, 70)):
        part = backend.increments(stop - start, 0.3, rng=4, offset=first + start, **route)
        np.testing.assert_array_equal(part.dW, whole.dW[start:stop])
        np.testing.assert_array_equal(part.area, whole.area[start:stop])


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("dim", [2, 19])
def test_indices_have_64_bits(backend, dtype, dim):
    def areas(offset):
        zeros = np.zeros((4, dim), dtype)
        return backend.call(levygpu.levy_area_matrix, zeros, 1, rng=0, offset=offset)[:, 0, 1]

    offsets = [0, 2**31 - 2, 2**32 - 2, 2**33 - 2, 2**53, 2**63]
    assert np.unique([areas(offset) for offset in offsets]).size == 24
    np.testing.assert_array_equal(areas(2**33 - 2)[2:], areas(2**33)[:2])


@every_route
@pytest.mark.parametrize("name", levygpu.available_backends()[-2:])
def test_threads_and_blocks_change_nothing(monkeypatch, route, name):
    expected = levygpu.increments(200, 0.3, rng=5, backend=name, threads=1, **route)
    for kind in (Backend, NativeBackend):
        monkeypatch.setattr(kind, "block_rows", 37)
        monkeypatch.setattr(kind, "scratch_size", 2000, raising=False)
    found = levygpu.increments(200, 0.3, rng=5, backend=name, threads=3, **route)
    assert bool((found.area == expected.area).all())


def test_distinct_inputs_past_one_grid(backend):
    rng = np.random.default_rng(0)
    dW, h = rng.standard_normal((640, 480, 2)), rng.random((640, 480))
    last = backend.levy_area(dW[-2:], h[-2:], rng=6, offset=638 * 480)
    np.testing.assert_array_equal(backend.levy_area(dW, h, rng=6)[-2:], last)


@given(st.lists(st.integers(1, 5), max_size=3), st.integers(0, 2**64 - 126), st.integers(0, 2**100))
def test_elements_are_numbered_in_c_order(shape, offset, seed):
    shaped = levygpu.increments(shape, 1.0, rng=seed, offset=offset)
    flat = levygpu.increments(shaped.area.size, 1.0, rng=seed, offset=offset)
    assert shaped.area.shape == (*shape, 1)
    np.testing.assert_array_equal(shaped.area.ravel(), flat.area.ravel())


def test_kinds_of_rng():
    def draw(rng):
        return levygpu.increments(4, 1.0, rng=rng).area.tolist()

    generator, sequence = np.random.default_rng(7), np.random.SeedSequence(7)
    assert (
        draw(7)
        == draw(7)
        == draw(np.int8(7))
        == draw(sequence)
        == draw(sequence)
        == draw(generator)
    )
    others = [
        draw(7),
        draw(generator),
        draw(generator),
        draw(None),
        draw(None),
        draw(8),
        draw(7 + 2**64),
    ]
    assert np.unique(others).size == 4 * len(others)


def test_a_refused_call_leaves_the_generator_alone():
    generator = np.random.default_rng(0)
    with pytest.raises(ValueError, match="h must"):
        levygpu.increments(4, -1.0, rng=generator)
    assert generator.random() == np.random.default_rng(0).random()

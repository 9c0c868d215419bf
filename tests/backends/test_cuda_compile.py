"""NVRTC on the exact source and options that CuPy is given."""

import re

import numpy as np
import pytest

from levygpu import _backends
from levygpu._backends import cuda_source
from levygpu._base.resources import KERNELS, SMALL_DIM, SMALL_DIM_ON_GPU, TILED_DIM

from .. import nvrtc

pytestmark = pytest.mark.no_card
SOURCES = {path.stem: path.read_text() for path in sorted((KERNELS / "cuda").glob("*.cu"))}
# The sizes for which a kernel is compiled. A few are tried in every form.
SIZES = {
    **{name: range(SMALL_DIM, 0, -1) for name in ("colour", "wishart_small")},
    "series_small": range(SMALL_DIM_ON_GPU, 0, -1),
    "series_tiled": (TILED_DIM, 64, 50, 37, 20, 16, 13, SMALL_DIM_ON_GPU + 1),
    **dict.fromkeys(("quantile_spatial", "quantile_spatial_map"), (2, 1)),
}
BUILDS = [(name, size) for name in SOURCES for size in SIZES.get(name, [0])]
ENDS = [(k, size) for k, size in BUILDS if k not in SIZES or size in (2, 11, SIZES[k][0])]


def sized(name, size):
    return {"terms" if "LEVYGPU_TERMS" in SOURCES[name] else "dim": size}


@pytest.mark.release("*_small-[45789]-*", "*colour-[45]-*", "*_tiled-[1-6][03467]-*")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("name", "size"), BUILDS)
def test_compiles_without_spills(cuda, monkeypatch, name, size, dtype, architectures):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    _backends.get("cuda").launch(name, np.dtype(dtype), 1, **sized(name, size))
    nvrtc.assert_stays_in_registers(*sources, architectures)


@pytest.mark.release("*-float32")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("name", "size"),
    [(k, size) for k, size in ENDS if "kFast" in SOURCES[k]],
)
def test_compiles_without_spills_for_the_fast_stream(
    cuda, monkeypatch, name, size, dtype, architectures
):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    _backends.get("cuda").launch(name, np.dtype(dtype), 1, fast=True, **sized(name, size))
    nvrtc.assert_stays_in_registers(*sources, architectures)


def test_the_main_sampler_compiles_for_every_architecture(cuda, monkeypatch):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    _backends.get("cuda").launch("quantile_increments", np.dtype("f8"), 1)
    nvrtc.assert_stays_in_registers(*sources, nvrtc.ARCHITECTURES)


def test_a_spill_is_seen():
    source, options = (
        cuda_source.inlined("cuda/malham_wiese.cu"),
        cuda_source.options(np.dtype("f8")),
    )
    starved = source.replace("? 4 : 5", "? 4 : 16")
    assert nvrtc.build(starved, options, 80).most_bytes("spill") > 0


def test_headers_are_inlined_so_that_cupys_cache_sees_them():
    for name in SOURCES:
        assert '#include "' not in cuda_source.inlined(f"cuda/{name}.cu")


@pytest.mark.parametrize(
    "name", [name for name, text in SOURCES.items() if not re.search(r"\(double, at|totals", text)]
)
def test_float32_uses_no_double_arithmetic(name):
    source, sizes = cuda_source.inlined(f"cuda/{name}.cu"), sized(name, SIZES.get(name, [0, 0])[-2])
    for dtype, has_doubles in (("f4", False), ("f8", True)):
        built = nvrtc.build(source, cuda_source.options(np.dtype(dtype), **sizes), nvrtc.MEASURED)
        assert ("%fd" in built.ptx) == has_doubles


@pytest.mark.release("*-float32")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("name", "size"),
    [(k, size) for k, size in ENDS if "KEYED" in SOURCES[k]],
)
def test_compiles_without_spills_for_a_key_each(
    cuda, monkeypatch, name, size, dtype, architectures
):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    _backends.get("cuda").launch(name, np.dtype(dtype), 1, keyed=True, **sized(name, size))
    nvrtc.assert_stays_in_registers(*sources, architectures)

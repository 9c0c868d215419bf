"""What a model asks of a GPU that others share, and that the card changes no value."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy

import levygpu
from levygpu import _backends
from levygpu._backends import cuda_source
from levygpu._loops import sizing
from levygpu._sampling import chunks
from levygpu.functionals import maximum, stopped

from .. import nvrtc
from ..building import need
from ..systems import level_sums, waves_model
from .test_cuda_models import GRID, readme_model, v, x

CALL = sympy.Max(sympy.exp(x) - 1, 0)
STATED_STACK = 16 * 1024


def model_kernels(sources):
    return [*dict.fromkeys(each for each in sources if each.name == "paths_kernel")]


def test_compiling_for_another_gpu_never_selects_the_first(emulated, cupy):
    cupy.cuda.Device(1).use()
    emulated.forget()
    levygpu.increments(3, 1.0, backend="cuda")
    assert emulated.selected == {1}


def test_a_workers_thread_never_selects_the_first_gpu(emulated, cupy, monkeypatch):
    da, dask = need("dask.array"), need("dask")
    monkeypatch.setattr(chunks, "assigned_gpu", 1)
    cupy.cuda.Device(1).use()
    dW = da.from_array(cupy.ones((4, 2)), asarray=False).persist(scheduler="sync")
    model, options = levygpu.Model(x, -x, 1), {"paths": 9, "backend": "cuda"}
    for task in (
        lambda: levygpu.dask.increments(9, 1.0, backend="cuda").area.compute(),
        lambda: levygpu.dask.solve_model(model, 1, GRID, **options).y.compute(),
        lambda: levygpu.dask.estimate(model, x, 1, GRID, **options),
        lambda: dask.compute(*levygpu.levy_area_matrix(dW, 1.0).to_delayed().ravel()),
    ):
        emulated.forget()
        with ThreadPoolExecutor(1) as pool, dask.config.set(scheduler="threads", pool=pool):
            task()
        assert emulated.selected == {1}


@pytest.mark.release(but=["38"])
@pytest.mark.slow
@pytest.mark.parametrize("dim", [20, 30, 38])
def test_a_fused_kernel_keeps_within_the_stated_stack(cuda, monkeypatch, dim):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    waves_model(dim).solve(0.1, [0, 1], scheme="milstein", backend="cuda")
    (kernel,) = model_kernels(sources)
    assert nvrtc.build(kernel.code, kernel.options, 80).most_bytes("stack frame") <= STATED_STACK


@pytest.mark.parametrize("dim", [40, 58])
def test_a_larger_model_is_not_compiled_and_the_limit_is_named(cuda, monkeypatch, dim):
    sources = nvrtc.record_sources(monkeypatch)
    options = {"scheme": "milstein", "rng": 0}
    with pytest.warns(UserWarning, match="a kernel at most [0-9,]+"):
        found = waves_model(dim).solve(0.1, [0, 0.01], backend="cuda", **options)
    assert not model_kernels(sources)
    expected = waves_model(dim).solve(0.1, [0, 0.01], backend="numpy", **options)
    np.testing.assert_allclose(found.y, expected.y, atol=1e-12)


def test_the_users_arithmetic_cannot_be_fused(cuda, monkeypatch):
    sources = nvrtc.record_sources(monkeypatch, run=False)
    model = levygpu.Model([x, v], [sympy.sqrt(x * x - v * v), 0], [[0], [1]])
    model.solve([1, 1], GRID, scheme="euler", backend="cuda")
    (kernel,) = model_kernels(sources)
    may_fuse = r"\b(add|sub|mul)\.f64"  # ptxas leaves alone those that name their rounding
    assert not re.search(may_fuse, nvrtc.build(kernel.code, kernel.options, 80).ptx)
    contracted = [each for each in kernel.options if "fmad" not in each]
    assert re.search(may_fuse, nvrtc.build(kernel.code, contracted, 80).ptx)


@pytest.mark.slow
def test_the_readmes_kernels_take_128_registers_at_most(cuda, monkeypatch):
    sources = nvrtc.record_sources(monkeypatch)
    for scheme in ("euler", "taylor", "square-root"):
        options = {"y0": [0, 0.09], "scheme": scheme, "sampling": "sobol", "backend": "cuda"}
        level_sums(readme_model(), CALL, 1, 64, **options)
    for kernel in model_kernels(sources):
        nvrtc.assert_stays_in_registers(kernel, nvrtc.ARCHITECTURES)
        for architecture in nvrtc.ARCHITECTURES:
            assert nvrtc.build(kernel.code, kernel.options, architecture).registers <= 128


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_the_papers_method_takes_96_registers_at_most(dtype):
    source = cuda_source.inlined("cuda/malham_wiese.cu")
    assert nvrtc.build(source, cuda_source.options(np.dtype(dtype)), 80).registers <= 96


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["taylor", "square-root", "log-ode"])
def test_a_float32_time_loop_has_no_float64_instruction(cuda, monkeypatch, scheme):
    sources = nvrtc.record_sources(monkeypatch)
    options = {"y0": np.float32([0, 0.09]), "scheme": scheme, "sampling": "sobol", "stop": x > 1}
    level_sums(readme_model(), [CALL, maximum(x)], 1, 64, backend="cuda", **options)
    (kernel,) = model_kernels(sources)
    assert "%fd" not in nvrtc.build(kernel.code, kernel.options, 80).ptx


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_no_digit_depends_on_the_card(emulated, monkeypatch, sampling):
    def on(card):
        emulated.reset([80], card)
        _backends.get("cuda")._cards.clear()
        options = {"paths": 13_000, "save": "all", "stop": x > 0.4, "sampling": sampling}
        found = readme_model().estimate(
            [CALL, stopped], [0, 0.09], GRID, rng=0, backend="cuda", **options
        )
        return [found.mean, found.standard_error, found.levels[0].kurtosis], len(emulated.launches)

    card = emulated.card
    (large, few), (small, many) = on(card), on(card._replace(count=1, kilohertz=200, memory=2**20))
    assert many > 4 * few
    np.testing.assert_array_equal(small, large)


def test_blocks_of_paths_share_their_windows_however_many(emulated):
    emulated.reset([80], emulated.card._replace(count=1, memory=2**20))

    def run(paths):
        emulated.forget()
        t = np.linspace(0, 1, 17)
        readme_model().estimate(x, [0, 0.09], t, paths=paths, save=t[1:], backend="cuda")
        return emulated.uploads, [each.name for each in emulated.launches].count("paths_kernel")

    run(2)
    (uploads, windows), (more_uploads, launches) = run(4096), run(3 * 4096)
    assert launches == 3 * windows > 12
    assert more_uploads == uploads


def test_the_queue_does_not_outrun_ctrl_c(emulated, monkeypatch):
    monkeypatch.setattr(sizing, "_MULTIPLY_ADDS", 1e6)
    readme_model().estimate(x, [0, 0.09], GRID, paths=20_000, rng=0, backend="cuda")
    assert emulated.syncs > 3
    assert emulated.downloads == 1


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("offset", [0, 7])
def test_threads_take_several_samples_once_the_card_is_full(emulated, dtype, offset):
    emulated.reset([80], emulated.card._replace(count=1))
    for count, blocks in ((1001, 8), (4096 * 16 + 1, 33)):
        found, expected = (
            levygpu.increments(count, 1.0, dtype=dtype, rng=0, offset=offset, backend=name).area
            for name in ("cuda", "numpy")
        )
        assert emulated.launches[-1].blocks == blocks
        np.testing.assert_allclose(found.get(), expected, atol=1e-12 if dtype == "f8" else 1e-5)

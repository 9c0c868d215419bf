"""Sharing a card's memory: with CuPy's limit, with another job, and among threads."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import levygpu
from levygpu import dask as on_dask
from levygpu._base.arrays import to_host
from levygpu._base.resources import TILED_DIM

from ..building import need
from ..emulator.driver import RTX_3060
from .test_cuda_models import readme_model, v, x

MIB = 2**20
TIMES = np.linspace(0, 1, 101)
ON_A_GPU = {"rng": 0, "backend": "cuda"}


def long_curve(estimate=levygpu.Model.estimate, paths=24_000):
    options = {"paths": paths, "save": "all", "scheme": "euler", "fast": True, **ON_A_GPU}
    found = estimate(readme_model(), [x, v], [0, 0.09], TIMES, **options)
    return [found.mean, found.standard_error, found.levels[0].kurtosis]


def curve_to_an_error():
    options = {"error": 1e-3, "save": TIMES[::2], "scheme": "euler", **ON_A_GPU}
    found = readme_model().estimate([x, v], [0, 0.09], 1, **options)
    return [found.mean, found.standard_error, found.bias]


def paths_with_many_rows():
    options = {"paths": 30_000, "scheme": "euler", "stop": x > 0.1, "fast": True, **ON_A_GPU}
    run = readme_model().solve([0, 0.09], [0, 0.5, 1], **options)
    return np.append(to_host(run.y), to_host(run.stopped))


def matrices():
    return levygpu.levy_area_matrix(np.ones((60_000, 3)), 0.1, fast=True, **ON_A_GPU)


def too_many_noises_for_a_block():
    options = {"dim": TILED_DIM + 1, "method": "kpw", "terms": 32, "fast": True, **ON_A_GPU}
    return to_host(levygpu.increments(16, 0.1, **options).area)


@pytest.fixture
def pool(emulated, cupy):
    emulated.reset([80], RTX_3060)
    with cupy.cuda.using_allocator((own := cupy.cuda.MemoryPool()).malloc):
        yield own


def test_a_long_curve_has_the_same_digits_under_cupys_limit(emulated, pool):
    expected = long_curve()
    assert pool.total_bytes() > 32 * MIB
    pool.free_all_blocks()
    pool.set_limit(32 * MIB)
    np.testing.assert_array_equal(long_curve(), expected)


def test_many_steps_keep_their_clock_within_the_limit(emulated, pool):
    def mean():
        t, model = np.linspace(0, 1, 150_001), levygpu.Model(x, -x, 1)
        return model.estimate(x, 1, t, paths=2, scheme="euler", **ON_A_GPU).mean

    expected = mean()
    assert pool.total_bytes() > 4 * MIB
    pool.free_all_blocks()
    pool.set_limit(2 * MIB)
    assert mean() == expected


def test_a_pool_that_is_refused_memory_changes_no_digit(emulated, pool):
    expected = long_curve()
    pool.free_all_blocks()
    emulated.leave_free(8 * MIB, admit_it=False)
    np.testing.assert_array_equal(long_curve(), expected)
    assert emulated.refusals


@pytest.mark.parametrize("admitted", [True, False])
@pytest.mark.parametrize(
    ("call", "free"),
    [
        (long_curve, 4 * MIB),
        (curve_to_an_error, 1 * MIB),
        (paths_with_many_rows, 2 * MIB),
        (matrices, 6.5 * MIB),
        (too_many_noises_for_a_block, 1.5 * MIB),
    ],
)
def test_another_job_changes_no_digit(emulated, call, free, admitted):
    emulated.reset([80], RTX_3060)
    expected = call()
    gc.collect()
    emulated.leave_free(int(free), admitted)
    np.testing.assert_array_equal(call(), expected)
    assert (emulated.refusals > 0) != admitted


def test_what_cannot_fit_at_all_still_fails(emulated, cupy):
    long_curve(paths=2)
    emulated.leave_free(50_000, admit_it=False)
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="out of memory"):
        long_curve()
    emulated.leave_free(64 * MIB)
    assert np.isfinite(long_curve(paths=2)[0]).all()  # its turn was given back


@pytest.mark.slow
def test_sixteen_threads_hold_no_more_than_two(emulated, monkeypatch):
    dask = need("dask")
    emulated.reset([80], RTX_3060)
    monkeypatch.setitem(on_dask._TASK_COST, True, 1e7)
    peaks, results = [], []
    for threads in (2, 2, 16):  # the first compiles
        emulated.forget()
        with ThreadPoolExecutor(threads) as own, dask.config.set(scheduler="threads", pool=own):
            results.append(long_curve(on_dask.estimate, paths=2**15))
        peaks.append(emulated.scratch_bytes())
        assert [each.name for each in emulated.launches].count("paths_kernel") >= 16
    assert 0 < peaks[2] <= peaks[1]
    np.testing.assert_array_equal(results[2], results[1])


@pytest.mark.filterwarnings("error")
def test_borrowing_memory_inside_a_cuda_graph_warns(emulated, cupy):
    dW = cupy.ones((9, 2))
    levygpu.levy_area(dW, 0.1)
    emulated.is_capturing = True
    assert levygpu.levy_area(dW, 0.1).shape == (9,)
    with pytest.warns(UserWarning, match="CUDA graph"):
        levygpu.levy_area_matrix(dW, 0.1)


def test_pytorch_is_told_to_keep_the_samplers_out_of_graphs():
    torch = need("torch")
    need("levygpu._sampling.torch_operators")
    for name in ("areas", "increments"):
        assert torch.Tag.cudagraph_unsafe in getattr(torch.ops.levygpu, name).default.tags

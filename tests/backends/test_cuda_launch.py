"""How the cuda backend uses CuPy: its launches, copies, waits and memory."""

import re

import numpy as np
import pytest

import levygpu
from levygpu._backends import card
from levygpu._backends.cuda import CudaBackend

from ..building import ROOT
from ..systems import heston

DW = np.random.default_rng(0).standard_normal((300, 2))


@pytest.mark.parametrize("method", ["quantile", "malham-wiese", "wishart", "wiktorsson"])
def test_a_scalar_step_costs_no_transfer_or_synchronisation(emulated, cupy, method):
    dW, out = cupy.asarray(DW), cupy.empty(300)
    levygpu.levy_area(dW, 0.1, method=method)
    emulated.forget()
    assert levygpu.levy_area(dW, 0.1, method=method, out=out) is out
    levygpu.levy_area(dW[::2], np.float32(0.1), method=method)
    assert isinstance(levygpu.increments(9, 0.1, method=method, backend="cuda").dW, cupy.ndarray)
    assert (emulated.syncs, emulated.uploads) == (0, 0)


def test_large_dimensions_need_no_synchronisation_either(emulated, cupy):
    def call():
        levygpu.iterated_integrals(cupy.zeros((3, 20)), 0.1)
        levygpu.increments((4, 3), 0.1, dim=20, space_time=True, backend="cuda").coarsen(2)

    assert second_call(emulated, call)[1:] == (0, 0, 0)


def test_runs_on_the_arrays_device_and_the_callers_stream(emulated, cupy):
    with cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True) as stream:
        dW = cupy.asarray(DW)
        with cupy.cuda.Device(0):
            area = levygpu.levy_area(dW, 0.1)
            assert cupy.cuda.runtime.getDevice() == 0
    assert area.device.id == 1
    assert {launch[1:3] for launch in emulated.launches} == {(1, stream.ptr)}


def test_tables_are_uploaded_once_for_each_device(emulated, cupy):
    for device in (0, 1, 0, 1):
        with cupy.cuda.Device(device):
            levygpu.increments(3, 0.1, backend="cuda")
    assert emulated.uploads == 2


def test_arrays_on_two_devices_are_refused(cupy):
    with cupy.cuda.Device(1):
        out = cupy.empty(300)
    with pytest.raises(ValueError, match="different GPUs"):
        levygpu.levy_area(cupy.asarray(DW), 0.1, out=out)


def test_an_empty_batch_launches_nothing(emulated, cupy):
    assert levygpu.levy_area(cupy.empty((0, 2)), 0.1).shape == (0,)
    assert emulated.launches == []


def test_a_small_grid_still_covers_everything(cuda, monkeypatch):
    expected = cuda.levy_area(DW, 0.1, rng=0)
    monkeypatch.setattr(card, "MOST_BLOCKS", 1)
    np.testing.assert_array_equal(cuda.levy_area(DW, 0.1, rng=0), expected)


def test_host_arrays_come_back_as_host_arrays(cuda):
    out = np.empty(300)
    assert (
        levygpu.levy_area(DW.astype(">f8"), np.full(300, 0.1), rng=0, backend="cuda", out=out)
        is out
    )
    np.testing.assert_array_equal(out, cuda.levy_area(DW, 0.1, rng=0))
    assert isinstance(levygpu.levy_area(DW, 0.1, backend="cuda"), np.ndarray)


def test_a_cpu_backend_refuses_device_arrays(cuda):
    with pytest.raises(ValueError, match="on a GPU"):
        levygpu.levy_area(cuda.put(DW), 0.1, backend="numpy")


def second_call(emulated, call):
    """Launches, uploads, downloads and synchronisations, once tables are on the device."""
    call()
    emulated.forget()
    call()
    return len(emulated.launches), emulated.uploads, emulated.downloads, emulated.syncs


def covariance(kind, dim):
    return {None: None, "diagonal": np.arange(1.0, dim + 1), "full": np.eye(dim) + 0.3}[kind]


@pytest.mark.parametrize("space_time", [False, True])
@pytest.mark.parametrize("cov", [None, "diagonal", "full"])
@pytest.mark.parametrize("dim", range(1, 7))
def test_increments_take_one_launch_and_one_more_for_cov(emulated, dim, cov, space_time):
    options = {"dim": dim, "cov": covariance(cov, dim), "space_time": space_time, "rng": 0}
    counts = second_call(emulated, lambda: levygpu.increments(50, 0.1, backend="cuda", **options))
    in_the_kernel = dim == 2 and not space_time
    assert counts == ((2 - in_the_kernel, 1, 0, 0) if cov else (1, 0, 0, 0))
    found, expected = (
        levygpu.increments(50, 0.1, backend=name, **options) for name in ("cuda", "numpy")
    )
    for name in ("dW", "area", *["space_time"] * space_time):
        np.testing.assert_allclose(getattr(found, name).get(), getattr(expected, name), atol=1e-14)


@pytest.mark.parametrize(
    ("function", "cov", "expected"),
    [
        (levygpu.levy_area, None, (1, 0, 0, 0)),
        (levygpu.levy_area, "full", (1, 1, 0, 0)),
        (levygpu.iterated_integrals, None, (2, 0, 0, 0)),
        (levygpu.iterated_integrals, "full", (2, 1, 0, 0)),
    ],
)
def test_the_cost_of_areas_for_given_increments(emulated, cupy, function, cov, expected):
    dW = cupy.asarray(DW)
    assert second_call(emulated, lambda: function(dW, 0.1, cov=covariance(cov, 2))) == expected


@pytest.mark.parametrize("cov", [None, "diagonal", "full"])
@pytest.mark.parametrize("dim", [2, 7])
def test_a_step_of_solve_neither_copies_nor_waits(emulated, cupy, dim, cov):
    def diffusion(t, y):
        return cupy.broadcast_to(y[:, :, None], (*y.shape, dim))

    def run(steps):
        y0, t = cupy.ones((5, 2)), np.linspace(0, 1, steps + 1)
        return levygpu.solve(lambda t, y: -y, diffusion, y0, t, cov=covariance(cov, dim))

    short, long = (second_call(emulated, lambda steps=steps: run(steps)) for steps in (1, 4))
    assert long[1:] == short[1:]
    assert long[2:] == (1, 1)  # to count the paths that blew up


@pytest.mark.parametrize("cov", [None, "full"])
def test_a_models_cost_does_not_grow_with_its_steps(emulated, cupy, cov):
    def run(steps):
        t = np.linspace(0, 1, steps + 1)
        return heston().solve(cupy.ones((5, 2)), t, cov=covariance(cov, 2), scheme="milstein")

    short, long = (second_call(emulated, lambda steps=steps: run(steps)) for steps in (1, 100))
    assert long == short
    assert long[1:] == (1, 1, 1)
    assert [launch.name for launch in emulated.launches].count("paths_kernel") == 1


SCRATCHY = {
    "increments": lambda x: levygpu.increments(
        len(x), 0.1, cov=covariance("full", 2), backend="cuda"
    ),
    "eleven noises": lambda x: levygpu.increments(
        len(x) // 40, 0.1, dim=11, tol=1e-2, cov=covariance("full", 11), backend="cuda"
    ),
    "cov": lambda x: levygpu.levy_area(x.reshape(-1, 2), 0.1, cov=covariance("full", 2)),
    "singular": lambda x: levygpu.levy_area(x.reshape(-1, 2), 0.1, cov=np.ones((2, 2))),
    "strides": lambda x: levygpu.levy_area(x[:, 1:], x[:, 0]),
    "matrices": lambda x: levygpu.levy_area_matrix(x, 0.1, tol=1e-2),
    "from_uniforms": lambda x: levygpu.from_uniforms(x, 0.1),
}


@pytest.mark.parametrize("call", SCRATCHY.values(), ids=SCRATCHY)
def test_scratch_memory_is_bounded(emulated, cupy, monkeypatch, call):
    """Against a bound made small, so that these calls are far past it."""
    monkeypatch.setattr(CudaBackend, "scratch_size", 2048)
    x = cupy.full((16_000, 3), 0.5)
    emulated.forget()
    kept = call(x)
    assert emulated.scratch_bytes() <= 3 * 8 * 2048
    del kept


def test_overlap_is_judged_by_address(cupy):
    whole = cupy.asarray(np.r_[DW.ravel(), np.zeros(300)])

    def by_dlpack(*ends):
        return cupy.from_dlpack(whole[slice(*ends)])

    dW = by_dlpack(600).reshape(300, 2)
    for out in (by_dlpack(300), by_dlpack(599, 899), whole[898:598:-1]):
        with pytest.raises(ValueError, match="shares memory with dW"):
            levygpu.levy_area(dW, 0.1, out=out)
    area = levygpu.levy_area(dW, 0.1, rng=0, out=by_dlpack(600, 900))
    np.testing.assert_allclose(area.get(), levygpu.levy_area(DW, 0.1, rng=0), atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3])
def test_float32_is_accurate_down_to_the_step_that_the_docs_give(backend, dim):
    """CuPy flushes subnormal numbers to zero, and no option of ours can stop it."""
    page = " ".join((ROOT / "docs" / "accuracy.md").read_text(encoding="utf-8").split())
    h = float(re.search(r"float32 steps? (?:below|down to) (\S+e-\d+)", page)[1])
    tiny, unit = (
        backend.increments(3000, step, dim=dim, dtype="f4", rng=0).area for step in (h, 1)
    )
    np.testing.assert_allclose(tiny.astype(float) / h, unit, atol=1e-6, rtol=1e-6)

"""How the cuda backend uses CuPy, and that the stand-in would notice a mistake."""

import sys

import numpy as np
import pytest

import levygpu
from levygpu import _backends
from levygpu._backends import cuda as cuda_module

from .building import lacking
from .standin import signatures
from .standin.kernel import LaunchError

DW = np.random.default_rng(0).standard_normal((300, 2))


@pytest.fixture
def cupy(standin):
    return sys.modules["cupy"]


@pytest.mark.parametrize("method", ["quantile", "malham-wiese", "wishart", "wiktorsson"])
def test_a_scalar_step_costs_no_transfer_or_synchronisation(standin, cupy, method):
    dW, out = cupy.asarray(DW), cupy.empty(300)
    levygpu.levy_area(dW, 0.1, method=method)
    uploads = standin.uploads
    assert levygpu.levy_area(dW, 0.1, method=method, out=out) is out
    levygpu.levy_area(dW[::2], np.float32(0.1), method=method)
    assert isinstance(levygpu.increments(9, 0.1, method=method, backend="cuda").dW, cupy.ndarray)
    assert (standin.syncs, standin.uploads) == (0, uploads)


def test_large_dimensions_need_no_synchronisation_either(standin, cupy):
    levygpu.iterated_integrals(cupy.zeros((3, 20)), 0.1)
    levygpu.increments((4, 3), 0.1, dim=20, space_time=True, backend="cuda").coarsen(2)
    assert standin.syncs == 0


def test_runs_on_the_arrays_device_and_the_callers_stream(standin, cupy):
    with cupy.cuda.Device(1):
        dW = cupy.asarray(DW)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        area = levygpu.levy_area(dW, 0.1)
    assert area.device.id == 1
    assert {launch[1:] for launch in standin.launches} == {(1, stream)}
    assert standin.device == 0


def test_tables_are_uploaded_once_for_each_device(standin, cupy):
    for device in (0, 1, 0, 1):
        with cupy.cuda.Device(device):
            levygpu.increments(3, 0.1, backend="cuda")
    assert standin.uploads == 2


def test_arrays_on_two_devices_are_refused(cupy):
    with cupy.cuda.Device(1):
        out = cupy.empty(300)
    with pytest.raises(ValueError, match="different GPUs"):
        levygpu.levy_area(cupy.asarray(DW), 0.1, out=out)


def test_an_empty_batch_launches_nothing(standin, cupy):
    assert levygpu.levy_area(cupy.empty((0, 2)), 0.1).shape == (0,)
    assert standin.launches == []


def test_a_small_grid_still_covers_everything(cuda, monkeypatch):
    expected = cuda.levy_area(DW, 0.1, rng=0)
    monkeypatch.setattr(cuda_module, "MOST_BLOCKS", 1)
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


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: [*a[:2], 1.0, *a[3:]], "for a float64"),
        (lambda a: [*a[:5], np.int64(2)], "for a int32"),
        (lambda a: [a[0], a[2], a[1], *a[3:]], "device pointer"),
        (lambda a: a[:-1], "6 arguments for 7"),
        (lambda a: [a[0][:9], *a[1:]], "heap-buffer-overflow"),
        (lambda a: [a[0][::2], *a[1:]], "strides"),
    ],
)
def test_the_standin_catches_a_wrong_launch(cupy, spoil, message):
    good = [cupy.empty((10, 2)), None, np.float64(1), np.uint64(0), np.uint64(0), np.int32(2)]
    _backends.get("cuda").launch("wiener", np.dtype("f8"), 10, *good)
    with pytest.raises(LaunchError, match=message):
        _backends.get("cuda").launch("wiener", np.dtype("f8"), 10, *spoil(good))


def test_the_standin_catches_a_wrong_grid(cupy, monkeypatch):
    monkeypatch.setattr(cuda_module, "THREADS_PER_BLOCK", 256)
    with pytest.raises(LaunchError, match="256 threads"):
        levygpu.increments(3, 0.1, backend="cuda")


def test_calls_are_checked_against_the_installed_cupy(cupy):
    if signatures.real is None:
        lacking("CuPy")
    with pytest.raises(AttributeError):
        cupy.errstate  # noqa: B018
    with pytest.raises(TypeError, match="device"):
        cupy.zeros(3, device="cpu")
    with pytest.raises(TypeError, match="flags"):
        cupy.RawKernel("", "name", flags=())
    with pytest.raises(TypeError, match="initial"):
        cupy.zeros(3).max(initial=0)
    assert "stand-in" in _backends.get("cuda").describe()

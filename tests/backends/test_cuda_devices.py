"""Which GPU and stream the work goes to, and GPUs that NVRTC cannot compile for."""

import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

import levygpu
from levygpu import law
from levygpu._cli import main

from .. import nvrtc
from ..building import need
from ..systems import heston

U = np.random.default_rng(0).uniform(0.1, 0.9, (4, 6, 3))
H = np.linspace(0.1, 0.4, 4)[:, None]
T = np.r_[0, H.cumsum()]


class Tensor:
    """Enough of a PyTorch tensor on a GPU, which PyTorch's CPU build cannot make."""

    requires_grad = False

    def __init__(self, array):
        self.array, self.shape = array, array.shape
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    def resolve_neg(self):
        return self

    detach = resolve_neg

    def __rsub__(self, number):
        return Tensor(number - self.array)

    def __getattr__(self, name):
        return getattr(self.array, name)


@pytest.fixture
def as_tensor(cupy, monkeypatch):
    def from_dlpack(array):
        assert cupy.cuda.runtime.getDevice() == array.device.id  # or CuPy orders the wrong stream
        return Tensor(array)

    fake = MagicMock(Tensor=Tensor, from_dlpack=from_dlpack, __spec__=None)
    fake.compiler.is_compiling.return_value = False
    fake._C._are_functorch_transforms_active.return_value = False
    fake._C._functorch.is_batchedtensor.return_value = False
    fake.autograd.forward_ad.unpack_dual.return_value.tangent = None
    monkeypatch.setitem(sys.modules, "torch", fake)
    return Tensor


def noise(put):
    return levygpu.Increments(put(U[..., :2]), put(U[..., 2:]), put(H), put(U[..., 1:]))


def fields(increments):
    return [increments.dW, increments.area]


CALLS = {
    "an array h": lambda put: [levygpu.levy_area(put(U[..., :2]), put(H), rng=0)],
    "cov": lambda put: [levygpu.iterated_integrals(put(U), 0.1, rng=0, cov=put(np.eye(3) + 1))],
    "out": lambda put: [levygpu.levy_area(put(U[..., :2]), 0.1, rng=0, out=put(U[..., 0]))],
    "increments": lambda put: fields(levygpu.increments((4, 6), put(H), rng=0)),
    "from_uniforms": lambda put: fields(levygpu.from_uniforms(put(U), put(H))),
    "coarsen": lambda put: fields(noise(put).coarsen(2)),
    "integrals": lambda put: [noise(put).iterated_integrals()],
    "law": lambda put: [
        function(put(U[..., 0]), put(H)) for function in (law.ppf, law.isf, law.cdf)
    ],
    "model": lambda put: [
        run.y
        for run in heston().solve_coupled(
            put(U[0, :, :2]), put(T), noise=noise(put), parameters={"rate": put(U[0, :, 0])}
        )
    ],
    "kept noise": lambda put: fields(
        heston().solve_coupled(put(U[0, :, :2]), T, keep_noise=True, rng=0)[1].noise
    ),
}
ON_CUPY_ALONE = {
    "solve": lambda put: [
        levygpu.solve(
            lambda t, y: -y,
            lambda t, y: y[:, :, None] * y[:, None],
            put(U[0, :, :2]),
            T,
            noise=noise(put),
        ).y
    ],
    "sdeint": lambda put: levygpu.sdeint.Imethod(put(U[0]), 0.1, 0),
}


def assert_stays_on_gpu_one(emulated, cupy, call, wrap):
    def put(array):
        with cupy.cuda.Device(1):
            return wrap(cupy.asarray(array))

    found = call(put)
    assert {launch.device for launch in emulated.launches} == {1}
    assert set(emulated.allocations) == {1}
    assert cupy.cuda.runtime.getDevice() == 0
    for ours, expected in zip(found, call(np.copy), strict=True):
        assert type(ours) is type(put(U))
        assert ours.device.id == 1
        np.testing.assert_allclose(ours.get(), expected, atol=1e-13)


@pytest.mark.parametrize("name", CALLS | ON_CUPY_ALONE)
def test_arrays_on_a_gpu_that_is_not_current(emulated, cupy, name):
    assert_stays_on_gpu_one(emulated, cupy, (CALLS | ON_CUPY_ALONE)[name], lambda array: array)


@pytest.mark.parametrize("name", CALLS)
def test_tensors_on_a_gpu_that_is_not_current(emulated, cupy, as_tensor, name):
    assert_stays_on_gpu_one(emulated, cupy, CALLS[name], as_tensor)


def test_a_tensor_costs_no_copy_or_synchronisation(emulated, cupy, as_tensor):
    dW = as_tensor(cupy.asarray(U[..., :2]))
    levygpu.levy_area(dW, 1.0)
    emulated.forget()
    levygpu.levy_area(dW, 1.0)
    assert (len(emulated.launches), emulated.downloads, emulated.syncs) == (1, 0, 0)


def lazy_results(da, put):
    dW, area = (
        da.from_array(put(part), (2, 6, -1), asarray=False) for part in (U[..., :2], U[..., 2:])
    )
    lazy = levygpu.Increments(dW, area, H)
    return [levygpu.levy_area(dW, H, rng=0), lazy.iterated_integrals(), *fields(lazy.coarsen(2))]


def test_dask_chunks_stay_on_their_gpu(cupy):
    da = need("dask.array")

    def put(array):
        with cupy.cuda.Device(1):
            return cupy.asarray(array)

    with cupy.cuda.Device(1):  # Dask itself slices its input on the current device
        inputs = [
            da.from_array(put(part), (2, 6, -1), asarray=False) for part in (U[..., :2], U[..., 2:])
        ]
        dW, area = (array.persist(scheduler="sync") for array in inputs)
    lazy = levygpu.Increments(dW, area, H)
    for result in (levygpu.levy_area(dW, H), lazy.iterated_integrals(), *fields(lazy.coarsen(2))):
        chunks = need("dask").compute(*result.to_delayed().ravel(), scheduler="sync")
        assert {chunk.device.id for chunk in chunks} == {1}


def test_lazy_results_declare_the_chunks_that_they_hold(cupy):
    da = need("dask.array")
    for found, expected in zip(
        lazy_results(da, cupy.asarray), lazy_results(da, np.copy), strict=True
    ):
        assert isinstance(found._meta, cupy.ndarray)
        found, expected = (da.concatenate([da.tril(array), array]) for array in (found, expected))
        np.testing.assert_allclose(found.compute(scheduler="sync").get(), expected, atol=1e-14)


def test_brownian_grid_works_on_pytorchs_stream(emulated, cupy, monkeypatch):
    torch, _ = need("torch"), need("torchsde")
    motion = levygpu.torchsde.BrownianGrid(T, (6, 2), dtype=torch.float64, rng=0)
    expected = motion(0.1, 1.0, return_A=True)
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True)
    motion._like = SimpleNamespace(device=torch.device("cuda", 1), dtype=torch.float64)
    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda _: SimpleNamespace(cuda_stream=stream.ptr)
    )
    monkeypatch.setattr(torch, "from_dlpack", Tensor)
    found = motion(0.1, 1.0, return_A=True)
    assert {launch[1:3] for launch in emulated.launches} == {(1, stream.ptr)}
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.get(), theirs, atol=1e-14)


def use_nvrtc(cupy, monkeypatch, major):
    monkeypatch.setattr(cupy.cuda.nvrtc, "getVersion", lambda: (major, 0))
    monkeypatch.setattr(cupy.cuda.nvrtc, "getSupportedArchs", lambda: nvrtc.supported(major))


@pytest.mark.parametrize(
    ("major", "architecture", "advice"),
    [
        (13, 70, "extra cuda12"),
        (13, 61, "extra cuda12"),
        (12, 110, "extra cuda13"),
        (12, 130, "extra cuda13"),
        (13, 150, "Upgrade CuPy"),
        (12, 35, "so old a GPU"),
    ],
)
def test_a_gpu_that_nvrtc_cannot_compile_for(
    emulated, cupy, monkeypatch, capsys, tmp_path, major, architecture, advice
):
    use_nvrtc(cupy, monkeypatch, major)
    emulated.reset(architectures=[architecture])
    assert "cuda" not in levygpu.available_backends()
    assert main(["info"]) == 0
    (line,) = (row for row in capsys.readouterr().out.splitlines() if row.startswith("cuda"))
    assert "unavailable" in line
    assert advice in line
    assert main(["sample", "9", "--h", "1", "-q", "-o", str(tmp_path / "a.npz")]) == 0


def test_one_gpu_too_old_among_others(emulated, cupy, monkeypatch):
    use_nvrtc(cupy, monkeypatch, 13)
    emulated.reset(architectures=[80, 70])
    assert "cuda" in levygpu.available_backends()
    with (
        cupy.cuda.Device(1),
        pytest.raises(levygpu.BackendUnavailableError, match="GPU 1 is sm_70"),
    ):
        levygpu.increments(3, 1.0, backend="cuda")

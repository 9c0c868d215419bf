"""levygpu.cuh, as a user's own kernel sees it."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

import levygpu
from levygpu import device

from . import nvrtc

SOURCE = """
#include <levygpu.cuh>

extern "C" __global__ void uses_everything(int count, REAL* out, const REAL* u, const REAL* table,
                                           const REAL* rule, unsigned long long key, REAL h) {
  const int i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= count) return;
  const auto plane = levygpu::planar_increment(table, key, i, h);
  const auto space = levygpu::increment<3>(rule, key, i, h);
  const REAL row[] = {plane.dW[1], plane.area[0], space.dW[2], space.area[2], space.space_time[0],
                      levygpu::levy_area(table, key, i, REAL(1), REAL(2), h),
                      levygpu::levy_area_from_uniform(table, u[i], REAL(1), REAL(2), h)};
  for (int k = 0; k < 7; ++k) out[7 * i + k] = row[k];
}
"""


SPATIAL = """
#include <levygpu.cuh>

extern "C" __global__ void uses_everything(REAL* out, const REAL* normals, const REAL* table,
                                           unsigned long long key, REAL h) {
  const int i = threadIdx.x;
  const auto drawn = levygpu::spatial_increment(table, key, i, h);
  const REAL* own = normals + 6 * i;
  REAL area[3];
  levygpu::spatial_area_from_normals(table, {own[3], own[4], own[5]}, {own[0], own[1], own[2]},
                                     REAL(1), area);
  for (int k = 0; k < 3; ++k) {
    out[9 * i + k] = drawn.dW[k], out[9 * i + 3 + k] = drawn.area[k], out[9 * i + 6 + k] = area[k];
  }
}
"""


FAST = """
#include <levygpu.cuh>

extern "C" __global__ void uses_everything(REAL* out, const float* planar, const float* spatial,
                                           const REAL* rule, unsigned long long key, REAL h) {
  const int i = blockIdx.x * blockDim.x + threadIdx.x;
  const auto plane = levygpu::fast::planar_increment(planar, key, i, h);
  const auto three = levygpu::fast::spatial_increment(spatial, key, i, h);
  const auto four = levygpu::fast::increment<4>(rule, key, i, h);
  const REAL row[] = {plane.dW[1], plane.area[0], three.dW[2], three.area[1], four.area[5],
                      four.space_time[3],
                      levygpu::fast::levy_area<1>(planar, key, i, REAL(1), REAL(2), h)};
  for (int k = 0; k < 7; ++k) out[7 * i + k] = row[k];
}
"""


def kernel(xp, dtype, source=SOURCE):
    real = "double" if dtype == "f8" else "float"
    return xp.RawKernel(source, "uses_everything", options=(*device.options(), f"-DREAL={real}"))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_gives_what_python_gives(cuda, dtype):
    u, out = np.linspace(0, 1, 50, dtype=dtype), cuda.xp.empty((50, 7), dtype)
    tables = (device.table(dtype), device.rule(dtype))
    arguments = (np.int32(50), out, cuda.put(u), *tables, device.key(5), np.dtype(dtype).type(0.5))
    kernel(cuda.xp, dtype)((1,), (64,), arguments)
    plane = cuda.increments(50, 0.5, rng=5, dtype=dtype)
    space = levygpu.increments(50, 0.5, dim=3, space_time=True, rng=5, dtype=dtype)
    given = cuda.levy_area(np.tile(np.array([1, 2], dtype), (50, 1)), 0.5, rng=5)
    upper = levygpu.law.isf(np.maximum(np.minimum(u, 1 - u), 2.0**-56), 10, 0.5, backend="cuda")
    columns = [
        plane.dW[:, 1],
        plane.area[:, 0],
        space.dW[:, 2],
        space.area[:, 2],
        space.space_time[:, 0],
        given,
        np.copysign(upper, u - 0.5),
    ]
    np.testing.assert_allclose(
        out.get(), np.transpose(columns), atol=1e-14 if dtype == "f8" else 3e-6, rtol=0
    )


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_three_noises_give_what_python_gives(cuda, dtype):
    u, out = np.random.default_rng(0).random((50, 6)), cuda.xp.empty((50, 9), dtype)
    normals, table = cuda.put(ndtri(u).astype(dtype)), device.table(dtype, dim=3)
    arguments = (out, normals, table, device.key(5), np.dtype(dtype).type(0.5))
    kernel(cuda.xp, dtype, SPATIAL)((1,), (50,), arguments)
    drawn = levygpu.increments(50, 0.5, dim=3, method="quantile", rng=5, dtype=dtype)
    expected = np.hstack([drawn.dW, drawn.area, levygpu.from_uniforms(u, 1.0).area])
    np.testing.assert_allclose(out.get(), expected, atol=1e-14 if dtype == "f8" else 1e-5, rtol=0)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_the_fast_stream_gives_what_python_gives(cuda, dtype):
    out, options = cuda.xp.empty((4096, 7), dtype), {"rng": 5, "fast": True}
    tables = [device.table(dtype, dim=dim, fast=True) for dim in (2, 3)]
    arguments = (device.rule(dtype, fast=True), device.key(5), np.dtype(dtype).type(0.5))
    kernel(cuda.xp, dtype, FAST)((32,), (128,), (out, *tables, *arguments))
    plane, three, four = (
        levygpu.increments(4096, 0.5, dim=dim, space_time=dim == 4, **options) for dim in (2, 3, 4)
    )
    given = levygpu.levy_area(np.tile([1, 2], (4096, 1)), 0.5, tol=1e-4, **options)
    columns = [plane.dW[:, 1], plane.area[:, 0], three.dW[:, 2], three.area[:, 1], four.area[:, 5]]
    expected = np.transpose([*columns, four.space_time[:, 3], given])
    np.testing.assert_allclose(out.get(), expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "source", [SOURCE, SPATIAL, FAST], ids=["planar and wishart", "spatial", "fast"]
)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_compiles_with_nvrtc(cuda, dtype, source, architectures):
    nvrtc.assert_stays_in_registers(kernel(cuda.xp, dtype, source), architectures)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs nvcc")
def test_two_files_compile_and_link_with_nvcc(tmp_path):
    for name in ("first", "second"):
        (tmp_path / f"{name}.cu").write_text(SOURCE.replace("uses_everything", name))
    command = [
        "nvcc",
        "-std=c++17",
        "-DREAL=float",
        f"-I{levygpu.include_dir()}",
        "-shared",
        "-Xcompiler=-fPIC",
        "first.cu",
        "second.cu",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_host_copies_are_the_users_own():
    assert (Path(levygpu.include_dir()) / "levygpu.cuh").is_file()
    device.table(on_host=True)[:] = 0
    assert device.table(on_host=True).any()

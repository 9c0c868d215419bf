"""A RawKernel of your own with areas inside it: the area swept by whole paths. It needs a GPU."""

import cupy
import matplotlib.pyplot as plt
import numpy as np

import levygpu

SOURCE = r"""
#include <levygpu.cuh>

extern "C" __global__ void __launch_bounds__(128, 1)
swept_area(double* out, long long paths, int steps, const double* table, unsigned long long key) {
  const long long path = blockIdx.x * (long long)blockDim.x + threadIdx.x;
  if (path >= paths) return;
  double x = 0, y = 0, area = 0;
  for (int step = 0; step < steps; ++step) {
    const auto noise = levygpu::planar_increment(table, key, step * paths + path, 1.0 / steps);
    area += noise.area[0] + (x * noise.dW[1] - y * noise.dW[0]) / 2;
    x += noise.dW[0];
    y += noise.dW[1];
  }
  out[path] = area;
}
"""
PATHS, STEPS = 100_000, 16

kernel = cupy.RawKernel(SOURCE, "swept_area", options=levygpu.device.options())
out = cupy.empty(PATHS)
# CuPy does not check arguments: each scalar must have exactly its parameter's type.
arguments = (out, np.int64(PATHS), np.int32(STEPS), levygpu.device.table(), levygpu.device.key(0))
kernel((-(-PATHS // 128),), (128,), arguments)
area = out.get()

in_python = levygpu.increments((STEPS, PATHS), 1 / STEPS, rng=0).coarsen(STEPS).area.ravel()
print(f"largest difference from levygpu.increments: {np.abs(area - in_python).max():.0e}")

grid = np.linspace(-2.5, 2.5, 101)
plt.hist(area, grid, density=True, label="swept areas")
plt.plot(grid, 1 / np.cosh(np.pi * grid), label=r"sech($\pi x$)")
plt.xlabel("area swept by time 1, x")
plt.ylabel("probability density")
plt.legend()
plt.savefig("own-kernel.png", dpi=90)

// What the CUDA entry points share. LEVYGPU_REAL is float or double, from the compiler's options.
#pragma once

#include "../levygpu/lane.h"

using namespace levygpu;
using Real = LEVYGPU_REAL;

#define LEVYGPU_KERNEL extern "C" __global__ void __launch_bounds__(128)

// A grid-stride loop in 64 bits: any grid covers any count.
#define LEVYGPU_FOR_EACH(R, at, count)                                                \
  for (Span<R> at{i64(blockIdx.x) * blockDim.x + threadIdx.x, 1}; at.first < (count); \
       at.first += i64(gridDim.x) * blockDim.x)

// What the CUDA entry points share. LEVYGPU_REAL is float or double, from the compiler's options.
#pragma once

#include "../levygpu/lane.h"
#include "../levygpu/limits.h"

using namespace levygpu;
using Real = LEVYGPU_REAL;

// Left to itself, ptxas spills a few of a large kernel's registers to fit one more resident block.
#define LEVYGPU_LARGE_KERNEL extern "C" __global__ void __launch_bounds__(kBlockThreads, 1)

// A key for each element takes registers, so a kernel is compiled with them or without.
#if defined(LEVYGPU_KEYED)
#define LEVYGPU_IF_KEYED(keys) keys
#define LEVYGPU_KERNEL LEVYGPU_LARGE_KERNEL
#else
#define LEVYGPU_IF_KEYED(keys) nullptr
#define LEVYGPU_KERNEL extern "C" __global__ void __launch_bounds__(kBlockThreads)
#endif

// For kernels whose items are the columns of samples: the span and sample of a flat item.
#define LEVYGPU_COLUMN_OF(at, columns) Span<Real>{at.first % (columns), 1}, at.first / (columns)

// A grid-stride loop in 64 bits: any grid covers any count.
#define LEVYGPU_FOR_EACH(R, at, count)                                                \
  for (Span<R> at{i64(blockIdx.x) * blockDim.x + threadIdx.x, 1}; at.first < (count); \
       at.first += i64(gridDim.x) * blockDim.x)

// The end of a launch that reports: each block sums what its own threads reported, in a fixed
// order.
#pragma once

#include "../levygpu/units.h"
#include "launch.cuh"

// Every thread gets the largest of their sizes. `shared` has room for one from each.
LEVYGPU_FN double largest_in_block(double size, double* shared) {
  shared[threadIdx.x] = size;
  __syncthreads();
  LEVYGPU_ROLLED
  for (int half = kBlockThreads / 2; half; half /= 2) {
    if (int(threadIdx.x) < half) {
      shared[threadIdx.x] = larger_size(shared[threadIdx.x], shared[threadIdx.x + half]);
    }
    __syncthreads();
  }
  size = shared[0];
  __syncthreads();
  return size;
}

// `samples` is (columns, count). For each block and column, `sums` gets a shift and a unit. Then,
// of the shifted samples in that unit, it gets the sum for each scrambling and the sums of the
// second to fourth powers.
template <class T>
LEVYGPU_FN void sum_by_block(const T* samples, i64 count, int columns, double* sums) {
  __shared__ double parts[4][kBlockThreads];
  const int thread = threadIdx.x, power = thread / kScramblings, turn = thread % kScramblings;
  sums += i64(blockIdx.x) * columns * (kScramblings + 5);
  LEVYGPU_ROLLED
  for (int c = 0; c < columns; ++c, samples += count, sums += kScramblings + 5) {
    __syncthreads();
    // One of the samples is near enough to their mean that little cancels.
    const double shift = samples[i64(blockIdx.x) * kBlockThreads];
    double largest = 0;
    LEVYGPU_ROLLED
    LEVYGPU_FOR_EACH(T, at, count) largest = larger_size(largest, samples[at.first] - shift);
    const double unit = unit_for(largest_in_block(largest, parts[0])), scale = 1 / unit;
    double own[4] = {0, 0, 0, 0};
    LEVYGPU_ROLLED
    LEVYGPU_FOR_EACH(T, at, count) {
      const double x = (samples[at.first] - shift) * scale, square = x * x;
      own[0] += x, own[1] += square, own[2] += x * square, own[3] += square * square;
    }
    LEVYGPU_FLATTEN
    for (int k = 0; k < 4; ++k) parts[k][thread] = own[k];
    __syncthreads();
    if (power < 4) {
      LEVYGPU_ROLLED
      for (int k = turn + kScramblings; k < kBlockThreads; k += kScramblings) {
        parts[power][turn] += parts[power][k];
      }
    }
    __syncthreads();
    if (thread == 0) sums[0] = shift, sums[1] = unit;
    if (power == 0) sums[2 + turn] = parts[0][turn];
    if (0 < power && power < 4 && turn == 0) {
      double total = 0;
      LEVYGPU_ROLLED
      for (int k = 0; k < kScramblings; ++k) total += parts[power][k];
      sums[kScramblings + 1 + power] = total;
    }
  }
}

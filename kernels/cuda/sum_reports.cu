// The sums of what a launch of paths reported, for each column and each chunk of paths. Chunks
// have a fixed size and order, so that no digit depends on how a card's launches are cut.
#include "totals.cuh"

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

// A block takes a part, which is one chunk of one column of `samples`, (columns, paths).
LEVYGPU_KERNEL sum_reports_kernel(i64 count, const Real* __restrict__ samples, i64 paths,
                                  const double* __restrict__ totals, double* __restrict__ parts) {
  __shared__ double each[5][kBlockThreads];
  const int thread = threadIdx.x, power = thread / kScramblings, turn = thread % kScramblings;
  const i64 chunks = (paths + kChunkPaths - 1) / kChunkPaths;
  for (i64 part = blockIdx.x; part < count / kBlockThreads; part += gridDim.x) {
    const double* total = totals + part / chunks * kTotals;
    const Real* column = samples + part / chunks * paths;
    const i64 first = part % chunks * kChunkPaths;
    const int size = paths - first < kChunkPaths ? int(paths - first) : kChunkPaths;
    // The first sample is near enough to their mean that little cancels.
    const double shift = total[kCount] ? total[kShift] : double(column[0]);
    double largest = 0, own[5] = {0, 0, 0, 0, 0};
    for (int k = thread; k < size; k += kBlockThreads) {
      largest = larger_size(largest, column[first + k] - shift);
    }
    __syncthreads();
    const double unit = unit_for(largest_in_block(largest, each[0])), scale = 1 / unit;
    for (int k = thread; k < size; k += kBlockThreads) {
      const double sample = column[first + k], x = (sample - shift) * scale, square = x * x;
      own[0] += x, own[1] += square, own[2] += x * square, own[3] += square * square;
      own[4] += sample - sample == 0 ? 0 : 1;
    }
    LEVYGPU_FLATTEN
    for (int k = 0; k < 5; ++k) each[k][thread] = own[k];
    __syncthreads();
    for (int k = turn + kScramblings; power < 5 && k < kBlockThreads; k += kScramblings) {
      each[power][turn] += each[power][k];
    }
    __syncthreads();
    double* sums = parts + part * kTotals;
    if (thread == 0) sums[kShift] = shift, sums[kUnit] = unit, sums[kCount] = size;
    if (power == 0) sums[kFirstPowers + turn] = each[0][turn];
    if (0 < power && power < 5 && turn == 0) {
      double sum = 0;
      for (int k = 0; k < kScramblings; ++k) sum += each[power][k];
      sums[kSquares + power - 1] = sum;
    }
  }
}

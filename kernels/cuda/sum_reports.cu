// The sums of what a launch of paths reported, for each column and each chunk of paths. Chunks
// have a fixed size and order, so that no digit depends on how a card's launches are cut. A
// chunk is summed in its samples' own type, since most cards are slow in float64.
#include "totals.cuh"

// Every thread gets the largest of their sizes. `shared` has room for one from each.
LEVYGPU_FN Real largest_in_block(Real size, Real* shared) {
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

// A block takes a part. `samples` has each batch's, as (columns, paths).
LEVYGPU_KERNEL sum_reports_kernel(i64 count, const Real* __restrict__ samples, const i64* batches,
                                  const double* __restrict__ totals, double* __restrict__ parts) {
  __shared__ Real each[5][kBlockThreads];
  const int thread = threadIdx.x, power = thread / kScramblings, turn = thread % kScramblings;
  for (i64 part = blockIdx.x; part < count / kBlockThreads; part += gridDim.x) {
    const Batch batch = batch_with<&Batch::part>(part, batches);
    const i64 own_column = (part - batch.part) / batch.chunks();
    const i64 first = (part - batch.part) % batch.chunks() * kChunkPaths;
    const double* total = totals + (batch.column + own_column) * kTotals;
    const Real* column = samples + batch.sample + own_column * batch.paths;
    const int size = batch.paths - first < kChunkPaths ? int(batch.paths - first) : kChunkPaths;
    // The first sample is near enough to their mean that little cancels.
    const Real shift = bits_of(total[kCount]) ? Real(total[kShift]) : column[0];
    // A difference of floats could overflow where that of their halves cannot.
    constexpr Real half = kDouble<Real> ? 1 : 0.5;
    const auto difference = [&](Real sample) { return mul_add(sample, half, -half * shift); };
    Real largest = 0, own[5] = {0, 0, 0, 0, 0};
    for (int k = thread; k < size; k += kBlockThreads) {
      largest = larger_size(largest, difference(column[first + k]));
    }
    __syncthreads();
    const Real unit = unit_for(largest_in_block(largest, each[0])), scale = 1 / (half * unit);
    for (int k = thread; k < size; k += kBlockThreads) {
      const Real sample = column[first + k], x = difference(sample) * scale, square = x * x;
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
      Real sum = 0;
      for (int k = 0; k < kScramblings; ++k) sum += each[power][k];
      sums[kSquares + power - 1] = sum;
    }
  }
}

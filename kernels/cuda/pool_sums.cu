// Adds the parts of sum_reports.cu to their columns' totals, in order. A thread takes one number.
#include "totals.cuh"

// A sum's power of the samples, which is 0 for a count.
LEVYGPU_FN int power_of(int which) {
  return which >= kLost ? 0 : which < kSquares ? 1 : which - kSquares + 2;
}

// A sum in a unit that is larger by this ratio, which is a power of two and so changes no digit.
LEVYGPU_FN double in_larger_unit(double sum, int power, double ratio) {
  LEVYGPU_FLATTEN
  for (int k = 0; k < 4; ++k) sum *= k < power ? ratio : 1;
  return sum;
}

// Few threads take part, so each must have many loads under way. Hence the loops have no branch.
LEVYGPU_LARGE_KERNEL pool_sums_kernel(i64 count, const double* __restrict__ parts,
                                      const i64* batches, const double* __restrict__ before,
                                      double* __restrict__ after) {
  LEVYGPU_FOR_EACH(double, at, count) {
    const int which = int(at.first % kTotals), power = power_of(which);
    const i64 column = at.first / kTotals;
    const Batch batch = batch_with<&Batch::column>(column, batches);
    const i64 chunks = batch.chunks();
    const double* part = parts + (batch.part + (column - batch.column) * chunks) * kTotals;
    const double earlier = ::fmax(unit_for(0.0), before[at.first - which + kUnit]);
    double unit = earlier;
#pragma unroll 32
    for (i64 k = 0; k < chunks; ++k) unit = ::fmax(unit, part[k * kTotals + kUnit]);
    const double scale = 1 / unit;
    double sum = in_larger_unit(before[at.first], power, earlier * scale);
#pragma unroll 32
    for (i64 k = 0; k < chunks; ++k) {
      sum += in_larger_unit(part[k * kTotals + which], power, part[k * kTotals + kUnit] * scale);
    }
    after[at.first] = which == kShift ? part[kShift] : which == kUnit ? unit : sum;
  }
}

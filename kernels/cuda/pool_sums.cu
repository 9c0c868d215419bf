// Adds the parts of sum_reports.cu to their columns' totals, in order. A thread takes one number.
#include "totals.cuh"

// A sum in a unit that is larger by this ratio, which is a power of two and so changes no digit.
LEVYGPU_FN double in_larger_unit(double sum, int which, double ratio) {
  const int power = which >= kLost ? 0 : which < kSquares ? 1 : which - kSquares + 2;
  for (int k = 0; k < power; ++k) sum *= ratio;
  return sum;
}

LEVYGPU_KERNEL pool_sums_kernel(i64 count, const double* __restrict__ parts, i64 chunks,
                                const double* __restrict__ before, double* __restrict__ after) {
  LEVYGPU_FOR_EACH(double, at, count) {
    const int which = int(at.first % kTotals);
    const double* part = parts + at.first / kTotals * chunks * kTotals;
    double unit = larger_size(unit_for(0), before[at.first - which + kUnit]);
    double sum = before[at.first];
    for (i64 k = 0; k < chunks; ++k) {
      const double own = part[k * kTotals + kUnit], added = part[k * kTotals + which];
      if (own > unit) sum = in_larger_unit(sum, which, unit / own), unit = own;
      sum += in_larger_unit(added, which, own / unit);
    }
    after[at.first] = which == kShift ? part[kShift] : which == kUnit ? unit : sum;
  }
}

#include "../levygpu/logistic.h"
#include "launch.cuh"

LEVYGPU_LARGE_KERNEL logistic_area_kernel(i64 count, Real* area, const Real* dW, const Real* h_each,
                                          Real h, u64 key, u64 offset, const u64* keys, u64 run,
                                          int terms, double tail_share) {
  LEVYGPU_FOR_EACH(double, at, count)
    logistic_area(at, area, dW, h_each, h, key, offset, LEVYGPU_IF_KEYED(keys), run, terms,
                  tail_share);
}

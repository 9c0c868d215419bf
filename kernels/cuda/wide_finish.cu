#include "../levygpu/wide.h"
#include "launch.cuh"

LEVYGPU_KERNEL wide_finish_kernel(i64 count, i64 columns, Real* __restrict__ area, Real* space_time,
                                  const Real* __restrict__ lever, const Real* __restrict__ dW,
                                  const Real* h_each, Real h, int dim) {
  LEVYGPU_FOR_EACH(Real, at, count)
    wide_finish(LEVYGPU_COLUMN_OF(at, columns), area, space_time, lever, dW, h_each, h, dim);
}

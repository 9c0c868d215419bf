#include "../levygpu/wide.h"
#include "launch.cuh"

LEVYGPU_LARGE_KERNEL wide_terms_kernel(i64 count, i64 columns, Real* __restrict__ area,
                                       Real* __restrict__ lever, const Real* __restrict__ factors,
                                       int dim, const Real* __restrict__ weights, int terms) {
  LEVYGPU_FOR_EACH(Real, at, count)
    wide_terms(LEVYGPU_COLUMN_OF(at, columns), area, lever, factors, dim, weights, terms);
}

#include "../levygpu/matrix.h"
#include "launch.cuh"

LEVYGPU_KERNEL assemble_kernel(i64 count, i64 columns, Real* __restrict__ matrix,
                               const Real* __restrict__ area, const Real* __restrict__ dW,
                               const Real* h_each, Real h, int dim, int form,
                               const Real* __restrict__ cov, int is_diagonal) {
  LEVYGPU_FOR_EACH(Real, at, count)
    assemble(LEVYGPU_COLUMN_OF(at, columns), matrix, area, dW, h_each, h, dim, form, cov,
             is_diagonal);
}

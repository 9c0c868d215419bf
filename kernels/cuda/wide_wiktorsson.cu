#include "../levygpu/wide.h"
#include "launch.cuh"

LEVYGPU_LARGE_KERNEL wide_wiktorsson_kernel(i64 count, i64 columns, Real* lever, const Real* area,
                                            const Real* dW, const Real* h_each, Real h, int dim) {
  LEVYGPU_FOR_EACH(Real, at, count)
    wide_wiktorsson(LEVYGPU_COLUMN_OF(at, columns), lever, area, dW, h_each, h, dim);
}

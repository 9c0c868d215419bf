#include "../levygpu/spatial.h"
#include "launch.cuh"

LEVYGPU_FITTING(4)
quantile_spatial_map_kernel(i64 count, Real* __restrict__ area, const Real* dW, const Real* normals,
                            const Real* __restrict__ table, int /* LEVYGPU_TERMS */) {
  LEVYGPU_FOR_EACH(Real, at, count)
    quantile_spatial_map(at, area, dW, normals, table, LEVYGPU_TERMS);
}

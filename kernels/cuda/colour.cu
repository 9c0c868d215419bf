#include "../levygpu/covariance.h"
#include "launch.cuh"

LEVYGPU_LARGE_KERNEL colour_kernel(i64 count, Real* dW_out, const Real* dW, Real* area,
                                   Real* space_time, int /* LEVYGPU_DIM */,
                                   const Real* __restrict__ colours, int diagonal) {
  LEVYGPU_FOR_EACH(Real, at, count)
    colour<Real, Real, LEVYGPU_DIM>(at, dW_out, dW, area, space_time, LEVYGPU_DIM, colours,
                                    diagonal);
}

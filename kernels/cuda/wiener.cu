#include "../levygpu/wiener.h"
#include "launch.cuh"

LEVYGPU_KERNEL wiener_kernel(i64 count, Real* dW, const Real* h_each, Real h, u64 key, u64 offset,
                             int dim) {
  LEVYGPU_FOR_EACH(Real, at, count) wiener(at, dW, h_each, h, key, offset, dim);
}

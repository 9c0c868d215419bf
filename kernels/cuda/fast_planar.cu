#include "../levygpu/fast_planar.h"
#include "launch.cuh"

LEVYGPU_SAMPLER(4)
fast_planar_kernel(i64 count, Real* __restrict__ area, const Real* dW, const Real* h_each, Real h,
                   u64 key, u64 offset, const u64* keys, u64 run, Real* drawn,
                   const float* __restrict__ table, const Real* __restrict__ plane, int terms) {
  LEVYGPU_FOR_EACH(Real, at, count)
    fast_planar(at, area, dW, h_each, h, key, offset, LEVYGPU_IF_KEYED(keys), run, drawn, table,
                plane, terms);
}

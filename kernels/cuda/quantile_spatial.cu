#include "../levygpu/spatial.h"
#include "launch.cuh"

LEVYGPU_SAMPLER(4)
quantile_spatial_kernel(i64 count, Real* area, const Real* dW, const Real* h_each, Real h, u64 key,
                        u64 offset, const u64* keys, u64 run, Real* drawn,
                        const Real* __restrict__ table, int /* LEVYGPU_TERMS */, int /* kFast */) {
  LEVYGPU_FOR_EACH(Real, at, count)
    quantile_spatial(at, area, dW, h_each, h, key, offset, LEVYGPU_IF_KEYED(keys), run, drawn,
                     table, LEVYGPU_TERMS, kFast);
}

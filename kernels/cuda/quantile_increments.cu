#include "../levygpu/quantile.h"
#include "launch.cuh"

LEVYGPU_SAMPLER(kDouble<Real> ? 5 : 8)
quantile_increments_kernel(i64 count, Real* __restrict__ area, Real* __restrict__ dW,
                           const Real* h_each, Real h, u64 key, u64 offset, const u64* keys,
                           u64 run, const Real* __restrict__ table,
                           const Real* __restrict__ plane) {
  const Origin origin{key, offset, LEVYGPU_IF_KEYED(keys), run};
  for_each_half_block(count, origin, [&](Span<Real> at, Draw<Real> draw) {
    planar_increments(at, [&] { return draw; }, area, dW, h_each, h, origin, table, plane);
  });
}

#include "../levygpu/quantile.h"
#include "launch.cuh"

LEVYGPU_KERNEL quantile_area_kernel(i64 count, Real* __restrict__ area, const Real* __restrict__ dW,
                                    const Real* h_each, Real h, u64 key, u64 offset,
                                    const u64* keys, u64 run, const Real* __restrict__ table,
                                    const Real* __restrict__ plane) {
  const Origin origin{key, offset, LEVYGPU_IF_KEYED(keys), run};
  for_each_half_block(count, origin, [&](Span<Real> at, Draw<Real> draw) {
    planar_area(at, draw, area, dW, h_each, h, table, plane);
  });
}

#include "../levygpu/quantile.h"
#include "launch.cuh"

LEVYGPU_KERNEL quantile_ppf_kernel(i64 count, Real* __restrict__ out, const Real* u, const Real* s,
                                   const Real* __restrict__ table) {
  LEVYGPU_FOR_EACH(Real, at, count) quantile_ppf(at, out, u, s, table);
}

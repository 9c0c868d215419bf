#include "../levygpu/ryden_wiktorsson.h"
#include "launch.cuh"

LEVYGPU_LARGE_KERNEL ryden_wiktorsson_kernel(i64 count, Real* area, const Real* dW,
                                             const Real* h_each, Real h, u64 key, u64 offset,
                                             const u64* keys, u64 run, int terms,
                                             double tail_share) {
  LEVYGPU_FOR_EACH(double, at, count)
    ryden_wiktorsson(at, area, dW, h_each, h, key, offset, LEVYGPU_IF_KEYED(keys), run, terms,
                     tail_share);
}

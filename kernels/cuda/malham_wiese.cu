#include "../levygpu/malham_wiese.h"
#include "launch.cuh"

// Five blocks leave 96 registers, with which sm_70 and sm_90 would spill.
LEVYGPU_SAMPLER(kArchitecture == 700 || kArchitecture == 900 ? 4 : 5)
malham_wiese_kernel(i64 count, Real* area, const Real* dW, const Real* h_each, Real h, u64 key,
                    u64 offset, const u64* keys, u64 run, int terms, double tail_share,
                    const double* __restrict__ table) {
  LEVYGPU_FOR_EACH(double, at, count)
    malham_wiese(at, area, dW, h_each, h, key, offset, LEVYGPU_IF_KEYED(keys), run, terms,
                 tail_share, table);
}

#include "../../kernels/cuda/launch.cuh"
#include "probe.h"

LEVYGPU_KERNEL probe_kernel(i64 count, int which, u64 key, const u32* words, const double* numbers,
                            const double* table, u32* words_out, double* out) {
  LEVYGPU_FOR_EACH(Real, at, count) probe(at, which, key, words, numbers, table, words_out, out);
}

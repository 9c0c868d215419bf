// Malham and Wiese's direct inversion: their Theorem 1, with Section 2's digit splitting.
#pragma once

#include "expansion.h"
#include "logistic_sum.h"

namespace levygpu {

struct DyadicLevels {
  u32 levels;  // at most 64
  LEVYGPU_FN double rate(u32 level) const { return 0.5 * double(u64(1) << level); }
  LEVYGPU_FN double weight(u32 level) const { return from_bits(u64(1023 - level) << 52); }
  LEVYGPU_FN double share(u32 level) const { return 0.5 * weight(level); }
};

struct DirectInversion : DyadicLevels {
  const double* table;

  template <class R>
  LEVYGPU_FN R sum(const Stream<R>& stream, u32 level, R count) const {
    return logistic_sum(stream, level, count, table);
  }
};

template <class R, class T>
LEVYGPU_FN void malham_wiese(Span<R> at, T* area, const T* dW, const T* h_each, T h, u64 key,
                             u64 offset, const u64* keys, u64 run, int terms, double tail_share,
                             const double* table) {
  const DirectInversion series{{u32(terms) + 1}, table};
  expansion_area(at, area, dW, h_each, h, {key, offset, keys, run}, tail_share, series);
}

}  // namespace levygpu

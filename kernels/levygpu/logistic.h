// The paper's Logistic expansion with every summand drawn.
#pragma once

#include "malham_wiese.h"

namespace levygpu {

struct PlainLogistics : DyadicLevels {
  template <class R>
  LEVYGPU_FN R sum(const Stream<R>& stream, u32 level, R count) const {
    return plain_sum<LogisticRatio>(stream, level, count);
  }
};

template <class R, class T>
LEVYGPU_FN void logistic_area(Span<R> at, T* area, const T* dW, const T* h_each, T h, u64 key,
                              u64 offset, const u64* keys, u64 run, int terms, double tail_share) {
  expansion_area(at, area, dW, h_each, h, {key, offset, keys, run}, tail_share,
                 PlainLogistics{{u32(terms) + 1}});
}

}  // namespace levygpu
